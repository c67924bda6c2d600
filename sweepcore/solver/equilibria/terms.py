"""The sizes of the terms in a model's rates, against which a residual is measured."""

from sweepcore.language.calculus import rounding_errors
from sweepcore.language.couplings import anywhere
from sweepcore.language.graph import ZERO, Node, State
from sweepcore.language.simplify import simplified
from sweepcore.solver.equilibria.problem import Role, SteadyProblem
from sweepcore.solver.equilibria.search import VANISHED, Accuracy
from sweepcore.solver.linear.jacobian import couplings_within

# A search ends within some tens of roundings of a root.
OF_RATES = Accuracy(target=2.0**-46, stated=1e-9)


def magnitude_of(symbol: Node) -> Node:
    """What stands for the magnitude that an unknown counts as."""
    return State(("magnitude", symbol), symbol.space)


def scale_of(symbol: Node) -> Node:
    """What stands for an unknown's usual size."""
    return State(("scale", symbol), symbol.space)


def own_terms(rate: Node, state: Node) -> Node:
    """The magnitudes of the terms by which each entry of a state acts on its own rate."""
    given = {**dict.fromkeys(couplings_within(rate, state.space), ZERO), state: abs(state)}
    return rounding_errors([rate], given)[0]


def without_absent(problem: SteadyProblem) -> list[Node]:
    """The rates of all the unknowns while the absent ones are 0."""
    zeros = {x.symbol: ZERO for x in problem.unknowns if x.role is Role.ABSENT}
    return list(map(simplified(problem.rates, zeros).__getitem__, problem.rates))


def measures(problem: SteadyProblem) -> tuple[list[Node], list[Node], list[Node], Node]:
    """The graphs behind the `rates`, `terms`, `own_terms` and `leaks` of a search's `Symbols`."""
    symbols = [unknown.symbol for unknown in problem.sought]
    every_rate = without_absent(problem)
    rates, of_absent = every_rate[: len(symbols)], [x for x in every_rate[len(symbols) :] if x is not ZERO]
    terms = rounding_errors(rates, {x: magnitude_of(x) for x in symbols})
    slack = rounding_errors(of_absent, {x: magnitude_of(x) + VANISHED * scale_of(x) for x in symbols})
    leaks = anywhere(~(abs(rate) <= OF_RATES.stated * x) for rate, x in zip(of_absent, slack, strict=True))
    return rates, terms, list(map(own_terms, rates, symbols)), leaks
