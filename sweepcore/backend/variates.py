"""Exact binomial and Poisson variates in lanes, for any mean.

A small mean is drawn by inversion, and any other by Hörmann's transformed rejection: BTRS (1993, J. Stat. Comput.
Simul. 46:101) and PTRS (1993, Insurance Math. Econom. 12:39). Their tests are rearranged so that no large terms cancel.
Each takes the six words of `generators.philox`. Attempts after the first go on from there by xoroshiro.
"""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import NamedTuple

from sweepcore.backend import generators, vectormath
from sweepcore.backend.lanes import Lanes, lanewise, rounded_down, some, where
from sweepcore.backend.loops import Carried, loop

# Hörmann's constants hold from this mean on. Below it, the chance of passing _MOST_TERMS is far below rounding.
_LARGE_MEAN, _MOST_TERMS = 10.0, 80.0
# fmt: off
_STIRLING = (  # x times what Stirling's formula leaves of lgamma(x), in powers of 1 / x². It is good to 4e-16 at whole x.
    0.08333333333333258, -0.002777777774804735, 0.0007936498685396216, -0.0005951363667511848, 0.0008364534201273048,
    -0.001770218792482599, 0.004069431568145438, -0.006337644974767583, 0.003509376513988419,
)
# fmt: on

# Where a logarithm's argument is not positive, the value is out of range and is rejected anyway.
_exp, _log = (partial(lanewise, f) for f in (vectormath.exp, vectormath.ordinary_log))
_sqrt = partial(lanewise, lambda x: x.intrinsic("sqrt"))


def _log1p(x: Lanes, inverse: Lanes) -> Lanes:
    """log(1 + x), given about 1 / (1 + x), which saves a division."""
    x = x.rounded()
    whole = x + 1.0
    return (x - (whole - 1.0)) * inverse + _log(whole)


def _stirling_rest(inverse: Lanes) -> Lanes:
    """lgamma(x) - (x - 1/2) log(x) + x - log(2 π) / 2, given 1 / x."""
    return lanewise(lambda r: r * (r * r).polynomial(_STIRLING), inverse)


def _first_numbers(words: Sequence[Lanes]) -> list[Lanes]:
    """Two uniform numbers, and the halves of a state from which to draw more."""
    found = []
    for column in zip(*(word.registers for word in words), strict=True):
        bits = generators.philox(column)
        found.append([*map(generators.uniform, bits), *(half.reinterpreted() for half in bits)])
    return [Lanes.of(list(registers)) for registers in zip(*found, strict=True)]


def _next_numbers(state: Sequence[Lanes]) -> list[Lanes]:
    """The same, from such a state."""
    found = []
    for halves in zip(*(half.registers for half in state), strict=True):
        u, *middle = generators.xoroshiro(*halves)
        v, *last = generators.xoroshiro(*middle)
        found.append([generators.uniform(u), generators.uniform(v), *last])
    return [Lanes.of(list(registers)) for registers in zip(*found, strict=True)]


def _inverted(u: Lanes, chance_of_none: Lanes, ratio: Callable[[Lanes], Lanes]) -> Lanes:
    """The least k whose cumulative chance reaches u. `ratio` gives the chance of k over that of k - 1."""
    left, term = Carried(u - chance_of_none), Carried(chance_of_none)
    found, number = Carried(u.filled(0.0)), Carried(u.filled(1.0))
    with loop(u.builder) as leave_unless:
        k = number.get()
        chance = (term.get() * ratio(k)).rounded()
        goes_on = (left.get() > 0.0) & (chance > 0.0) & (k < _MOST_TERMS)
        leave_unless(some(goes_on))
        found.set(where(goes_on, k, found.get()))
        left.set(left.get() - chance)
        term.set(where(goes_on, chance, 0.0))
        number.set(k + 1.0)
    return found.get()


class _Hat(NamedTuple):
    """The transformation, in Hörmann's letters. `log_chance` is that of a value, on the scale at which the hat has `alpha`."""

    a: Lanes
    b: Lanes
    c: Lanes
    alpha: Lanes
    v_r: Lanes
    most: Lanes | float
    log_chance: Callable[[Lanes], Lanes]


