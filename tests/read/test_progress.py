import io
import sys
from functools import partial

import pytest
import tqdm

import scanpy_hdtest as hd
from tests.helpers import skewed


@pytest.mark.parametrize("where", ["terminal", "notebook", "log"])
def test_a_bar_is_shown_only_where_someone_watches(monkeypatch, where):
    stream = io.StringIO()
    stream.isatty = lambda: where == "terminal"
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.delitem(sys.modules, "ipykernel", raising=False)
    if where == "notebook":
        monkeypatch.setitem(sys.modules, "ipykernel", None)
    # As if the work were long.
    monkeypatch.setattr(tqdm, "tqdm", partial(lambda bar, **options: bar(**options | {"delay": 0}), tqdm.tqdm))
    hd.stats.mean_matrix_test(skewed(8, 3000).reshape(8, 1000, 3), memory_limit="500kB")
    assert ("Reading" in stream.getvalue()) == (where != "log")
