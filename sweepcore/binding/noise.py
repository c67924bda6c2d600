"""Binds a model's noises, and writes what a kick does to each state. `solver/mechanisms/kicks.py` fires the kicks.

Over an interval h, white noise adds g √h Z to a state whose rate has the term g w, where Z is a normal variate. That is
Itô's reading. Three kinds of state get more care:

- Where g = σ x, and nothing else that is kicked depends on x, the kick is exact: x is multiplied by exp(σ √h Z - σ² h / 2).
- Any other multiple of a state must not take all of it. So the variates are cut off, alike on both sides and for all the
  states that share them. That keeps their mean at 0, and keeps any total that the noise conserves.
- A state whose noise fades out at a level, as that of √x does at 0, stops on the level and does not pass it.
"""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from typing import NamedTuple

from sweepcore.base import limits
from sweepcore.base.errors import Place
from sweepcore.binding.scope import Scope
from sweepcore.groups.values import ValueReader
from sweepcore.language.calculus import derivative
from sweepcore.language.checks import Check
from sweepcore.language.correlation import CorrelationRoot, equally_correlated
from sweepcore.language.couplings import aggregate_all, largest, smallest
from sweepcore.language.functions import EXP, EXPM1, SQRT
from sweepcore.language.graph import (
    INF,
    ONE,
    ZERO,
    Constant,
    Node,
    State,
    T,
    as_constant,
    ceil,
    entry_positions,
    equal,
    finite,
    floor,
    fold,
    maximum,
    unequal,
    where,
)
from sweepcore.language.noise import (
    WhiteNoise,
    couplings_of,
    has_white_noise,
    per_head,
    without_noise,
)
from sweepcore.language.operations import ADD, MAXIMUM, MINIMUM
from sweepcore.language.products import Products, as_columns, as_rows
from sweepcore.language.simplify import simplified
from sweepcore.language.spaces import covers, describe_space, dims_of, entry_count, is_square
from sweepcore.language.traverse import states_in, substitute
from sweepcore.solver.mechanisms.kicks import KICKS_IN_AN_INTERVAL, Intervals, Noises, Source
from sweepcore.solver.problem import Equation, Event, Firing, Problem, changes_sign, roundoff_of

# The noises' streams of random numbers lie far beyond those of the events. Each has one for its kicks, and one for its start.
_FIRST_STREAM = 2**31
# A timescale has at least this many kicks. With 4, the variance of a coloured noise's integral is 0.5% too large.
_KICKS_IN_A_TIMESCALE = 4
# The most that a kick may take from a state that must stay positive, as a share of it.
_MOST_TAKEN = 0.9


class BoundNoise(NamedTuple):
    """One noise in one scenario. Only a coloured one has a `timescale`, and an `initial` value."""

    symbol: Node
    source: Source
    timescale: Node | None
    initial: Node
    checks: tuple[Check, ...]


def _correlation(scope: Scope, name: str, place: Place) -> Node:
    raw, dims = scope.model.noise[name].correlation, dims_of(scope.declared(name).space)
    if not isinstance(raw, list | dict):
        return scope.fixed(0 if raw is None else raw, place)
    if len(dims) > 1:
        raise place.error(
            "this noise has several dimensions. Declare the matrix as a parameter, and name that."
        )
    reader = ValueReader(scope.context.dimensions, scope.context.reader, scope.fixed)
    matrix, position = reader.read(raw, (dims[0], dims[0].column), place), scope.operators.position(dims[0])
    is_apart = unequal(as_rows(position, dims[0]), as_columns(position, dims[0]))
    holds = smallest(is_apart | equal(matrix, 0) | (abs(matrix - 1) < 1e-6))
    remedy = "Give correlations, not covariances, and put each noise's size in the rate."
    scope.checks.append(Check(holds, place, "the diagonal of this matrix is not 1", remedy))
    return matrix


def _correlated(independent: Node, correlation: Node, place: Place) -> tuple[Node, list[Check]]:
    """Variates with a correlation, and the check that there can be such variates."""
    dims, count = dims_of(correlation.space), entry_count(independent.space)
    if correlation.known == 0:
        return independent, []
    if not dims:
        least = -1 / max(count - 1, 1)
        holds = (correlation >= least) & (correlation <= 1)
        remedy = f"Among {count} labels it can be from {least:.3g} to 1."
        check = Check(holds, place, "the correlation is {}", remedy, (correlation,))
        return equally_correlated(independent, correlation), [check]
    if not (is_square(dims) and dims[0] in dims_of(independent.space)):
        cause = f"this is {describe_space(correlation.space)}, and the noise is {describe_space(independent.space)}."
        raise place.error(
            f"{cause} Give one number, or a matrix that has one of the noise's dimensions twice."
        )
    if dims[0].size > limits.MAX_WHOLE_MATRIX_ROWS:
        raise place.error(f"a matrix here can have {limits.MAX_WHOLE_MATRIX_ROWS:,} rows. Give one number.")
    root = CorrelationRoot(correlation)
    cause = "no noise has these correlations: the matrix is not symmetric, or has a negative eigenvalue"
    check = Check(
        smallest(finite(root)), place, cause, "A matrix such as exp(-distance / range) always does."
    )
    return Products()(root, independent, dims[0]), [check]


