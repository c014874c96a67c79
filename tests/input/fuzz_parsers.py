"""Feed each of our text parsers seeded, damaged input, under a cap on memory and time. Linux.

Usage: fuzz_parsers.py FOLDER N_CASES

Anything but a result or a clear error ends it with a traceback, or by the cap's signal.
"""

import gzip
import io
import json
import random
import resource
import sys
import warnings
from collections import Counter
from contextlib import redirect_stdout
from pathlib import Path

import pandas as pd

from scanpy_hdtest._cli.arguments import parse_hypotheses, parser
from scanpy_hdtest._cli.masks import add_mask
from scanpy_hdtest._read.run import parse_bytes
from scanpy_hdtest._study.gene_set_files import read_gene_sets

PIECES = [
    *"\t,;|\"'#\n\r =.-+e0159kKGiBb\x00\x1a\x85\u2028\ufeff\u0301İK²٣😀",
    "\r\n",
    "source",
    "target",
    "sep=;",
    "nan",
]
GENE_SETS = {
    "a.gmt": 'one\thttp://x\tA\tB\tC\n"two"\t\tB\tSEPT2\n',
    "a.csv": '# made by hand\nsource,target,weight\none,A,1\n"two, too",B,2\n',
    "a.tsv": "Title\n\ngs_name\tgene_symbol\none\tA\none\tB\n",
}
SIZES = ["2GB", "1.5 GiB", "512mb", "1000000"]
COMMANDS = [
    ["mean", "a.h5ad", "--groupby", "g", "--groups", "a", "b", "--rng", "3", "--blocks", "20", "--workers", "2"],
    ["matrix-classify", "a.zarr", "--hypotheses", "constant", "by organ=a,b;c,d", "--alpha", "0.05"],
    ["matrix", "a.zarr", "--column-groups", "a", "b", "--column-groups", "c", "--write"],
    ["compare", "a.h5ad", "--groupby", "g", "--mask-obs", "type=B", "--genes", "genes.csv", "--top", "5"],
]
OBS = pd.DataFrame({"type": ["B", "T", "T, naive", "NK"], "dose": [0, 1, 1, 5], "kept": [True, True, False, True]})
CONDITIONS = ["type=B,NK", "type=T, naive", "dose=1", "kept"]


def damaged(text, rng):
    for _ in range(rng.choice([0, 1, 1, 2, 5])):
        at = rng.randrange(len(text) + 1)
        repeats = rng.choice([400, 5000, 150_000]) if rng.random() < 0.05 else rng.randrange(3)
        text = text[:at] + rng.choice(PIECES) * repeats + text[at + rng.choice([0, 0, 1, 5]) :]
    return text


def gene_sets(rng):
    name = rng.choice(list(GENE_SETS))
    encoding = rng.choice(["utf-8", "utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
    content = damaged(GENE_SETS[name], rng).encode(encoding, errors="replace")
    content = bytearray(gzip.compress(content, 1, mtime=0) if rng.random() < 0.3 else content)
    if rng.random() < 0.2:
        content[rng.randrange(len(content))] = rng.randrange(256)
    (path := Path(sys.argv[1], name)).write_bytes(content[: rng.choice([None] * 9 + [rng.randrange(60)])])
    sets = read_gene_sets(path)
    assert any(sets.values())
    assert all(name and name == name.strip() and all(genes) for name, genes in sets.items())


def sizes(rng):
    odd = [True, None, -1, 0, 0.5, float("inf"), float("nan"), 10**400, 10**5000, 2**63, b"2GB", [2]]
    size = rng.choice(odd) if rng.random() < 0.05 else damaged(rng.choice(SIZES), rng)
    nbytes = parse_bytes(size)
    assert type(nbytes) is int
    assert 0 < nbytes < 2**63
    assert size is not True


def flags(rng, command_line=parser()):  # noqa: B008
    words = [damaged(word, rng) if rng.random() < 0.15 else word for word in rng.choice(COMMANDS)]
    if rng.random() < 0.3:
        words.insert(rng.randrange(len(words)), rng.choice(rng.choice(COMMANDS)))
    try:
        with redirect_stdout(io.StringIO()) as printed:
            given = vars(command_line.parse_args(words)).get("hypotheses", [])
    except SystemExit:  # newer Pythons take any word that begins with -h for a request for help
        given = []
        assert printed.getvalue().startswith("usage: ")
    assert len(parse_hypotheses(given)) == len(given)  # none is dropped in silence


def masks(rng):
    obs = OBS.copy()
    name = add_mask(obs, [damaged(rng.choice(CONDITIONS), rng)])
    assert obs[name].dtype == bool
    assert 0 < obs[name].sum() < len(obs)  # as with every condition that can be met


#: A clear error is a ValueError or a KeyError that names what it is about.
NAMED = {
    gene_sets: ("gene_sets: ",),
    sizes: ("memory_limit ",),
    flags: ("--help)", "--hypotheses"),
    masks: ("--mask-obs",),
}

if __name__ == "__main__":
    warnings.simplefilter("ignore")
    in_use = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
    resource.setrlimit(resource.RLIMIT_AS, (in_use + 200 * 2**20,) * 2)
    resource.setrlimit(resource.RLIMIT_CPU, (60, 60))
    ends = Counter()
    for case, named in NAMED.items():
        for seed in range(int(sys.argv[2])):
            try:
                case(random.Random(seed))
                ends[f"{case.__name__} read"] += 1
            except Exception as error:
                if not isinstance(error, ValueError | KeyError) or not any(name in str(error) for name in named):
                    raise AssertionError(f"{case.__name__}, seed {seed}") from error
                ends[f"{case.__name__} refused"] += 1
    print(json.dumps(ends))
