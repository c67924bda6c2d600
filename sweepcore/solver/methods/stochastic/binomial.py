"""Steps of `dt` with Euler-multinomial draws (Bretó, He, Ionides and King, 2009).

Within a step the states keep their values, and the rates are read at its middle. Each individual in a state leaves it
with the chance 1 - exp(-h Σ rate / state), and those who leave are shared among the flows in proportion to their rates.
A flow that leaves no state is Poisson.
"""

import math
from collections.abc import Mapping
from typing import ClassVar

import numpy as np

from sweepcore.base import limits
from sweepcore.base.errors import Place
from sweepcore.base.schema import Positive
from sweepcore.codegen.indexing import source_entry
from sweepcore.codegen.nodes import BINOMIAL, POISSON, Variable, array_rows, at_most, entry_number, verbatim
from sweepcore.language.checks import Check
from sweepcore.language.couplings import anywhere, summed_to
from sweepcore.language.functions import EXPM1
from sweepcore.language.graph import ZERO, Node, call, floor, fold, where
from sweepcore.language.operations import ADD, MINIMUM
from sweepcore.language.spaces import Coordinate, Selection, Space, dims_of, entry_count, without
from sweepcore.solver.faults import Cause
from sweepcore.solver.methods.accuracy import Calibration, Trials
from sweepcore.solver.methods.method import step_count_check
from sweepcore.solver.methods.stochastic.jumps import JumpMethod, JumpStepper
from sweepcore.solver.problem import Flow
from sweepcore.solver.program import Settings

# A flow has streams for how many leave its state, for its share of those, and for each of its entries' shares.
_LEAVING, _SHARE, _AMONG_ENTRIES = range(3)


class BinomialStepper(JumpStepper):
    """Steps end at start + k dt. A stop between two such times divides the step into parts.

    `count` is the number of whole steps so far, and `part` that of the parts since. The two pick the random numbers, so
    runs whose events fall at other times still draw the same ones.
    """

    registers = 2
    follows_flows = jumps_at_stops = True

    def prepare(self) -> None:
        rates = self.system.within_segment(flow.rate for flow in self.system.problem.flows)
        super().prepare()
        code = self.code
        self._rates = [self.rate_of(*pair) for pair in zip(self.flows, rates, strict=True)]
        self.count, self.part = code.variable("steps", ZERO), code.variable("part", ZERO)
        self.since = code.variable("since", self.clock.start)
        self._step_end = self.clock.start + (self.count + 1) * self.settings["dt"]
        self._rate = {flow: self._array("rate", flow.amount.space) for flow in self.flows}
        self._amount = {flow: self._array("amount", flow.amount.space) for flow in self.flows}

    def _array(self, name: str, space: Space | None) -> Variable:
        """A new variable, in memory even if the space is tiny, so that it can be read by position."""
        code = self.code
        return array_rows(code.array(name, code.reserve(space.size)), space) if space else code.declare(name)

    def next_jump(self) -> Node:
        clock, end = self.clock, self._step_end
        for limit in self.imposed_limits:
            end = at_most(end, self.since + limit)
        return where(end < clock.segment_end, end, clock.next_stop)

    def jump(self, due: Variable, time: Node) -> None:
        code = self.code
        h = code.variable("h", where(due, time - self.since, 0))
        midway = self.system.at(self._rates, self.since + 0.5 * h)
        code.assign(dict(zip(self._rate.values(), midway, strict=True)))
        rates: list[Node] = list(self._rate.values())
        is_invalid = self.are_negative(rates) | anywhere(~(rate < math.inf) for rate in rates)
        sourceless = [flow for flow in self.flows if flow.source is None]
        is_too_many = anywhere(self._rate[f] * h > limits.MAX_INDIVIDUALS for f in sourceless)
        self.fail_where(due & is_invalid, Cause.BAD_RATE, due)
        self.fail_where(due & is_too_many, Cause.TOO_MANY_INDIVIDUALS, due)
        code.assign({h: where(due, h, 0)})
        for flow in sourceless:
            words = self._random_words(flow, _LEAVING, _entry_numbers(flow.amount.space))
            code.assign({self._amount[flow]: call(POISSON, self._rate[flow] * h, *words)})
        for state in self.system.states:
            if exits := [flow for flow in self.flows if flow.source is state.symbol]:
                self._draw_exits(state.value, exits, h)
        self._move_available(self._amount)
        is_whole = self._step_end <= time + 2 * self.clock.roundoff
        steps = {self.count: self.count + is_whole, self.part: where(is_whole, 0, self.part + 1)}
        code.set(steps | {self.since: time}, only=due)

    def _random_words(self, flow: Flow, purpose: int, entry: Node) -> list[Node]:
        random_key = self.random_key.stream(3 * self.flows.index(flow) + purpose, self.part)
        return random_key.words(self.count, entry)

    def _draw_exits(self, individuals: Variable, exits: list[Flow], h: Node) -> None:
        """Each flow in turn takes a binomial share of those who leave and are still left. The last takes the rest."""
        code, space = self.code, individuals.space
        totals = [code.variable("exit_rate", summed_to(self._rate[flow], space)) for flow in exits]
        chance = where(h * individuals > 0, -EXPM1(-fold(ADD, totals) * h / individuals), 0)
        words = self._random_words(exits[0], _LEAVING, _entry_numbers(space))
        left = code.variable("leaving", call(BINOMIAL, individuals, chance, *words))
        for position, flow in enumerate(exits):
            share: Node = left
            if later := totals[position + 1 :]:
                chance = _ratio(totals[position], totals[position] + fold(ADD, later))
                share = call(BINOMIAL, left, chance, *self._random_words(flow, _SHARE, _entry_numbers(space)))
            taken = self._amount[flow] if flow.amount.space == space else code.declare("taken", space)
            code.assign({taken: share, left: left - share})
            if flow.amount.space != space:
                self._share_among_entries(flow, taken)

    def _share_among_entries(self, flow: Flow, left: Variable) -> None:
        """Shares the individuals `left` in each entry of a state among the flow's further entries, such as destinations."""
        code, space, own = self.code, flow.amount.space, left.space
        further = without(space, *dims_of(own))
        assert space and further
        offsets = Selection.of(space, further, dict.fromkeys(dims_of(own), Coordinate(None))).positions()
        firsts = Selection.of(space, own, dict.fromkeys(further.dims, Coordinate(None)))
        is_written_out = entry_count(own) == 1 or space.tiny
        starts = list(map(str, firsts.positions())) if is_written_out else [source_entry(firsts)]

        def column(array: Variable, offset: str) -> Variable:
            return Variable(array.storage, tuple(f"{array.storage}[{offset} + {x}]" for x in starts), own)

        rate, amount, total = self._rate[flow], self._amount[flow], code.variable("rate_sum", ZERO, own)
        forward, backward = (code.constant("OFFSETS", x) for x in (offsets, np.flip(offsets)))
        # The amounts first hold the running sums of the rates, so that the last share is exactly 1.
        with code.counting("entry", further.size) as k:
            at = f"{forward}[{k}]"
            code.assign(dict.fromkeys((total, column(amount, at)), total + column(rate, at)))
        with code.counting("entry", further.size) as k:
            at = f"{backward}[{k}]"
            entry = _entry_numbers(own) * further.size + verbatim(f"lanes({k})")
            words = self._random_words(flow, _AMONG_ENTRIES, entry)
            share = call(BINOMIAL, left, _ratio(column(rate, at), column(amount, at)), *words)
            code.assign({column(amount, at): share, left: left - share})

    def _move_available(self, amounts: Mapping[Flow, Variable]) -> None:
        """Moves the amounts. A flow that takes from more than its `source` comes last, and takes only what is there."""
        limited = [flow for flow in amounts if len(flow.needs) > (flow.source is not None)]
        self.move({flow: amount for flow, amount in amounts.items() if flow not in limited})
        for flow in limited:
            available = [where(needed > 0, floor(held / needed), math.inf) for held, needed in flow.needs]
            self.code.assign({amounts[flow]: fold(MINIMUM, [amounts[flow], *self.system.at(available, {})])})
            self.move({flow: amounts[flow]})


