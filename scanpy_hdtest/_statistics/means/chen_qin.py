"""Chen and Qin (2010), and its form for several groups (Zhou, Guo and Zhang, 2017).

z = (T − Σ Aᵢᵢ tr Sᵢ) / √K₂, where each group has a covariance of its own and K₂ is unbiased without normality. On one
sample of subjects' matrices it is the mean-matrix test of Touloumis, Tavaré and Marioni (2015).
"""

from __future__ import annotations

from functools import partial

from .method import Method, normal, z_score

chen_qin = partial(z_score, pooled=False)

METHODS = {
    "chen_qin": Method(chen_qin, normal, pooled=False, smallest_group=4),
    "mean_matrix": Method(chen_qin, normal, pooled=False, smallest_group=4, for_groups=False),
}
