"""A recipe gives what an evaluator does, call after call."""

import numpy as np
from numpy.testing import assert_array_equal

from sweepcore.language.evaluate import Evaluator
from sweepcore.language.graph import Column, Setting
from sweepcore.language.recipe import Recipe

X, SCALE = Column("x"), Setting("scale")


def test_what_it_remembers_follows_the_settings_and_the_points_dimensions():
    fixed, varying = 2 * SCALE, 2 * SCALE * X
    recipe = Recipe([fixed, varying])
    for scale, x in ((1, np.arange(3.0)), (5, np.arange(3.0)), (5, np.arange(6.0).reshape(2, 3))):
        found = recipe(Evaluator({"x": x}, {"scale": scale}), np.asarray)
        assert_array_equal(found[fixed], np.full((1,) * (2 + x.ndim), 2.0 * scale), strict=True)
        assert_array_equal(found[varying], 2 * scale * x[None, None], strict=True)


def test_a_condition_is_a_number_wherever_it_is_used_as_one():
    low, high = X < 1, X < 2
    both, count = low & high, low + high
    evaluate = Evaluator({"x": np.array([0, 1.5, 3, np.nan])})
    found = Recipe([both, count], are_conditions=True)(evaluate, np.ravel)
    assert (found[both].tolist(), found[count].tolist()) == ([1, 0, 0, 0], [2, 1, 0, 0])
    assert Recipe([both])(evaluate, np.ravel)[both].dtype == float
