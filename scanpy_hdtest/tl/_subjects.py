"""What the three mean-matrix tools share: opening either form of the data, and planning a split's test."""

from __future__ import annotations

from typing import TYPE_CHECKING

from .._design.data import Data
from .._design.subjects import LongForm, Subjects, WideForm
from .._statistics import MeanTest, plan_matrix_test
from ._call import Call

if TYPE_CHECKING:
    pass


def open_subjects(call: Call) -> LongForm | WideForm:
    given = call.arguments
    if (given["column_key"] is None) == (given["tensor"] is None):
        raise ValueError("Give column_key and sample_key for long-form data, or tensor; one of the two.")
    form: LongForm | WideForm
    if given["tensor"] is None:
        data = Data(call.adata, given["use"], given["layer"], given["mask_obs"], given["mask_var"])
        form = LongForm(data, call.sampling, given["column_key"], given["split_by"])
    elif given["sample_key"] is not None or given["layer"] is not None or given["use"] != "X":
        raise ValueError("sample_key, use and layer are for long-form data, and have no meaning beside tensor.")
    else:
        form = WideForm(call.adata, given["tensor"], given["mask_obs"], given["mask_var"], given["split_by"])
    call.choose_sets(form.axes.genes, form.genes)
    return form


def plan_subjects(call: Call, subjects: Subjects) -> MeanTest:
    subjects.check()
    return plan_matrix_test(len(subjects.index), call.null, call.run)
