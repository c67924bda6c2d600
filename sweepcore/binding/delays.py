"""Binds the calls of `delay`, and turns a program's delays into the record that a kernel needs."""

from collections.abc import Callable, Iterator, Mapping

from sweepcore.base.errors import Place
from sweepcore.binding.data_reads import DataReads, Window
from sweepcore.language.checks import Check
from sweepcore.language.delays import Past, delayed, pasts_in
from sweepcore.language.graph import (
    Broadcast,
    Node,
    State,
    T,
    broadcast,
    finite,
    is_autonomous,
    is_static,
    minimum,
    space_of,
    where,
)
from sweepcore.language.noise import has_white_noise
from sweepcore.language.syntax import Expression
from sweepcore.language.traverse import Names, inherit_names, map_nodes, nodes_in, rewrite, states_in
from sweepcore.solver.mechanisms.history_window import Delays
from sweepcore.solver.stepping import SteppingProgram

_OWN_LAGS = (
    "where each label has its own lag, a sum, a selection or a matrix product within delay() can read neither t, nor "
    "another delay, nor a history that changes. Put the delay inside it, or give all labels one lag."
)


def bind_delay(
    expression: Expression, data_reads: DataReads, require: Callable[[Check], None], value: Node, lag: Node
) -> Node:
    """The graph of delay(value, lag) in an expression."""
    if not is_static(lag):
        cause = "the lag of delay() changes during a run, but it can depend on parameters alone, not on t or a state."
        raise expression.error(f"{cause} For a wait that varies, use a chain of stages.", "delay")
    if has_white_noise(value):
        raise expression.error("white noise has no value for delay() to read. Give it a timescale.", "delay")
    remedy = "It must be finite, and 0 or more."
    require(Check((lag >= 0) & finite(lag), expression.place, "the lag of delay() is {}", remedy, (lag,)))
    space = space_of(value, lag)
    lag = lag.args[0] if isinstance(lag, Broadcast) else lag
    if lag.known == 0:
        return broadcast(value, space)
    earlier = delayed(value, lag)
    data_reads.add_earlier(earlier)
    return broadcast(earlier[value], space)


def refuse_delay(expression: Expression, *_: Node) -> Node:
    """Stands in for `delay` where there is no run to read."""
    raise expression.error(
        "delay() reads a run. Put it inside a reduction, as in final(delay(x, lag)).", "delay"
    )


def history_windows(
    window: Window, histories: Mapping[Node, Node], start: Node, data_reads: DataReads
) -> Iterator[Window]:
    """The histories that a window reads, each until one lag after the `start`."""
    for past in pasts_in(window.roots) if data_reads.reads else ():
        if (history := histories.get(past.value)) is not None:
            data_reads.add_earlier(earlier := delayed(history, past.lag))
            yield Window([earlier[history]], window.begin, minimum(window.end, start + past.lag))


def with_history(
    program: SteppingProgram, histories: Mapping[Node, Node], names: Names, place: Place
) -> SteppingProgram:
    """The program with a symbol in the place of each `Past`, and with their record. `histories` are by state.

    A history that changes is written into the expressions, so that steps land on its switches as on any others.
    """
    roots = nodes_in(program)
    if not (pasts := pasts_in(roots)):
        return program
    changing = {state: history for state, history in histories.items() if not is_static(history)}
    symbols = {past: State(("past", i), past.space) for i, past in enumerate(pasts)}

    def rule(node: Node, args: list[Node]) -> Node:
        if not isinstance(node, Past):
            return node.with_args(args)
        value, symbol = node.value, symbols[node]
        names.setdefault(symbol, f"{names.get(value, 'value')}_delayed")
        if isinstance(value, State) and value not in changing:
            return symbol
        if value not in changing:
            if not (is_autonomous(value) and states_in(value).isdisjoint(changing)) or pasts_in([value]):
                raise place.error(_OWN_LAGS)
            return symbol
        earlier, ends = delayed(changing[value], node.lag), program.problem.start + node.lag
        if pasts_in(earlier.values()):
            raise place.error(_OWN_LAGS)
        return where(ends > T, earlier[changing[value]], symbol)

    new = inherit_names(names, rewrite(roots, rule, lambda x: is_static(x) or isinstance(x, Past)))
    program = map_nodes(program, new.__getitem__)
    delays = Delays(
        symbols=tuple(symbols.values()),
        values=tuple(past.value for past in pasts),
        lags=tuple(past.lag for past in pasts),
        histories=tuple(item for item in histories.items() if item[0] not in changing),
        rows=State("windows", None),
    )
    return program._replace(problem=program.problem._replace(records=(*program.problem.records, delays)))
