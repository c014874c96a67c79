"""Reading back what is on the axes."""

import numpy as np

AWKWARD = {
    "CD34+": r"from $5 to $x^_ \frac",
    "Dendritic": "Dendritic cells, " + "both plasmacytoid and conventional, " * 4 + "type 2",
}


def rows(ax):
    return [label.get_text() for label in ax.get_yticklabels()]


def columns(ax):
    return [label.get_text() for label in ax.get_xticklabels()]


def artist(ax, label):
    (found,) = [child for child in ax.get_children() if str(child.get_label()).startswith(label)]
    return found


def points(ax, label):
    return np.asarray(artist(ax, label).get_offsets())
