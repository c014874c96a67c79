"""Gene sets: files as people save them, and sets that do not fit the data."""

import codecs
import gzip

import numpy as np
import pandas as pd
import pytest

from scanpy_hdtest._study.gene_set_files import read_gene_sets

from ..helpers import assert_same
from ..tools import INDEPENDENCE, MEAN, SETS, TESTS, over, study

WITH_SETS = [tool for tool in TESTS if tool is not INDEPENDENCE]
NAMED = {"Interféron": SETS["first"], "T cells, naive": SETS["second"]}


def rows(suffix):
    if suffix == "gmt":
        return [[name, "about it", *genes] for name, genes in NAMED.items()]
    return [["source", "target"], *([name, gene] for name, genes in NAMED.items() for gene in genes)]


def text(suffix, separator=None, end="\n", field="{}"):
    separator = separator or ("," if suffix == "csv" else "\t")

    def cell(value):
        return field.format(f'"{value}"' if separator in value and '"' not in field else value)

    return "".join(separator.join(map(cell, row)) + end for row in rows(suffix))


SAVED = {
    "clean": lambda s: text(s).encode(),
    "bom": lambda s: text(s).encode("utf-8-sig"),
    "utf-16": lambda s: text(s, end="\r\n").encode("utf-16"),
    "utf-16-be": lambda s: codecs.BOM_UTF16_BE + text(s).encode("utf-16-be"),
    "utf-16 without a mark": lambda s: text(s).encode("utf-16-le"),
    "utf-32": lambda s: text(s).encode("utf-32"),
    "decomposed accents": lambda s: text(s).replace("é", "e\u0301").encode(),
    "crlf": lambda s: text(s, end="\r\n").encode(),
    "cr": lambda s: text(s, end="\r").encode(),
    "no final newline": lambda s: text(s).rstrip().encode(),
    "semicolons": lambda s: text(s, ";").encode(),
    "excel's sep line": lambda s: ("sep=;\r\n" + text(s, ";")).encode(),
    "stray spaces": lambda s: text(s, field=" {}\u00a0 ").encode(),
    "all quoted": lambda s: text(s, field='"{}"').encode(),
    "blank lines": lambda s: ("\n" + text(s, end="\n \n\n")).encode(),
    "trailing tabs": lambda s: text(s, end="\t\t\n").encode(),
    "a comment": lambda s: ("# release 3\n" + text(s)).encode(),
    "two files joined": lambda s: 2 * text(s).encode("utf-8-sig"),
    "gzip": lambda s: gzip.compress(text(s).encode()),
}


def read(content, name, tmp_path):
    (tmp_path / name).write_bytes(content)
    return {name: list(dict.fromkeys(genes)) for name, genes in read_gene_sets(tmp_path / name).items()}


@pytest.mark.parametrize("suffix", ["gmt", "csv", "tsv"])
def test_a_file_gives_the_same_sets_however_it_was_saved(suffix, tmp_path):
    found = {
        how: read(save(suffix), f"sets.{suffix}" + ".gz" * (how == "gzip"), tmp_path) for how, save in SAVED.items()
    }
    assert found == dict.fromkeys(SAVED, NAMED)


@over(WITH_SETS)
def test_every_tool_takes_an_untidy_file(tool, tmp_path):
    (path := tmp_path / "sets.CSV").write_bytes(text("csv", ";", ";\r\n\r\n", " {} ").encode("utf-16"))
    assert_same(tool(study(), gene_sets=path), tool(study(), gene_sets=NAMED))


def test_a_title_other_headers_and_further_columns_are_understood(tmp_path):
    content = b"Pathways of interest\n\n,Gene Symbol,weight,gs_name\n0,NA,1.5,A\n1,007,2,A\n"
    assert read(content, "sets.csv", tmp_path) == {"A": ["NA", "007"]}


def test_a_data_frame_is_the_same_as_a_mapping():
    frame = pd.DataFrame(rows("csv")[1:], columns=["source", "target"], dtype="category").assign(weight=1.0)
    assert_same(MEAN(study(), gene_sets=frame), MEAN(study(), gene_sets=NAMED))


