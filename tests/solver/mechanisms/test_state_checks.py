"""A bound allows for rounding in its own state, whatever the units of the others."""

import pytest
from scipy.stats import poisson

from sweepcore import sweep


def test_a_bound_acts_beside_a_state_in_larger_units(stepping):
    states = {
        "S": {"initial": 0.02, "rate": "-use", "min": 0},
        "B": {"initial": "Y", "rate": "S * B", "min": 0},
    }
    model = {"parameters": {"use": 0, "Y": 1}, "states": states}
    with pytest.warns(UserWarning, match="2 of 6 points failed as out_of_bounds"):
        result = sweep(
            model, axes={"Y": [1, 1e14], "use": [0.001, 0.002, 0.00201]}, time={"stop": 10, **stepping}
        )
    assert result.status.values.tolist() == [[0, 0, 3]] * 2


@pytest.mark.slow
@pytest.mark.parametrize("by", ["kind", "patch"])
def test_a_bound_acts_in_one_group_or_patch_beside_larger_units(by, stepping):
    """Only the last entry of S is used up, and only at the last rate."""
    states = {
        "S": {"by": by, "initial": 0.02, "rate": "-use * weight", "min": 0},
        "B": {"by": by, "initial": 1e14, "rate": "S * B", "min": 0},
    }
    weight = {"by": by, "default": [0.2, 0.5, 1]}
    model = {"parameters": {"use": 0, "weight": weight}, "states": states, "groups": {"kind": 3}}
    network = {"population": [1] * 3} if by == "patch" else None
    with pytest.warns(UserWarning, match="1 of 3 points failed as out_of_bounds"):
        result = sweep(
            model, axes={"use": [0.001, 0.002, 0.00201]}, time={"stop": 10, **stepping}, network=network
        )
    assert result.status.values.tolist() == [0, 0, 3]


@pytest.mark.slow
@pytest.mark.parametrize("time", [{}, {"dt": 0.01}], ids=str)
def test_a_state_that_rises_from_its_bound_may_return_to_it(time):
    model = {
        "parameters": {"w": 1},
        "states": {"x": {"initial": 0, "rate": "1e6 * w * (1 - t / 5)", "min": 0}},
    }
    assert not sweep(model, axes={"w": [0.1, 0.3, 0.7, 1.1]}, time={"stop": 10, **time}).status.any()


@pytest.mark.parametrize("time", [{}, pytest.param({"dt": 0.1}, marks=pytest.mark.slow)], ids=str)
def test_an_initial_value_may_miss_its_bound_by_rounding(time):
    states = {"I": {"initial": 0.1, "rate": "-I"}, "R": {"initial": "1 - 0.9 - 0.1", "rate": "I", "min": 0}}
    assert 1 - 0.9 - 0.1 < 0
    assert pytest.approx(0.1) == sweep({"states": states}, time={"stop": 30, **time}).R


@pytest.mark.slow
@pytest.mark.parametrize("labels", [2, 20])
def test_a_bound_acts_beside_a_far_larger_entry_of_the_same_state(labels, stepping):
    state = {"by": "kind", "initial": [0.02] + [1e14] * (labels - 1), "rate": "-use", "min": 0}
    model = {"groups": {"kind": labels}, "parameters": {"use": 0}, "states": {"x": state}}
    with pytest.warns(UserWarning, match="1 of 3 points failed as out_of_bounds"):
        result = sweep(model, axes={"use": [0.001, 0.002, 0.00201]}, time={"stop": 10, **stepping})
    assert result.status.values.tolist() == [0, 0, 3]


@pytest.mark.slow
def test_the_far_end_of_an_empty_chain_may_waver_about_its_bound():
    """The last of n stages holds the Poisson probability of n - 1 moves."""
    rates = ["-k * x0", *(f"k * (x{i} - x{i + 1})" for i in range(19))]
    states = {f"x{i}": {"initial": int(i == 0), "rate": rate, "min": 0} for i, rate in enumerate(rates)}
    time = {"stop": 10, "save_every": 0.01, "method": "stiff", "tolerance": 1e-4}
    model, outputs = {"parameters": {"k": 1}, "states": states}, {"last": "series(x19)"}
    result = sweep(model, axes={"k": [0.01, 0.1, 2]}, time=time, outputs=outputs)
    assert not result.status.any()
    assert result.last.values[-1, -1] == pytest.approx(poisson.pmf(19, 20), 1e-4)
