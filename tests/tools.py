"""Every public function behind one way of calling it, so that a test can run over all that it applies to."""

import io
import json
import tempfile
import warnings
from collections.abc import Callable
from contextlib import redirect_stderr, redirect_stdout
from dataclasses import asdict, dataclass
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import scanpy_hdtest as hd
from scanpy_hdtest._cli import main
from scanpy_hdtest._cli.arguments import TOOLS

from .helpers import make_adata, skewed, write_h5ad

N_SUBJECTS, N_GENES = 10, 12
SETS = {"first": [f"g{j}" for j in range(6)], "second": [f"g{j}" for j in range(5, 12)]}
COMMANDS = {tool.__name__: command for command, tool in TOOLS.items()}


def study(levels=("a", "b", "c"), x=None):
    """Ten subjects with a row in each group. Tools that are not told of the subjects take the rows as independent."""
    group, subject = np.repeat(np.arange(len(levels)), N_SUBJECTS), np.tile(np.arange(N_SUBJECTS), len(levels))
    x = skewed(len(group), N_GENES) + 0.5 * group[:, None] if x is None else x
    return make_adata(
        x,
        group=pd.Series(list(levels))[group].to_numpy(),
        subject=[f"s{i}" for i in subject],
        half=np.where(subject < 5, "early", "late"),
        age=20.0 + subject**1.5,
    )


def hdtest(*arguments):
    """The status, output and error lines of the command."""
    with redirect_stdout(io.StringIO()) as out, redirect_stderr(io.StringIO()) as err:
        status = main([str(argument) for argument in arguments])
    return status, out.getvalue(), err.getvalue().splitlines()


def flags(arguments):
    for name, value in arguments.items():
        if name == "hypotheses":
            value = [f"{key}={';'.join(map(','.join, groups or ()))}" for key, groups in value.items()]
        yield "--" + name.replace("_", "-")
        yield from [] if value is True else value if isinstance(value, list) else [value]


def _through_the_command(name):
    """As a function: the one line of a failure is raised, and the lines of warnings are warned."""

    def function(adata, **arguments):
        with tempfile.TemporaryDirectory() as folder:
            if isinstance(sets := arguments.get("gene_sets"), dict):
                arguments["gene_sets"] = write_gmt(sets, Path(folder, "sets.gmt"))
            path, output = write_h5ad(adata, Path(folder, "a.h5ad")), Path(folder, "out.json")
            status, _, lines = hdtest(COMMANDS[name], path, *flags(arguments), "--output", output)
            if status:
                (line,) = lines
                raise ValueError(line)
            for line in lines:
                warnings.warn(line, UserWarning, stacklevel=1)
            return pd.DataFrame(json.loads(output.read_text(encoding="utf-8")))

    return function


def write_gmt(sets, path):
    path.write_text("".join("\t".join([name, "na", *genes]) + "\n" for name, genes in sets.items()), encoding="utf-8")
    return path


@dataclass(frozen=True)
class Tool:
    """`tool(adata, **more)` gives a table."""

    name: str
    function: Callable
    arguments: dict
    #: The argument that names the column "group".
    key: str

    def __call__(self, adata, **more):
        return self.function(adata, **self.arguments | more)

    def store(self, adata, **more):
        return getattr(hd.tl, self.name)(adata, **self.arguments | more)

    def grouped_by(self, column):
        return {self.key: f"~ {column}" if self.key == "formula" else column}


def _tl(name, key, **arguments):
    def function(adata, **given):
        return getattr(hd.tl, name)(adata, **given, out=True)

    return Tool(name, function, {key: "~ group" if key == "formula" else "group"} | arguments, key)


def _pseudobulk(adata, **arguments):
    bulk = hd.pp.pseudobulk(adata, **arguments)
    return pd.DataFrame(bulk.X, bulk.obs_names.tolist(), bulk.var_names.tolist()).sort_index()


def _to_tensor(adata, **arguments):
    return hd.pp.to_tensor(adata, **arguments).to_series().sort_index().to_frame("value")