def test_bytes_that_are_not_utf8_are_read_as_windows_wrote_them_with_a_warning(tmp_path):
    content = "α\tna\tA\n".encode() + "café\tna\tB\n".encode("cp1252")
    with pytest.warns(UserWarning, match=r"not UTF-8 \(line 2\)"):
        assert read(content, "sets.gmt", tmp_path) == {"α": ["A"], "café": ["B"]}


def test_genes_that_a_spreadsheet_made_dates_get_a_warning(tmp_path):
    with pytest.warns(UserWarning, match=r"dates for genes \('2-Sep'\)"):
        read(b"source,target\nA,2-Sep\nA,SEPT9\nA,MARCH1\nA,DEC1\n", "sets.csv", tmp_path)


@pytest.mark.parametrize(
    ("name", "content", "cause"),
    [
        ("a.csv", b"\xef\xbb\xbf\r\n", "is empty"),
        ("a.csv", b"source,target\n", "holds no gene set"),
        ("a.csv", b"A,g1\nA,g2\n", "no header with the columns 'source'"),
        ("a.csv", b"source,target\nT cells, naive,g1\n", "line 2 has more fields than the header"),
        ("a.csv", b"source,target\nA,g1\n,g2\n", "line 3: the gene 'g2' has no set"),
        ("a.csv", b'source,target\nA,"g1\nA,g2\n', "Is a quote left open"),
        ("a.csv", b"source,target\nA,g\x001\n", "line 2 holds the control character"),
        ("a.csv", b"PK\x03\x04 and so on", "is a workbook"),
        ("a.csv", "source,target".encode("utf-16")[:-1], "not a whole text file"),
        ("a.gmt", b"A\tna\t\x1b[32mg1\n", "line 1 holds the control character"),
        ("a.gmt", b"A\tna\tg1\nA\tna\tg2\n", "line 2: a second, different set is named 'A'"),
        ("a.gmt", b"A na g1 g2\n", "line 1: expected a name, a description and genes"),
        ("a.gmt.gz", gzip.compress(b"A\tna\tg1\n", mtime=0)[:-9], "cannot read"),
    ],
)
def test_a_file_that_is_ambiguous_or_damaged_is_refused_with_the_cause(name, content, cause, tmp_path):
    with pytest.raises(ValueError, match=cause):
        read(content, name, tmp_path)


@over(WITH_SETS)
def test_sets_that_match_nothing_get_the_overlap_and_examples(tool):
    with pytest.raises(ValueError, match=r"overlap is 0 of the sets' 6 .*'G0'.* the data has 'g0'.*Ignoring case, 6"):
        tool(study(), gene_sets={"set": [gene.upper() for gene in SETS["first"]]})
    with pytest.raises(ValueError, match=r"overlap is 1 of the sets' 2 .*'ENSG01'.* the data has 'g0'.*same kind"):
        tool(study(), gene_sets={"set": ["ENSG01", "g1"]})


@pytest.mark.filterwarnings("ignore:Variable names are not unique")
@over(TESTS)
def test_a_duplicated_gene_is_an_error_only_where_it_is_named(tool):
    adata = study()
    adata.var_names = pd.Index([*adata.var_names[:11], "g3"], dtype=object)
    with pytest.raises(ValueError, match="names 'g3', which occurs more than once"):
        tool(adata, **{} if tool is INDEPENDENCE else {"gene_sets": SETS})
    others = ["g0", "g1", "g2", "g4", "g5"]
    more = {"genes": others} if tool is INDEPENDENCE else {"gene_sets": {"set": others}}
    assert_same(tool(adata, **more), tool(study(), **more))


def test_repeated_and_unknown_genes_in_a_set_count_for_nothing():
    table = MEAN(study(), gene_sets={"set": [*SETS["first"], "g0", "absent"], "small": ["g1"]})
    assert_same(table.assign(gene_set=table["split"]), MEAN(study(), mask_var=np.arange(12) < 6))
