"""What the name of a column suggests that it holds. These are hints, and never decide anything by themselves."""

from __future__ import annotations

import re
from collections.abc import Iterator

from ..columns import Factor
from ..study import Study


def _identifier(nouns: str) -> re.Pattern[str]:
    """Such as `donor`, `Donor.ID` and `orig_donor_id`, but not `donor_sex` or `age_of_donor`."""
    return re.compile(
        rf"(?!(.+_)?(of|per|by|n|is)_)(.+[_. ])?({nouns})s?[_. ]?(id|uuid|name|no|nr|num|number|code)?$", re.I
    )


def _word(words: str) -> re.Pattern[str]:
    """Anywhere in a name, as in `seq_run` and `seqRun`, but not inside a longer word."""
    hump = "(?<=[a-z])(?=[A-Z])"
    return re.compile(rf".*((?<![A-Za-z])|{hump})(?i:({words})s?(id|no|num|code)?)((?![A-Za-z])|{hump})")


_PERSONS = (
    "donor|patient|subject|individual|indiv|ind|participant|person|volunteer|pid|mouse|mice|animal|rat|pig|monkey"
    "|macaque|fish|embryo|case(?=[_. ]?id)|bio(logical)?[_. ]?rep(licate)?"
)
PERSON = _identifier(_PERSONS)
SPECIMEN = _identifier("(bio)?sample|specimen|biopsy")
#: Anything that cells may be nested in.
REPLICATE = re.compile(r".*(donor|sample|patient|subject|individual|mouse|animal|replicate|orig.ident)", re.I)
STUDY = _identifier("study|studies|dataset|cohort|project|publication|gse")
BATCH = _identifier("batch|site|cent(er|re)|lab|platform|assay|chemistry|technology|source|experiment")
SEX = _word("sex|gender")
CLUSTERS = re.compile(r".*(leiden|louvain|seurat_clusters)", re.I)
#: What describes donors or cells, as `sample_type` does, and is no replicate itself.
DESCRIPTION = _word(
    "(cell|sub)?type|(sub)?class|(sub)?group|status|state|condition|treatment|genotype|diagnosis|disease|stage|sex|gender"
    "|age|time|timepoint|dose|tissue|region|(sub)?cluster|leiden|louvain|annotation|guide|sgrna|grna|perturbation"
)
CATEGORY = _word(
    f"{_PERSONS}|sample|batch|pool|lane|run|plate|chip|flowcell|site|cent(er|re)|study|cohort|tissue|region|organ|cluster|type"
    "|group|condition|genotype|replicate|rep|library|ident|id|code"
)
QUANTITY = _word(
    "age|dose|dosage|time|timepoint|hour|hr|day|week|month|year|dpi|hpi|conc|concentration|bmi|weight|score|pmi|rin"
    "|count|n|total|depth|passage|copies"
)


def named_like(study: Study, *patterns: re.Pattern[str]) -> Iterator[Factor]:
    """The columns of `obs` whose names fit any of the patterns, as labels."""
    for name in study.data.adata.obs.columns:
        if isinstance(name, str) and any(pattern.match(name) for pattern in patterns):
            try:
                yield study.data.factor(name, name)
            except (TypeError, ValueError):  # it holds no labels, and the call did not ask for it
                continue
