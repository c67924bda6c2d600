"""Takes from a stepping program the work that its results do not need, and simplifies the rest."""

from collections.abc import Callable, Collection

from sweepcore.base import limits
from sweepcore.base.errors import Place
from sweepcore.language.graph import Node, State, is_static, is_timeless
from sweepcore.language.periodic import with_periodic_switches
from sweepcore.language.simplify import regroup, specialise
from sweepcore.language.traverse import Names, Rewritten, mapped, nodes_in, pass_on, walk
from sweepcore.solver.reductions.reducer import Reads
from sweepcore.solver.stepping import SteppingProgram


def pruned(program: SteppingProgram, names: Names, place: Place) -> SteppingProgram:
    """The program as a kernel should run it. Its new nodes are added to `names`. `place` is the model's."""
    program = mapped(program, pass_on(names, specialise(nodes_in(program))).__getitem__)
    program = _without_unused_states(program)
    program = _with_rates(program, with_periodic_switches, (Reads.AS_A_RATE, Reads.WITHIN_STEPS), names)
    program = _with_rates(program, regroup, (Reads.AS_A_RATE,), names)
    if all(map(is_timeless, nodes_in((tuple(program.integrands), program.reductions)))):
        program = program._replace(problem=program.problem._replace(breaks=()))
    size = sum(not is_static(node) for node in walk(nodes_in(program)))
    if size > limits.MODEL_OPERATIONS:
        raise place.error(
            f"the equations have {size:,} operations, and the limit is {limits.MODEL_OPERATIONS:,}. "
            "Write repeated parts once, on a [network]."
        )
    return program


def _without_unused_states(program: SteppingProgram) -> SteppingProgram:
    """Without the states that no output or bound needs, and the events that then do nothing."""
    problem = program.problem
    needed: set[Node] = set()
    roots = nodes_in((program.reductions, problem.bounds, problem.shares))
    while fresh := {node for node in walk(roots) if isinstance(node, State)} - needed:
        needed |= fresh
        roots = [e.rate for e in problem.equations if e.state in fresh]
        roots += [value for event in problem.events for state, value in event.changes if state in fresh]
    equations = tuple(e for e in problem.equations if e.state in needed)
    events = [e._replace(changes=tuple(c for c in e.changes if c[0] in needed)) for e in problem.events]
    return program._replace(
        problem=problem._replace(equations=equations, events=tuple(e for e in events if e.changes))
    )


def _with_rates(
    program: SteppingProgram,
    rewrite: Callable[[list[Node]], Rewritten],
    reads: Collection[Reads],
    names: Names,
) -> SteppingProgram:
    """Rewrites the states' rates, and the values of the reductions that are read in one of these ways."""
    problem, chosen = program.problem, [r for r in program.reductions if r.reducer.reads in reads]
    new = pass_on(names, rewrite([*(e.rate for e in problem.equations), *(r.value for r in chosen)]))
    return program._replace(
        problem=problem._replace(equations=tuple(e._replace(rate=new[e.rate]) for e in problem.equations)),
        reductions=tuple(
            r._replace(value=new[r.value]) if r.reducer.reads in reads else r for r in program.reductions
        ),
    )