def _entry_numbers(space: Space | None) -> Node:
    return entry_number(space) if space else ZERO


def _ratio(part: Node, whole: Node) -> Node:
    return where(part > 0, part / whole, 0)


class Binomial(JumpMethod):
    """`method = "binomial"`, with steps of `dt`."""

    hints: ClassVar = JumpMethod.hints | {"tolerance": "This method takes steps of dt, and has no tolerance."}
    stepper: ClassVar = BinomialStepper
    has_bias: ClassVar = True
    stops_change_draws: ClassVar = True

    dt: Positive | None = None

    def checks(self, span: Node, place: Place) -> list[Check]:
        if self.dt is None:
            raise (place / "dt").error(
                "this key is missing. Give a step well below the shortest mean stay in a state."
            )
        return [step_count_check(span, self.dt, limits.MAX_STEPS, place)]

    def halved(self, settings: Settings) -> Settings:
        return {**super().halved(settings), "dt": settings["dt"] / 2}

    def flow_to_draw(self, flow: Flow, place: Place) -> tuple[Flow, list[Check]]:
        """What a `change` takes is limited entry by entry, so it cannot take where entries would compete for a state."""
        # The source's need, if there is one, comes first.
        own = int(flow.source is not None)
        if all(state.space == flow.amount.space for state, _ in flow.needs):
            return flow, []
        cause = "binomial steps cannot take by change, in a flow that has dimensions which some of its states lack"
        remedy = 'Give its states the same dimensions, or use method = "gillespie".'
        checks = [Check(taken <= 0, place / "change", cause, remedy) for _, taken in flow.needs[own:]]
        return flow._replace(needs=flow.needs[:own]), checks

    @property
    def own_settings(self) -> Settings:
        return {"dt": self.dt or 0.0}

    def calibrate(self, trials: Trials) -> Calibration:
        dt = self.own_settings["dt"]
        steps = f"about {math.ceil(trials.span / dt):,} a run, at dt = {dt:g}"
        return self.calibrated(trials, {"dt": dt}, steps)
