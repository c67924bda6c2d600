"""A reference for delay equations that shares no code with sweepcore: SciPy's DOP853, restarted at every echo."""

import bisect
import itertools

import numpy as np
from scipy.integrate import solve_ivp
from scipy.optimize import minimize_scalar


class Solution:
    """The solution of x' = rates(t, x, past), where past(lag) gives the states one of the `lags` earlier.

    `history(t)` gives the states before 0, and `jumps` maps times to functions of the states. The rates may jump at the
    `breaks`. A `trigger` is a function of the states that rises through 0, and what then happens to them after a wait.
    """

    def __init__(self, rates, initial, lags, stop, history=None, jumps=None, breaks=(), trigger=None):
        self._history = history or (lambda t: np.array(initial, float))
        self._lags, self._stop = [lag for lag in lags if lag > 0], stop
        self.begins, self._pieces, self.firings = [], [], []
        jumps, self._times = dict(jumps or {}), {stop}
        for time in (0, *jumps, *breaks):
            self._add_echoes(time)
        t, x = 0.0, np.array(initial, float)
        while t < stop - 1e-11:
            end = min(
                min(time for time in self._times if time > t + 1e-11), t + min(self._lags, default=stop)
            )
            events = None
            if trigger and trigger[0](x) < -1e-9:
                events = _rising(trigger[0])
            elif trigger:
                events = _rising(lambda x: -trigger[0](x) - 1e-6)
            piece = solve_ivp(
                self._within(rates, t, end),
                (t, end),
                x,
                "DOP853",
                dense_output=True,
                events=events,
                rtol=1e-12,
                atol=1e-14,
            )
            assert piece.success, piece.message
            self.begins.append(t)
            self._pieces.append(piece.sol)
            t, x = piece.t[-1], piece.y[:, -1]
            if piece.status == 1 and trigger[0](x) > -1e-9:
                self.firings.append(t + trigger[2])
                jumps[t + trigger[2]] = trigger[1]
                self._add_echoes(t + trigger[2])
            for time in [time for time in jumps if abs(time - t) < 1e-11]:
                x = np.array(jumps.pop(time)(x), float)
        self.last = x

    def _add_echoes(self, time):
        for count in range(9 if len(self._lags) < 3 else 6):
            for lags in itertools.combinations_with_replacement(self._lags, count):
                if time + sum(lags) < self._stop:
                    self._times.add(time + sum(lags))

    def _within(self, rates, begin, end):
        def slopes(t, x):
            inside = min(max(t, begin + 1e-13 * self._stop), end - 1e-13 * self._stop)
            return rates(inside, x, lambda lag: self(inside - lag) if lag else x)

        return slopes

    def __call__(self, t):
        """The states at a time, after any jump there."""
        return self._history(t) if t < 0 else self._pieces[bisect.bisect_right(self.begins, t) - 1](t)

    def peak(self, value):
        """The greatest value(x) in the run."""
        best = value(self.last)
        for piece, begin, end in zip(self._pieces, self.begins, [*self.begins[1:], self._stop], strict=True):
            times = np.linspace(begin, end, 41)
            heights = [value(piece(t)) for t in times]
            i = int(np.argmax(heights))
            if heights[i] > best - 0.02 * abs(best):
                near = times[max(i - 1, 0)], times[min(i + 1, 40)]
                found = minimize_scalar(
                    lambda t, piece=piece: -value(piece(t)), bounds=near, options={"xatol": 1e-9}
                )
                best = max(best, heights[i], -found.fun)
        return best


def _rising(function):
    def event(t, x):
        return function(x)

    event.terminal, event.direction = True, 1
    return event


def linear_decay(lag, t):
    """The solution of x' = -x(t - lag) with x = 1 until 0: the sum of (-1)^k (t - (k - 1) lag)^k / k!."""
    from fractions import Fraction
    from math import exp, factorial

    if lag == 0:
        return exp(-t)
    lag, t = Fraction(lag), Fraction(t)
    terms = min(int(t / lag) + 2, 80)
    return float(sum((-1) ** k * (t - (k - 1) * lag) ** k / factorial(k) for k in range(terms)))
