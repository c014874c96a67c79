"""One row of a table: a tool's default call on many draws of a design."""

import warnings
import zlib
from dataclasses import dataclass

import numpy as np
import pandas as pd

import scanpy_hdtest as hd


@dataclass(frozen=True)
class Row:
    #: A function of `hd.tl`.
    tool: str
    design: object
    n_draws: int
    method: str | None = None
    #: Fewer than the default, where only α = 5% is judged and most p-values are small.
    n_resamples: int | None = None

    def describe(self):
        return (f"`{self.tool}`" + f", {self.method}" * bool(self.method), *self.design.describe())

    def measure(self, seed):
        """The result table, with a row for each draw; a refused one has no `pval`.

        A design has a stream of its own, so every tool sees the same draws of it, whichever other rows are run.
        """
        rng = np.random.default_rng([seed, zlib.crc32(repr(self.design).encode())])
        tables = []
        for adata, options in self.design.studies(self.n_draws, rng):
            options |= _question(self.tool, adata) | ({"method": self.method} if self.method else {})
            with warnings.catch_warnings():
                # Refusals are counted from the table, and advice is for a real study.
                warnings.simplefilter("ignore", UserWarning)
                table = getattr(hd.tl, self.tool)(adata, n_resamples=self.n_resamples, rng=rng, out=True, **options)
            # A stepwise tool goes on only if its first test rejects, so that one decides its false positives.
            tables.append(table.drop_duplicates("split"))
        return pd.concat(tables)


def _question(tool, adata):
    """The arguments that ask a tool about the groups of a design."""
    has_age = "age" in adata.obs
    genes = list(adata.var_names)
    return {
        "compare_groups": {"groupby": "group"},
        "mean_test": {"groupby": "group", "covariates": "age" if has_age else None},
        "linear_test": {"formula": "~ group + age" if has_age else "~ group", "term": "group"},
        "bayes_manova": {"groupby": "group", "n_projections": 64},
        "mean_matrix_test": {"column_key": "group"},
        "mean_matrix_groups": {"column_key": "group"},
        "mean_matrix_classify": {"column_key": "group", "gene_sets": {"all": genes}, "hypotheses": {"flat": None}},
        "covariance_test": {"groupby": "group"},
        "independence_test": {"genes": genes[: (len(genes) + 1) // 2]},
        "intraclass_test": {},
    }[tool]
