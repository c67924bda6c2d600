"""A method needs only its class and a place in the registry."""

from typing import ClassVar

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import RK23

from sweepcore import InputError, sweep
from sweepcore.analysis.accuracy.trials import SampleTrials
from sweepcore.language.graph import number
from sweepcore.solver.methods import METHODS
from sweepcore.solver.methods.adaptive.explicit_pair import ExplicitPairStepper
from sweepcore.solver.methods.adaptive.method import AdaptiveMethod
from sweepcore.solver.methods.fixed.method import FixedStepMethod
from sweepcore.solver.methods.fixed.stepper import FixedStepper, moved
from tests.helpers import DECAY, ode


class TwoStageStepper(FixedStepper):
    def step(self, x, k1, h, slopes_at):
        share = self.settings["share"].known
        k2 = slopes_at(share, moved(x, share * h, k1))
        return moved(x, h, [a + (b - a) / (2 * share) for a, b in zip(k1, k2, strict=True)])


class TwoStage(FixedStepMethod):
    """The explicit methods of order 2, with a key of their own."""

    stepper: ClassVar = TwoStageStepper
    order: ClassVar = 2
    share: float = 0.5

    def settings(self, expressions):
        return super().settings(expressions) | {"share": number(self.share)}


def test_a_new_method_has_its_own_keys_and_estimate(monkeypatch, kernel_form):
    monkeypatch.setitem(METHODS, "two_stage", TwoStage)
    model, time = ode(x=(1, "-x"), y=(0, "t^2")), {"stop": 1, "method": "two_stage", "dt": 0.02}
    result = sweep(model, time=time | {"share": 2 / 3})
    # Each step multiplies x by 1 - h + h² / 2, and Ralston's share integrates a square exactly.
    assert_allclose([result.x, result.y], [(1 - 0.02 + 0.0002) ** 50, 1 / 3], 1e-12)
    assert_allclose(result.x.estimated_error, abs(result.x * np.e - 1), 0.05)
    assert result.attrs["method"] == "two_stage"
    with pytest.raises(InputError, match=r"time\.share: unknown key"):
        sweep(model, time=time | {"method": "rk4", "share": 0.5})


class BogackiShampineStepper(ExplicitPairStepper):
    error_order = last_stage = 3

    def tableau(self):
        return np.vstack([np.pad([*RK23.A, RK23.B], ((0, 0), (0, 1))), RK23.E]), np.append(RK23.C, 1)

    def error(self, new, norm):
        return norm([self.h * x for x in self.stages.weighted(4)])


class BogackiShampine(AdaptiveMethod):
    stepper: ClassVar = BogackiShampineStepper


def test_a_new_embedded_pair_needs_only_its_tableau_and_its_error(monkeypatch, kernel_form):
    monkeypatch.setitem(METHODS, "bs3", BogackiShampine)
    model = ode([{"at": 3, "set": {"x": "2 * x"}}], x=(0, "cos(t)"), y=(1, "-y"))
    outputs = {"top": "peak(x)", "area": "integral(y)", "end": "final(x)"}
    right = [1, 1 - np.exp(-4), np.sin(4) + np.sin(3)]
    for tolerance in (1e-5, 1e-9):
        result = sweep(model, time={"stop": 4, "method": "bs3", "tolerance": tolerance}, outputs=outputs)
        assert_allclose([result[name] for name in outputs], right, 10 * tolerance)
        assert_allclose(result.end.estimated_error, abs(result.end / right[2] - 1), 0.2)


def test_an_unknown_method_is_refused_with_the_known_ones():
    with pytest.raises(InputError, match=r"time\.method: 'eulr' is not known\. Choose from .*'adaptive'"):
        sweep(DECAY, time={"stop": 1, "method": "eulr"})


def test_the_search_for_a_step_runs_no_point_twice_with_one_step(monkeypatch):
    from sweepcore.engine.runner import JobRunner

    runs, solve, probed = [], JobRunner.solve, []

    def spy(self, columns, settings, *wanted):
        runs.extend((k, *settings.values()) for k in columns["k"].ravel())
        return solve(self, columns, settings, *wanted)

    failures = SampleTrials.failures
    monkeypatch.setattr(JobRunner, "solve", spy)
    monkeypatch.setattr(
        SampleTrials, "failures", lambda *args: probed.append(args[1].sum()) or failures(*args)
    )
    with pytest.warns(UserWarning, match="1 of 2 points failed as diverged"):
        result = sweep(ode(x=(1, "k * x^2")), axes={"k": [0.1, 2]}, time={"stop": 1, "tolerance": 1e-6})
    assert_allclose(result.x, [1 / 0.9, np.nan], 1e-6)
    # The last two are the sweep itself.
    assert (len(set(runs[:-2])), probed) == (len(runs) - 2, [1])
