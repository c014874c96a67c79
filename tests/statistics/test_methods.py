"""What the nulls take for granted of every entry in the table of mean tests, a new one included."""

from dataclasses import replace

import numpy as np
import pytest

from scanpy_hdtest._read import Run, as_source
from scanpy_hdtest._statistics.means.methods import METHODS
from scanpy_hdtest._study import Design
from scanpy_hdtest._summaries import read_gram, summarise_gram

pytestmark = pytest.mark.parametrize("name", [name for name, method in METHODS.items() if method.score is not None])
GROUPS = np.repeat([0, 1], [13, 5])


def moments_for(name, seed=0, groups=GROUPS):
    x = np.random.default_rng(seed).normal(size=(len(groups), 30)) * (1 + GROUPS[:, None])
    units = np.arange(len(groups))
    design = Design.one_sample(len(units)) if METHODS[name].one_sample else Design.of_groups(units, groups, None)
    gram, _ = read_gram(as_source(x, "x").view(), Run.of())
    return summarise_gram(gram, design, x.shape[1], None).moments


def test_a_batch_of_draws_is_scored_as_each_is_alone(name):
    score = METHODS[name].score
    draws = [moments_for(name, seed) for seed in range(3)]
    fields = ("between", "trace", "cross", "fourth")
    batch = replace(draws[0], **{field: np.stack([getattr(draw, field) for draw in draws]) for field in fields})
    assert score(batch) == pytest.approx([score(draw) for draw in draws], rel=1e-12)


def test_the_order_of_the_sides_does_not_matter(name):
    """Permutation puts the sides in order of size."""
    score = METHODS[name].score
    assert score(moments_for(name, groups=1 - GROUPS)) == pytest.approx(score(moments_for(name)), rel=1e-9)


def test_the_score_rises_with_the_sum_of_squares_between_groups(name):
    """Rotation and the cumulant null take their p-value from that sum."""
    moments = moments_for(name)
    scores = METHODS[name].score(replace(moments, between=moments.between * np.array([0.5, 1, 2])))
    assert (np.diff(scores) > 0).all()
