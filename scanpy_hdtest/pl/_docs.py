"""Parameter text that the plots share."""

from __future__ import annotations

import inspect

from .._docs import F

_TEXT = {
    "result": """\
adata
    In memory, backed or lazy. The data is not read again.
key
    The result's key in `adata.uns`. It may be left out if there is only one result.""",
    "figure": """\
ax
    The axes to draw on. By default a new figure is made, sized to its labels.
show
    Whether to call `matplotlib.pyplot.show`. By default a new figure is shown, unless the backend only writes files
    or `scanpy.settings.autoshow` is off.

Returns
-------
The axes, shown or not. Save them with `ax.figure.savefig(path)`.""",
}


def document(function: F) -> F:
    function.__doc__ = inspect.cleandoc(function.__doc__ or "").format_map(_TEXT)
    return function
