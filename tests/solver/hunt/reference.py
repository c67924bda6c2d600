"""A plain, slow solver for `random_models`. It takes short steps with SciPy, and shares no code with sweepcore."""

import numpy as np
from scipy.integrate import DOP853
from scipy.optimize import brentq, minimize_scalar

from tests.solver.hunt.case import UndecidedError
from tests.solver.hunt.random_models import STOP

NAMES = {
    name: getattr(np, name) for name in ("exp", "log", "sin", "cos", "tanh", "floor", "abs", "clip", "pi")
}
NAMES |= {"max": np.maximum, "min": np.minimum}
# A gap counts as crossed once it is a little past zero, which would put a slower crossing than this at the wrong time.
SLOWEST = 1e-4


def function(texts, **names):
    """Expressions as one function of the time, p, the switches' sides s, and the states."""
    code = ", ".join(texts).format(*(f"s[{i}]" for i in range(99))).replace("^", "**")
    return eval(f"lambda t, p, s, x, y, age, on, *_: [{code}]", NAMES | names)


class Reference:
    """One run. `sides` has 0 or 1 for each switch. Along the one that is `sliding`, the two sides are blended.

    It is undecided if the solution slides along two switches at once, barely crosses one, or has events that pile up.
    """

    def __init__(self, model, p, longest_step=0.1, past=1e-11):
        self.model, self.p, self.longest_step, self.past = model, p, longest_step, past
        self.rates = function([*model.rates.values(), *model.integrands.values()], forcing=self.forcing)
        self.gap_function = function(f"{a} - ({b})" for a, b in model.switches)
        self.t, self.state = 0.0, np.array([*model.initial.values(), *[0] * len(model.integrands)], float)
        self.sides, self.sliding = [int(gap > 0) for gap in self.gaps(0.0, self.state)], None
        self.counts = [0] * len(model.events)
        self.armed, self.periods = [True] * len(model.events), [1] * len(model.events)
        self.found = {"top": -np.inf, "low": np.inf, "first": np.nan}

    def forcing(self, t):
        """The data series. No step passes one of its times, so a stepped series keeps the value that it had at self.t."""
        times, values = self.model.forcing["times"], self.model.forcing["values"]
        if self.model.forcing["between"] == "step":
            return values[np.searchsorted(times, self.t, side="right") - 1]
        return np.interp(t, times, values)

    def gaps(self, t, state):
        return np.array(np.broadcast_arrays(t, *self.gap_function(t, self.p, None, *state))[1:])

    def slopes(self, t, state, switch=None, side=None):
        sides = [side if i == switch else s for i, s in enumerate(self.sides)]
        return np.array(self.rates(np.float64(t), self.p, sides, *state), float)

    def drifts(self, t, state, switch):
        """How fast a gap changes below its switch and above it, by a complex step."""
        slopes = (self.slopes(t, state, switch, side) for side in (0, 1))
        return [self.gaps(t + 1e-30j, state + 1e-30j * slope)[switch].imag / 1e-30 for slope in slopes]

    def blended(self, t, state):
        if self.sliding is None:
            return self.slopes(t, state)
        below, above = self.drifts(t, state, self.sliding)
        low, high = (self.slopes(t, state, self.sliding, side) for side in (0, 1))
        return low + (high - low) * below / (below - above)

    def margins(self, times, states):
        """For each switch and time, a value that is negative once it has been crossed, or its slide has ended."""
        margins = self.gaps(times, states) * (2 * np.array(self.sides)[:, None] - 1)
        if self.sliding is not None:
            drifts = (self.drifts(t, state, self.sliding) for t, state in zip(times, states.T, strict=True))
            margins[self.sliding] = [min(below, -above) for below, above in drifts]
        return margins + self.past

    def cross(self, switch):
        below, above = self.drifts(self.t, self.state, switch)
        if switch == self.sliding:
            self.sliding, self.sides[switch] = None, int(below > 0)
            return
        if max(abs(below), abs(above)) < SLOWEST:
            raise UndecidedError
        self.sides[switch] = 1 - self.sides[switch]
        if below > 0 > above:
            if self.sliding is not None:
                raise UndecidedError
            self.sliding = switch

    def holds(self, text):
        return bool(function([text])(self.t, self.p, self.sides, *self.state)[0])

    def fire(self, position):
        event, before = self.model.events[position], self.gaps(self.t, self.state)
        values = function(event["set"].values())(self.t, self.p, None, *self.state)
        self.state[[list(self.model.rates).index(name) for name in event["set"]]] = values
        self.counts[position] += 1
        for switch in np.flatnonzero((after := self.gaps(self.t, self.state)) != before):
            self.sides[switch] = int(after[switch] > 0)
            self.sliding = None if switch == self.sliding else self.sliding
        if self.counts[position] > 300:
            raise UndecidedError

    def fire_events(self):
        events = list(enumerate(self.model.events))
        for i, event in events:
            if "every" in event and self.t == self.periods[i] * event["every"]:
                self.periods[i] += 1
                if self.holds(event["when"]):
                    self.fire(i)
        triggers, fired = [(i, event) for i, event in events if "every" not in event], True
        while fired:
            fired = False
            for i, event in triggers:
                for j, other in triggers:
                    self.armed[j] |= not self.holds(other["when"])
                if self.armed[i] and self.holds(event["when"]) and not (event.get("once") and self.counts[i]):
                    self.armed[i], fired = False, True
                    self.fire(i)

    def next_stop(self):
        """The time of the next timed event, measurement or edge of a pulse, and the longest step until then."""
        stop = min((time for time in self.model.forcing.get("times", []) if time > self.t), default=STOP)
        step = self.longest_step
        for event, count in zip(self.model.events, self.periods, strict=True):
            stop = min(stop, count * event.get("every", np.inf))
        for clock, centre, width, period in self.model.pulses:
            (offset,) = function([f"{clock} - {centre}"])(self.t, self.p, None, *self.state)
            offset = (offset + period / 2) % period - period / 2 if period else offset
            stop = min(stop, self.t + max(abs(offset) / 2, 4 * width))
            step = min(step, width / 4) if abs(offset) < 8 * width else step
        return stop, step

    def note_extremes(self, curve, times):
        for name, row, sign in (("top", 1, 1), ("low", 0, -1)):
            heights = sign * curve(times)[row]
            best, at = heights.max(), heights.argmax()
            if best > sign * self.found[name] - 1e-3:
                around = times[max(at - 1, 0)], times[min(at + 1, len(times) - 1)]
                depth = minimize_scalar(
                    lambda t, row=row, sign=sign: -sign * curve(t)[row],
                    bounds=around,
                    options={"xatol": 1e-9},
                )
                self.found[name] = sign * max(best, -depth.fun, sign * self.found[name])

    def advance(self):
        """Steps to the next stop, or to the first switch before it."""
        stop, step = self.next_stop()
        solver = DOP853(self.blended, self.t, self.state, stop, max_step=step, rtol=1e-12, atol=1e-13)
        while solver.status == "running":
            if solver.step():
                raise UndecidedError
            curve, times = solver.dense_output(), np.linspace(solver.t_old, solver.t, 17)
            crossed = self.margins(times, curve(times)) < 0
            if not crossed[:, 1:].any():
                self.note_extremes(curve, times)
                continue
            after = 1 + crossed[:, 1:].any(axis=0).argmax()

            def root(switch, curve=curve, bracket=times[after - 1 : after + 1]):
                def margin(t):
                    return self.margins(np.array([t]), curve([t]))[switch, 0]

                return bracket[0] if margin(bracket[0]) <= 0 else brentq(margin, *bracket, xtol=1e-14)

            self.t, switch = min((root(switch), switch) for switch in np.flatnonzero(crossed[:, after]))
            self.state = curve(self.t)
            self.note_extremes(curve, np.linspace(times[0], self.t, 17))
            self.cross(switch)
            return
        self.t, self.state = stop, solver.y.copy()

    def outputs(self):
        """By the names that `RandomModel.tables` gives them."""
        with np.errstate(all="ignore"):
            for _ in range(5000):
                self.fire_events()
                if np.isnan(self.found["first"]) and self.holds(self.model.first):
                    self.found["first"] = self.t
                if self.t >= STOP:
                    break
                self.advance()
            else:
                raise UndecidedError
        counts = {event["name"]: count for event, count in zip(self.model.events, self.counts, strict=True)}
        areas = dict(zip(self.model.integrands, self.state[4:], strict=True))
        return self.found | counts | areas | {"end": self.state[0]}
