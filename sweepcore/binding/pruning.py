"""Takes from a stepping program the work that its results do not need, and simplifies the rest.

Each record says what it reads and which part of it is needed, so a new kind of record needs no change here.
"""

from typing import Any

from sweepcore.base import limits
from sweepcore.base.errors import Place
from sweepcore.language.functions import MOD
from sweepcore.language.graph import Node, State, is_autonomous, is_static
from sweepcore.language.periodic import with_periodic_switches
from sweepcore.language.pulses import time_scales
from sweepcore.language.simplify import regroup, specialise, with_floors_for_remainders
from sweepcore.language.spaces import refuse_large_space
from sweepcore.language.traverse import Names, inherit_names, map_nodes, nodes_in, walk
from sweepcore.solver.mechanisms.stretches import Pulses
from sweepcore.solver.problem import Firing, Flow, Reads
from sweepcore.solver.stepping import SteppingProgram


def pruned(program: SteppingProgram, names: Names, place: Place) -> SteppingProgram:
    """The program as a kernel should run it. Its new nodes are added to `names`. `place` is the model's."""
    program = map_nodes(program, inherit_names(names, specialise(nodes_in(program))).__getitem__)
    program = _without_unused_states(program)
    program = _without_remainders(program, names)
    when = Reads.AS_A_RATE, Reads.WITHIN_STEPS
    periodic = inherit_names(names, with_periodic_switches(program.read(*when)))
    program = program.with_expressions(when, periodic)
    rates = {equation.state: equation.rate for equation in program.problem.equations}
    # A value of the past moves as a state does.
    rates |= {symbol: symbol for symbol in program.read(Reads.FROM_THE_PAST)}
    scales = time_scales(program.stepped, rates, program.problem.start, program.problem.stop)
    program = program.with_expressions([Reads.AS_A_RATE], inherit_names(names, regroup(program.integrands)))
    program = _with_problem(program, flows=_simpler_flows(program.problem.flows, names))
    if program.problem.breaks and not _reads_the_time(program):
        program = _with_problem(program, breaks=())
    _refuse_large_program(program, place)
    if scales is None:
        return program
    return _with_problem(program, records=(*program.problem.records, Pulses(scales)))


def _refuse_large_program(program: SteppingProgram, place: Place) -> None:
    changing = [node for node in walk(nodes_in(program), is_static) if not is_static(node)]
    if (size := len(changing)) > limits.MAX_MODEL_OPERATIONS:
        cause = f"the equations have {size:,} operations, and the limit is {limits.MAX_MODEL_OPERATIONS:,}."
        raise place.error(f"{cause} Write repeated parts once, with groups or on a [network].")
    for node in changing:
        refuse_large_space(node.space, limits.MAX_COMPUTED_ENTRIES, place)


def _with_problem(program: SteppingProgram, **fields: Any) -> SteppingProgram:
    return program._replace(problem=program.problem._replace(**fields))


def _without_unused_states(program: SteppingProgram) -> SteppingProgram:
    """The program without the states that no reduction or record needs, and the records that then do nothing."""
    problem = program.problem
    needed: set[Node] = set()
    # Every flow stays, or the random numbers would fall otherwise.
    roots = nodes_in((program.reductions, tuple((f.rate, f.needs) for f in problem.flows)))
    while True:
        parts = (record.pruned(needed) for record in problem.records)
        records = tuple(part for part in parts if part is not None)
        read = walk([*roots, *nodes_in(records)], is_static)
        fresh = {node for node in read if isinstance(node, State | Firing)} - needed
        if not fresh:
            break
        needed |= fresh
        roots = [e.rate for e in problem.equations if e.state in fresh]
    equations = tuple(e for e in problem.equations if e.state in needed)
    flows = tuple(f._replace(changes=tuple(x for x in f.changes if x[0] in needed)) for f in problem.flows)
    return _with_problem(program, equations=equations, records=records, flows=flows)


def _without_remainders(program: SteppingProgram, names: Names) -> SteppingProgram:
    """Writes `mod` with a floor, which is a switch. A remainder of states that is only read at stops stays exact."""
    roots = nodes_in(program)
    if all(node.operation is not MOD for node in walk(roots, is_static)):
        return program
    floored = inherit_names(names, with_floors_for_remainders(roots, is_autonomous))
    program = map_nodes(program, floored.__getitem__)
    between_stops = program.read(Reads.AS_A_RATE, Reads.WITHIN_STEPS, Reads.AFTER_STEPS)
    between_stops += [flow.rate for flow in program.problem.flows]
    new = inherit_names(names, with_floors_for_remainders(between_stops))
    return map_nodes(program, lambda node: new.get(node, node))


def _simpler_flows(flows: tuple[Flow, ...], names: Names) -> tuple[Flow, ...]:
    """Rewrites the flows' rates apart from all else, so that no output changes how they round.

    A rate that changes in time is not regrouped, which could repeat a factor and so loosen the rate's bounds.
    """
    rates = [flow.rate for flow in flows]
    new = inherit_names(names, with_periodic_switches(rates) | regroup(list(filter(is_autonomous, rates))))
    return tuple(flow._replace(rate=new[flow.rate]) for flow in flows)


def _reads_the_time(program: SteppingProgram) -> bool:
    """Whether t appears in a stepped expression, a reduction, an event's condition or a flow."""
    conditions = tuple(event.condition for event in program.problem.events)
    roots = nodes_in((*program.stepped, program.reductions, conditions, program.problem.flows))
    return not all(map(is_autonomous, roots))
