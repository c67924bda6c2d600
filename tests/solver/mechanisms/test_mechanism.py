"""A mechanism of the step loop needs only its record, its class and a place in the registry."""

from typing import NamedTuple

import pytest
from numpy.testing import assert_allclose

from sweepcore import sweep
from sweepcore.binding import problem as binding
from sweepcore.language.graph import ZERO, Node, State, number
from sweepcore.solver import stepping
from sweepcore.solver.mechanisms.mechanism import Mechanism
from sweepcore.solver.mechanisms.registry import MECHANISMS
from sweepcore.solver.problem import Problem, Reads
from tests.helpers import STEPPING, ode, source_of


class Tap(NamedTuple):
    """`inflow` is 0 until the time `opens`, and then 1. Each step adds its length times `drip` to the state `puddle`."""

    inflow: Node
    opens: Node
    puddle: Node
    drip: Node

    @property
    def reads(self):
        return {"opens": Reads.AS_A_TIME, "drip": Reads.AFTER_STEPS}

    def pruned(self, needed):
        return self if self.inflow in needed or self.puddle in needed else None


class Taps(Mechanism):
    @classmethod
    def define(cls, code, problem, higher_terms, settings):
        return {tap.inflow: code.variable("inflow", 0) for tap in problem.records_of(Tap)}

    @classmethod
    def create(cls, loop):
        return [cls(loop, tap) for tap in loop.system.problem.records_of(Tap)]

    def __init__(self, loop, tap):
        super().__init__(loop)
        self.tap, self.h = tap, self.code.variable("tap_h", 0)
        self.clock.stop_at(tap.opens)

    def choose_sides(self):
        self.code.set({self.tap.inflow: self.clock.reached(self.tap.opens)})

    def before_step(self, time, h):
        self.code.assign({self.h: h})

    def adjust_states(self, step, time):
        (puddle,) = (c.value for c in self.system.states if c.symbol is self.tap.puddle)
        (drip,) = self.system.at([self.tap.drip], time)
        self.code.set({puddle: puddle + self.h * drip}, only=step.accepted)
        return ZERO


def problem_with_tap(equations, records, *rest):
    tank, puddle, drip, *others = equations
    tap = Tap(State("inflow", None), number(0.333), puddle.state, drip.state)
    return Problem(
        (tank._replace(rate=tank.rate + tap.inflow), puddle, drip, *others), (*records, tap), *rest
    )


MODEL = ode(tank=(0, "0"), puddle=(0, "0"), drip=(3, "0"), x=(1, "-x"))


@pytest.fixture
def with_tap(monkeypatch):
    def register():
        monkeypatch.setattr(stepping, "MECHANISMS", [Taps, *MECHANISMS])
        monkeypatch.setattr(binding, "Problem", problem_with_tap)

    return register


@pytest.mark.parametrize("method", STEPPING)
def test_a_new_mechanism_acts_at_stops_and_at_steps(method, with_tap):
    with_tap()
    time = {"stop": 2, "method": method, **STEPPING[method]}
    # No output reads drip, so only the record keeps it.
    result = sweep(MODEL, time=time, outputs={"level": "final(tank)", "spilt": "final(puddle)"})
    assert_allclose([result.level, result.spilt], [2 - 0.333, 3 * 2], 1e-12)


def test_a_mechanism_that_no_output_needs_adds_no_code(with_tap):
    tables = {"model": MODEL, "time": {"stop": 2}, "outputs": {"end": "final(x)"}}
    without = source_of(tables).text
    with_tap()
    assert source_of(tables).text == without
