"""Text of any size or shape is read, or refused clearly and soon."""

import gzip
import json
import subprocess
import sys
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from formulaic import Formula

import scanpy_hdtest as hd
from scanpy_hdtest._read import Run
from scanpy_hdtest._study import gene_set_files
from scanpy_hdtest._study.formula_width import formula_width
from tests.helpers import make_adata, skewed


@pytest.mark.skipif(sys.platform != "linux", reason="the caps are Linux's")
def test_damaged_text_gives_a_result_or_a_clear_error(tmp_path):
    script = Path(__file__).with_name("fuzz_parsers.py")
    done = subprocess.run([sys.executable, script, tmp_path, "1500"], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr[-2000:]
    ends = json.loads(done.stdout)
    assert len(ends) == 8
    assert min(ends.values()) > 100


@pytest.mark.parametrize(("piece", "limit"), [(b"A", "100,000,000 bytes"), (b"a,b\n", "10,000,000 fields")])
def test_a_small_gzip_that_holds_a_gigabyte_is_refused_in_little_memory(tmp_path, piece, limit):
    (path := tmp_path / "sets.gmt.gz").write_bytes(gzip.compress(piece * (2**20 // len(piece))) * 1024)
    tracemalloc.start()
    with pytest.raises(ValueError, match=f"past the limit of {limit}"):
        gene_set_files.read_gene_sets(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 10e6


def test_a_plain_file_has_the_same_limit(tmp_path, monkeypatch):
    (path := tmp_path / "sets.gmt").write_bytes(b"one\t\tA\tB\n")
    monkeypatch.setattr(gene_set_files, "MAX_GENE_SET_BYTES", 9)
    assert gene_set_files.read_gene_sets(path) == {"one": ["A", "B"]}
    monkeypatch.setattr(gene_set_files, "MAX_GENE_SET_BYTES", 8)
    with pytest.raises(ValueError, match="past the limit of 8 bytes"):
        gene_set_files.read_gene_sets(path)


def predictors(n):
    return {"age": np.linspace(1, 2, n), "g": pd.Categorical(np.array(list("abc"))[np.arange(n) % 3])}


@pytest.mark.parametrize(
    "term",
    [
        "age",
        "g",
        "np.log(age)",
        "I(age > 1.5)",
        "C(age.round(1))",
        "C(Q('g'), contr.sum)",
        "C(g, levels=list('abcde'))",
        "I(age.round(1).astype('str'))",
        "bs(age, df=6):g",
        "bs(age, knots=[1.2, 1.5])",
        "cr(age, 5)",
        "poly(`age`, 4):poly(np.log(age), 2)",
        "hashed(g, levels=9)",
    ],
)
def test_the_width_is_that_of_the_matrix_with_every_level(term):
    frame = pd.DataFrame(predictors(60))
    parsed = Formula(f"0 + {term}")
    assert formula_width(parsed, frame, Run.of()) == parsed.get_model_matrix(frame, ensure_full_rank=False).shape[1]


@pytest.mark.parametrize(
    "term",
    [
        "C(age.round(4))",
        "I(age.astype('str'))",
        "bs(age, df=5000)",
        "bs(age, 3, degree=5000)",
        "cr(age, 5000)",
        "scale(poly(age, 5000))",
        "hashed(g, 5000)",
        "C(g, levels=range(5000))",
        "bs(age, df=50):bs(age**2, df=50)",
    ],
)
def test_a_wide_transform_is_refused_before_it_is_built(term):
    with pytest.raises(ValueError, match="past the limit of 2,000"):
        hd.tl.linear_test(make_adata(skewed(3000, 3), **predictors(3000)), f"~ g + {term}", term="g")