_FEW = {"n_resamples": 99}
_LONG = {"sample_key": "subject", "aggregate": "mean"}
COMPARE = _tl("compare_groups", "groupby", values="log", **_FEW)
MEAN = _tl("mean_test", "groupby", **_FEW)
LINEAR = _tl("linear_test", "formula", **_FEW)
BAYES = _tl("bayes_manova", "groupby", n_projections=10, **_FEW)
COVARIANCE = _tl("covariance_test", "groupby")
INDEPENDENCE = _tl("independence_test", "groupby", genes=["g0", "g1", "g2", "g3"], **_FEW)
INTRACLASS = _tl("intraclass_test", "groupby")
MATRIX = _tl("mean_matrix_test", "column_key", **_LONG, **_FEW)
MATRIX_GROUPS = _tl("mean_matrix_groups", "column_key", **_LONG, **_FEW)
CLASSIFY = _tl("mean_matrix_classify", "column_key", gene_sets=SETS, hypotheses={"flat": None}, **_LONG, **_FEW)
PSEUDOBULK = Tool("pseudobulk", _pseudobulk, {"groupby": "group"} | _LONG, "groupby")
TO_TENSOR = Tool("to_tensor", _to_tensor, {"column_key": "group"} | _LONG, "column_key")
HDTEST_MEAN, HDTEST_MATRIX = (
    Tool(f"hdtest-{COMMANDS[tool.name]}", _through_the_command(tool.name), tool.arguments, tool.key)
    for tool in (MEAN, MATRIX)
)

TL = [COMPARE, MEAN, LINEAR, BAYES, COVARIANCE, INDEPENDENCE, INTRACLASS, MATRIX, MATRIX_GROUPS, CLASSIFY]
TESTS = [*TL, HDTEST_MEAN, HDTEST_MATRIX]
EVERY = [*TESTS, PSEUDOBULK, TO_TENSOR]
#: Those that compare groups of rows, and those that need each subject in each group.
BETWEEN = [COMPARE, MEAN, BAYES, COVARIANCE, HDTEST_MEAN]
LONG_FORM = [MATRIX, MATRIX_GROUPS, CLASSIFY, HDTEST_MATRIX]


def over(tools):
    return pytest.mark.parametrize("tool", tools, ids=lambda tool: tool.name)


def _two(function, **more):
    return lambda x, wrap: function(wrap(x[:10]), wrap(x[10:20]), **more)


def _one(function, *arguments):
    return lambda x, wrap: function(wrap(x), *arguments)


def _cube(function, *arguments):
    return lambda x, wrap: function(wrap(x.reshape(3, N_SUBJECTS, -1).transpose(1, 2, 0)), *arguments)


_TWO = "chen_qin bai_saranadasa dempster srivastava_du block_hotelling hotelling srivastava_fujikoshi unirep li_chen"
#: Each takes the study's dense values, and a function that puts an array in its container.
MATRIX_STATS = {name: _two(getattr(hd.stats, name)) for name in [*_TWO.split(), "schott"]} | {
    "adaptive_test": _two(hd.stats.adaptive_test, values="log", n_resamples=99),
    "bayes_manova": _two(hd.stats.bayes_manova, n_projections=10, n_resamples=99),
    "linear_test": _one(hd.stats.linear_test, np.vander(np.arange(30.0), 2), [1, 0]),
    "ahmad_werner_brunner": _one(hd.stats.ahmad_werner_brunner),
    "independence_test": _one(hd.stats.independence_test, [0, 1, 2, 3]),
    "intraclass_test": _one(hd.stats.intraclass_test),
}
STATS = MATRIX_STATS | {
    "mean_matrix_test": _cube(hd.stats.mean_matrix_test),
    "mean_matrix_estimate": _cube(hd.stats.mean_matrix_estimate),
    "mean_matrix_groups": _cube(hd.stats.mean_matrix_groups),
    "mean_matrix_classify": _cube(hd.stats.mean_matrix_classify, {"all": range(N_GENES)}, {"flat": None}),
}


def stat(name, x, wrap=lambda x: x):
    """A function of `hd.stats` on the study's values, as a table."""
    result = STATS[name](x, wrap)
    if isinstance(result, np.ndarray):
        return pd.DataFrame(result)
    if isinstance(result, dict):
        return pd.DataFrame([result])
    results = [result.overall, *result.pairs.values()] if isinstance(result, hd.stats.ColumnGroups) else [result]
    return pd.DataFrame([{k: v for k, v in asdict(each).items() if np.isscalar(v)} for each in results])