def bind_noise(scope: Scope, name: str) -> BoundNoise:
    written, place, symbol = scope.model.noise[name], scope.model.place / "noise" / name, scope.declared(name)
    space = symbol.space
    variates, independent = (State((role, name), space) for role in ("variates", "independent"))
    scope.names |= {variates: f"{name}_variate", independent: f"{name}_independent"}
    correlation = _correlation(scope, name, place / "correlation")
    correlated, checks = _correlated(independent, correlation, place / "correlation")
    # By name, so that their order in the file does not change a run.
    stream, key = _FIRST_STREAM + 2 * (sorted(scope.model.noise).index(name) + 1), scope.context.random_key
    source = Source(variates, independent, correlated, key.stream(stream))
    if written.timescale is None:
        return BoundNoise(symbol, source, None, ZERO, tuple(checks))
    timescale = as_constant(scope.static(written.timescale), written.timescale.place.keys)
    if not covers(space, timescale.space):
        cause = f"this is {describe_space(timescale.space)}, and the noise is {describe_space(space)}."
        raise written.timescale.error(f"{cause} Give the noise a by.")
    if timescale.space and correlation.known != 0:
        raise written.timescale.error(
            "labels whose noise is correlated share one timescale. Give one number."
        )
    remedy = "It must be above 0. For white noise, leave it out."
    checks.append(Check(timescale > 0, written.timescale.place, "the timescale is {}", remedy, (timescale,)))
    entry = entry_positions(space)
    (initial,) = substitute([correlated], {independent: key.stream(stream + 1).variate("normal", 0, entry)})
    return BoundNoise(symbol, source, timescale, initial, tuple(checks))


def _intervals(noises: Sequence[BoundNoise], dt: Node, start: Node, stop: Node) -> Intervals:
    timescales = (noise.timescale for noise in noises if noise.timescale is not None)
    shortest = fold(MINIMUM, map(smallest, timescales), INF)
    length = dt / maximum(ceil(_KICKS_IN_A_TIMESCALE * dt / shortest - 1e-9), 1)
    whole = maximum(ceil((stop - start - 64 * roundoff_of(start, stop)) / length), 1) - 1
    parts = KICKS_IN_AN_INTERVAL
    return Intervals(
        length / parts, (stop - start - whole * length) / parts, whole * parts, (whole + 1) * parts
    )


@dataclass(frozen=True)
class _WhiteKicks:
    """What white noise does to the states in one kick.

    Attributes:
        terms: For each state, what multiplies the noises in its rate, with the `variates` in their place.
        levels: For each state, the values that its noise might fade out at.
        by_interval: Gives a function of the interval's length, for the present kick.
    """

    terms: Mapping[Node, Node]
    variates: Sequence[Node]
    levels: Mapping[Node, Sequence[Node]]
    by_interval: Callable[[Callable[[Node], Node]], Node]

    def _is_local(self, root: Node) -> bool:
        return not any(x.space and couplings_of(root, x) for x in self.variates)

    def _is_exact(self, state: Node, share: Node) -> bool:
        others = (term for other, term in self.terms.items() if other is not state)
        is_alone = states_in(share).isdisjoint(self.terms) and state not in states_in(*others)
        return is_alone and self._is_local(share)

    def _exact(self, state: Node, share: Node) -> Node:
        sizes = [derivative(share, {x: ONE}) for x in self.variates]
        variance = fold(ADD, (size * size for size in sizes if size is not ZERO))
        return state * EXP(self.by_interval(SQRT) * share - self.by_interval(lambda h: 0.5 * h * variance))

    def _cut_off(self, shares: Mapping[Node, Node], states: Sequence[Node]) -> Node:
        """The factor on the kicks of some `states`, by which none changes by too large a share. Alike patches have their own."""
        sizes = [abs(share) for share in shares.values()]
        are_apart = len({x.space for x in states}) == 1 and all(self._is_local(self.terms[x]) for x in states)
        greatest = fold(MAXIMUM, sizes) if are_apart else aggregate_all(MAXIMUM, largest, sizes)
        return _MOST_TAKEN / maximum(self.by_interval(SQRT) * greatest, _MOST_TAKEN)

    def fading_levels(self, state: Node) -> list[Node]:
        """The values of a state at which its noise fades out."""
        term = self.terms[state]
        levels = () if couplings_of(term, state) and not self._is_local(term) else self.levels.get(state, ())
        found = [x for x in levels if simplified([term], {state: x})[term] is ZERO]
        return list(dict.fromkeys([ZERO, *found] if state in self.shares else found))

    @cached_property
    def shares(self) -> dict[Node, Node]:
        """For each state whose term is a multiple of itself, that term divided by it."""
        return {x: share for x, term in self.terms.items() if (share := per_head(term, x)) is not None}

    def changes(self) -> dict[Node, Node]:
        """Each state's value after the kick."""
        shares = self.shares
        new = {x: self._exact(x, share) for x, share in shares.items() if self._is_exact(x, share)}
        limited = {x: share for x, share in shares.items() if x not in new}
        cut = states_in(*limited.values()).intersection(self.variates)
        sharing = [x for x, term in self.terms.items() if x not in new and cut & states_in(term)]
        factor = self._cut_off(limited, sharing) if limited else ONE
        for state, term in self.terms.items():
            if state not in new:
                kicked = state + self.by_interval(SQRT) * (factor * term if state in sharing else term)
                for level in self.fading_levels(state):
                    if not (level is ZERO and state in limited):
                        kicked = where(changes_sign(state - level, kicked - level), level, kicked)
                new[state] = kicked
        return new


