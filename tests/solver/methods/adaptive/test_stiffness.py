"""How the adaptive method hands points to the stiff one."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sweepcore import sweep
from sweepcore.base import limits
from sweepcore.solver.faults import Cause
from sweepcore.solver.methods.adaptive.dop853 import DOP853, DOP853Stepper
from sweepcore.solver.rerunning import RerunningSolver
from tests.helpers import DECAY, ode
from tests.solver.methods.adaptive.stiff_models import BARI

FOLLOWER = ode(x=(1, "k * (cos(t) - x)"))


def follower(k, t=10):
    return (k**2 * np.cos(t) + k * np.sin(t) + np.exp(-k * t)) / (1 + k**2)


@pytest.fixture
def handed(monkeypatch):
    """Grows whenever the stiff kernel is asked for."""
    calls, real = [], RerunningSolver._solve

    def solve(self, stepper, batch):
        if stepper is not self._stepper:
            calls.append(1)
        return real(self, stepper, batch)

    monkeypatch.setattr(RerunningSolver, "_solve", solve)
    return calls


def test_a_time_with_only_its_stop_is_adaptive():
    result = sweep(DECAY, time={"stop": 3})
    assert (result.method, result.tolerance) == ("adaptive", 1e-8)
    assert_allclose(result.x, np.exp(-3), 1e-8)
    assert [sweep(DECAY, time={"stop": 3, key: 0.01}).method for key in ("dt", "tolerance")] == ["rk4"] * 2


def test_each_point_has_the_bits_of_the_method_that_suits_it(handed):
    k = np.array([1, 1e9, 2, 1e6, 3, 1e12])
    mixed = sweep(FOLLOWER, axes={"k": k}, time={"stop": 10}).x
    assert_allclose(mixed, follower(k), 1e-7)
    handed.clear()
    assert_array_equal(mixed[::2], sweep(FOLLOWER, axes={"k": k[::2]}, time={"stop": 10}).x)
    assert not handed
    assert_array_equal(
        mixed[1::2], sweep(FOLLOWER, axes={"k": k[1::2]}, time={"stop": 10, "method": "stiff"}).x
    )


@pytest.mark.parametrize(("tolerance", "most_steps"), [(1e-4, 100), (1e-8, 200), (1e-12, 1000)])
@pytest.mark.slow
def test_it_does_not_struggle_first(tolerance, most_steps, monkeypatch):
    model, stop = BARI["rober"].model, 1e5
    time = {"stop": stop, "tolerance": tolerance, "estimate_error": False}
    right = sweep(model, time=time | {"method": "stiff"}).a

    class Impatient(DOP853Stepper):
        def check_stiffness(self, due):
            super().check_stiffness(due)
            self.clock.fail(self.attempts > most_steps, Cause.TOO_MANY_STEPS)

    # The cache tells steppers apart by their names.
    Impatient.__qualname__ += str(most_steps)
    monkeypatch.setattr(DOP853, "stepper", Impatient)
    assert sweep(model, time=time | {"method": "adaptive"}).a == right


def test_a_fast_state_that_dies_out_is_stiff_too():
    k = np.array([1e4, 1e6, 1e9])
    result = sweep(
        ode(gut=(1, "-k * gut"), blood=(0, "k * gut - 0.1 * blood")), axes={"k": k}, time={"stop": 100}
    )
    assert_allclose(result.blood, k / (k - 0.1) * np.exp(-10), 1e-7)
    assert (abs(result.gut) < 1e-290).all()


def test_models_that_would_gain_nothing_stay(handed):
    # A long oscillation, an epidemic that dies away, and a small swing about a level.
    for model, stop in (
        (ode(x=(1, "y"), y=(0, "-x")), 5000),
        (ode(x=(0.99, "-0.5 * x * y"), y=(0.01, "0.5 * x * y - 0.2 * y")), 8000),
        (ode(x=(1.001, "y - 1"), y=(1, "1 - x")), 5000),
    ):
        assert sweep(model, time={"stop": stop}, outputs={"x": "final(x)", "y": "final(y)"}).status == 0
    assert not handed


@pytest.mark.slow
def test_a_series_and_a_baseline_are_handed_over_too(handed):
    outputs = {"x": "series(x)", "gap": "final(x) - baseline(final(x))"}
    result = sweep(FOLLOWER, axes={"k": [1, 1e7]}, baseline={"k": 1e9}, time={"stop": 10}, outputs=outputs)
    k = result.k.values
    assert handed
    assert_allclose(result.x, follower(k[:, None], result.time.values), atol=1e-7)
    assert_allclose(result.gap, follower(k) - follower(1e9), atol=1e-8)


def test_a_model_too_large_to_factorise_struggles_on_or_says_so(monkeypatch):
    monkeypatch.setattr(limits, "MAX_JACOBIAN_ENTRIES", 20)
    rate = "k * (cos(t) - x) + (sum(x) - 7 * x) / 100"
    model = {"groups": {"site": 7}, "states": {"x": {"by": "site", "initial": 1, "rate": rate}}}
    with pytest.warns(UserWarning, match="not_converged.*stiff.*cannot take over"):
        result = sweep(model, axes={"k": [1, 1e4, 1e9]}, time={"stop": 10})
    assert result.status.values.tolist() == [0, 0, 4]
    assert_allclose(result.x[:2, 0], follower(result.k.values[:2]), 1e-7)
