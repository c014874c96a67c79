"""What the installed package gives for `calls`, as plain values: `python -m tests.release.freeze > FILE`.

Run it only with a release installed, and name the file after that release.
"""

import argparse
import dataclasses
import inspect
import json
from collections.abc import Mapping

import numpy as np
import pandas as pd

import scanpy_hdtest as hd
from scanpy_hdtest._cli.arguments import parser
from tests.helpers import quietly

from .calls import ARRAYS, TOOLS

# Larger arrays are frozen as their shape and a weighted sum.
MOST_VALUES = 60


def plain(value):
    if dataclasses.is_dataclass(value):
        return {field.name: plain(getattr(value, field.name)) for field in dataclasses.fields(value)}
    if hasattr(value, "obs"):
        return plain({"X": value.X, "obs": value.obs.reset_index(), "var": value.var_names, "uns": value.uns})
    if hasattr(value, "coords"):
        return plain({"values": value.to_numpy(), **value.attrs, **{dim: list(value[dim].data) for dim in value.dims}})
    if isinstance(value, pd.DataFrame):
        return {name: [plain(each) for each in value[name]] for name in value}
    if isinstance(value, Mapping):
        return {str(key): plain(each) for key, each in value.items()}
    if isinstance(value, np.ndarray) and value.dtype.kind in "if" and value.size > MOST_VALUES:
        return {"shape": list(value.shape), "sum": plain(np.nansum(value.ravel() * np.linspace(1, 2, value.size)))}
    if isinstance(value, np.ndarray | pd.Index | list | tuple):
        return [plain(each) for each in value]
    value = value.item() if isinstance(value, np.generic) else value
    return float(f"{value:.12g}") if isinstance(value, float) else value


def run_tool(name):
    function, make, args, options = TOOLS[name]
    adata = make().copy()
    with quietly():
        getattr(hd.tl, function)(adata, *args, **options)
    entry = dict(adata.uns[function])
    del entry["params"]["version"]
    # The quantiles are for plots, and are as rough as the resamples that they come from.
    entry["nulls"] = {key: entry["nulls"][key] for key in ("family", "df")}
    if "contributions" in entry:
        del entry["contributions"]["genes"]
    return plain(entry)


def run_array(name):
    with quietly():
        return plain(ARRAYS[name]())


def signatures():
    """For each public function and class, its parameters in order: name, kind and default."""
    found = {}
    for module in (hd.tl, hd.stats, hd.pp, hd.get, hd.pl, hd.datasets):
        for name in module.__all__:
            parameters = inspect.signature(getattr(module, name)).parameters.values()
            found[f"{module.__name__}.{name}"] = [[p.name, p.kind.name, repr(p.default)] for p in parameters]
    return found


def flags():
    """For each command, its flags: whether each is required, and whether it takes a value or several."""
    (commands,) = (action for action in parser()._actions if isinstance(action, argparse._SubParsersAction))
    return {
        name: {flag: [action.required, action.nargs] for action in command._actions for flag in action.option_strings}
        for name, command in commands.choices.items()
    }


if __name__ == "__main__":
    frozen = {name: run_tool(name) for name in TOOLS} | {name: run_array(name) for name in ARRAYS}
    frozen |= {"signatures": signatures(), "flags": flags()}
    lines = (f"{json.dumps(name)}:{json.dumps(value, separators=(',', ':'))}" for name, value in frozen.items())
    print("{\n" + ",\n".join(lines) + "\n}")