def with_kicks(
    problem: Problem, noises: Sequence[BoundNoise], levels: Mapping[Node, Sequence[Node]], scope: Scope
) -> tuple[Problem, list[Check]]:
    """The problem with kicks in the place of its noises, and the checks of those. `levels` are as for `_WhiteKicks`."""
    sweep = scope.context.sweep
    place, dt = sweep.place / "time" / "dt", sweep.method.step
    if dt is None:
        raise place.error(
            "this key is missing. Noise needs a step, well below the model's shortest time scale."
        )
    intervals = _intervals(noises, Constant("noise_step", dt), problem.start, problem.stop)
    is_last = scope.called("in_last_interval", State("is_last", None))

    def by_interval(function: Callable[[Node], Node]) -> Node:
        return where(is_last, function(intervals.last_length), function(intervals.length))

    variates = {noise.symbol: noise.source.variates for noise in noises if noise.timescale is None}
    noisy = {e.state: derivative(e.rate, variates) for e in problem.equations if has_white_noise(e.rate)}
    # A season or a pulse may fill only a part of an interval. Read at a random moment, it gives the right variance on average.
    key = scope.context.random_key
    share = key.stream(_FIRST_STREAM + 1).variate("uniform", floor((T - problem.start) / intervals.length))
    moment = T + (share - 0.5) * by_interval(lambda h: h)
    noisy = dict(zip(noisy, substitute(noisy.values(), {T: moment}), strict=True))
    white = _WhiteKicks(noisy, list(variates.values()), levels, by_interval)
    changes, terms = white.changes(), {state: by_interval(SQRT) * term for state, term in noisy.items()}
    equations = [e._replace(rate=without_noise(e.rate, WhiteNoise)) for e in problem.equations]
    for symbol, source, timescale, initial, _ in noises:
        if timescale is not None:
            # The exact transition of an Ornstein-Uhlenbeck process (Gillespie, 1996).
            kept, fresh = (by_interval(partial(f, timescale)) for f in (_share_kept, _share_fresh))
            terms[symbol] = fresh * source.variates
            changes[symbol] = kept * symbol + terms[symbol]
            equations.append(Equation(symbol, initial, ZERO))
    kick = Event((), None, tuple(changes.items()), None, False, Firing(-1, None), is_noise=True)
    sources = tuple(noise.source for noise in noises)
    fading = tuple((state, level) for state in noisy for level in white.fading_levels(state))
    record = Noises(sources, intervals, is_last, tuple(terms.items()), fading, key.stream(_FIRST_STREAM))
    (count,) = substitute([intervals.kicks], {KICKS_IN_AN_INTERVAL: ONE})
    cause = f"the noise takes {{}} steps, of dt or of a quarter of its timescale, and the limit is {limits.MAX_STEPS:,}"
    check = Check(~(count > limits.MAX_STEPS), place, cause, "Lengthen them.", (count,))
    problem = problem._replace(equations=tuple(equations), records=(*problem.records, kick, record))
    return problem, [*(own for noise in noises for own in noise.checks), check]


def _share_kept(timescale: Node, h: Node) -> Node:
    return EXP(-h / timescale)


def _share_fresh(timescale: Node, h: Node) -> Node:
    return SQRT(-EXPM1(-2 * h / timescale))