def _by_rejection(hat: _Hat, wanted: Lanes, first: list[Lanes]) -> Lanes:
    found, pending, numbers = Carried(wanted.filled(0.0)), Carried(wanted), list(map(Carried, first))
    with loop(wanted.builder) as leave_unless:
        uniform, v, *state = (number.get() for number in numbers)
        u = uniform - 0.5
        edge = 0.5 - abs(u)
        over_edge = 1.0 / edge
        k = rounded_down((2.0 * hat.a * over_edge + hat.b) * u + hat.c)
        found.set(where(pending.get(), k, found.get()))
        pending.set(pending.get() & ~((edge >= 0.07) & (v <= hat.v_r)))
        leave_unless(some(pending.get()))
        height = _log(v * hat.alpha / (hat.a * over_edge * over_edge + hat.b))
        # As "not above", so that a lane whose test is NaN cannot go on for ever.
        pending.set(pending.get() & ((k < 0.0) | (k > hat.most) | (height > hat.log_chance(k))))
        leave_unless(some(pending.get()))
        for variable, fresh in zip(numbers, _next_numbers(state), strict=True):
            variable.set(fresh)
    return found.get()


def _variate(
    mean: Lanes, words: Sequence[Lanes], invert: Callable[[Lanes], Lanes], hat: Callable[[], _Hat]
) -> Lanes:
    """It is 0 where the mean is not a positive number. A method that no lane needs is skipped."""
    builder, found = mean.builder, Carried(mean.filled(0.0))
    with builder.if_then(some(mean > 0.0).is_true()):
        u, *_ = numbers = _first_numbers(words)
        # The chance of none is at least 1 - mean.
        small, large = (mean < _LARGE_MEAN) & (u > 1.0 - mean), (mean >= _LARGE_MEAN) & (mean < math.inf)
        with builder.if_then(some(small).is_true()):
            found.set(invert(where(small, u, 0.0)))
        with builder.if_then(some(large).is_true()):
            found.set(where(large, _by_rejection(hat(), large, numbers), found.get()))
    return found.get()


def binomial(n: Lanes, chance: Lanes, *words: Lanes) -> Lanes:
    """How many of n succeed, if each has this chance."""
    is_likely = chance > 0.5
    p = where(is_likely, 1.0 - chance, chance)
    mean, over_q = (n * p).rounded(), 1.0 / (1.0 - p)
    odds = (p * over_q).rounded()

    def invert(u: Lanes) -> Lanes:
        return _inverted(u, _exp(n * _log1p(-p, over_q)), lambda k: (n + 1.0 - k) * odds * (1.0 / k))

    def hat() -> _Hat:
        sd, mode = _sqrt(mean * (1.0 - p)), rounded_down((n + 1.0) * p)
        b = 2.53 * sd + 1.15
        over_b, over_below, over_above = 1.0 / b, 1.0 / (mode + 1.0), 1.0 / (n - mode + 1.0)
        slope = _log(odds * (n - mode + 1.0) * over_below)
        at_mode = _stirling_rest(over_below) + _stirling_rest(over_above)

        def log_chance(k: Lanes) -> Lanes:
            d, over_both = k - mode, 1.0 / ((k + 1.0) * (n - k + 1.0))
            over_k, over_rest = (((x + 1.0) * over_both).rounded() for x in (n - k, k))
            bend = (k + 0.5) * _log1p(d * over_below, (mode + 1.0) * over_k)
            bend = bend + (n - k + 0.5) * _log1p(-d * over_above, (n - mode + 1.0) * over_rest)
            rest = _stirling_rest(over_k) + _stirling_rest(over_rest)
            return d * slope - bend + (at_mode - rest)

        a, alpha = 0.0248 * b + (0.01 * p - 0.0873), ((5.1 * over_b + 2.83) * sd).rounded()
        return _Hat(a, b, mean + 0.5, alpha, 0.92 - 4.2 * over_b, n, log_chance)

    found = _variate(mean, words, invert, hat)
    return where(is_likely, n - found, found)


def poisson(mean: Lanes, *words: Lanes) -> Lanes:
    """A Poisson variate with this mean."""

    def hat() -> _Hat:
        sd, over_mean = _sqrt(mean), 1.0 / mean
        b = 2.53 * sd + 0.931

        def log_chance(k: Lanes) -> Lanes:
            d, over_k = k + 1.0 - mean, 1.0 / (k + 1.0)
            return d - (k + 0.5) * _log1p(d * over_mean, mean * over_k) - _stirling_rest(over_k)

        alpha = ((1.1328 / (b - 3.4) + 1.1239) * sd * math.sqrt(math.tau)).rounded()
        v_r = 0.9277 - 3.6224 / (b - 2.0)
        return _Hat(0.02483 * b - 0.059, b, mean + 0.43, alpha, v_r, math.inf, log_chance)

    return _variate(mean, words, lambda u: _inverted(u, _exp(-mean), lambda k: mean * (1.0 / k)), hat)
