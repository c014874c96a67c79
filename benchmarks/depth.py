"""How often `mean_test` warns of depth: in random splits of real donors, and with one group thinned to 70%.

It prints the table of `docs/input.md`. The exit status is 1 if any row misses its target.
"""

import argparse
import sys
import warnings

import anndata as ad
import numpy as np
import pandas as pd

import scanpy_hdtest as hd
from benchmarks.calibration.populations import counts

#: A population, and the number of donors in each group. None divides each donor's cells between the groups.
ROWS = [
    ("Velmeshev astrocytes", 10),
    ("Velmeshev astrocytes", 4),
    ("Kang CD4 T cells", 4),
    ("Kang CD4 T cells", None),
    ("OneK1K CD4 T cells", 20),
    ("OneK1K CD4 T cells", 10),
    ("OneK1K B cells", 20),
    ("OneK1K B cells", 10),
]
_MOST_GENES = 2000
_FEWEST_CELLS = 10


def warns(cells, n_donors, depth, rng):
    donor = cells.obs["donor"].to_numpy()
    if n_donors is None:
        group = rng.choice(["a", "b"], len(donor))
    else:
        sizes = cells.obs["donor"].value_counts()
        chosen = rng.permutation(sizes.index[sizes >= _FEWEST_CELLS])[: 2 * n_donors]
        group = np.select([np.isin(donor, chosen[:n_donors]), np.isin(donor, chosen[n_donors:])], ["a", "b"], "")
    x = cells.X[group != ""]
    obs = pd.DataFrame({"donor": donor, "group": group}, index=cells.obs_names)[group != ""]
    thinned = np.repeat((obs["group"] == "a").to_numpy(), np.diff(x.indptr))
    x.data[thinned] = rng.binomial(x.data[thinned], depth)
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        hd.tl.mean_test(ad.AnnData(x, obs=obs), "group", sample_key="donor", null="asymptotic", out=True)
    return any("differ in depth" in str(warning.message) for warning in caught)


def main():
    parser = argparse.ArgumentParser(prog="python -m benchmarks.depth", description=__doc__)
    parser.add_argument("--studies", type=int, default=200, help="for each figure")
    n_studies = parser.parse_args().studies
    rng = np.random.default_rng(0)
    print("| Data | Donors | Random split | 70% of the depth | Target |\n|---|---|--:|--:|---|")
    verdicts = []
    for population, n_donors in ROWS:
        cells = counts(population)
        cells = cells[:, np.sort(rng.permutation(cells.n_vars)[:_MOST_GENES])].copy()
        alike, thinned = (np.mean([warns(cells, n_donors, depth, rng) for _ in range(n_studies)]) for depth in (1, 0.7))
        verdicts.append(alike <= 0.1 and thinned >= 0.9)
        design = "paired" if n_donors is None else f"{n_donors} v {n_donors}"
        verdict = "met" if verdicts[-1] else "**missed**"
        print(f"| {population} | {design} | {alike:.1%} | {thinned:.1%} | {verdict} |", flush=True)
    return int(not all(verdicts))


if __name__ == "__main__":
    sys.exit(main())
