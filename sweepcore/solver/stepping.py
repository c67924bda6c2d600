"""The program that steps a problem, and its kernel: the loop over stops that every method and mechanism is fitted into."""

from collections.abc import Container
from dataclasses import replace
from typing import NamedTuple, cast

from sweepcore.backend.processor import processor
from sweepcore.codegen import refilling
from sweepcore.codegen.layout import KernelLayout, ResultShape, lay_out
from sweepcore.codegen.literals import with_literals
from sweepcore.codegen.writer import Writer
from sweepcore.language.functions import EXP
from sweepcore.language.graph import ONE, Depends, Node, is_of_time_alone, is_static
from sweepcore.language.operations import KINKS, SWITCHES
from sweepcore.language.spaces import entry_count
from sweepcore.language.traverse import Names, Rewritten, columns_of, map_nodes, nodes_in, walk
from sweepcore.solver.faults import LOOKS_CLOSER
from sweepcore.solver.mechanisms.mechanism import StepLoop
from sweepcore.solver.mechanisms.registry import MECHANISMS
from sweepcore.solver.methods.method import Stepper
from sweepcore.solver.problem import Problem, R, Reader, Reads
from sweepcore.solver.program import (
    KernelLoader,
    Run,
    Solver,
    TimingColumns,
    make_run,
)
from sweepcore.solver.reductions.reducer import Reduction
from sweepcore.solver.rerunning import RerunningSolver
from sweepcore.solver.system import System

# The memory that is counted for a delayed value. It suits some dozens of steps in a lag.
_ROWS_OF_THE_PAST = 512


def _is_expensive_function_of_a_state(node: Node) -> bool:
    return Depends.STATE in node.depends and bool(node.operation and node.operation.cost >= EXP.cost)


class SteppingProgram(NamedTuple):
    """A problem, what to compute from its solution, and the stepper that solves it, with its `settings` by name.

    `most_points` is a power of 2 that no block's size exceeds, where that is worth a narrower kernel.
    """

    problem: Problem
    reductions: tuple[Reduction, ...]
    stepper: type[Stepper]
    settings: tuple[tuple[str, Node], ...] = ()
    most_points: int | None = None

    def read(self, *when: Reads) -> list[Node]:
        """The expressions of the equations, the reductions and the records that are read in any of these ways."""
        readers: list[Reader] = [*self.problem.equations, *self.reductions, *self.problem.records]
        declared = [(reader, name, reads) for reader in readers for name, reads in reader.reads.items()]
        fields = [getattr(reader, name) for way in when for reader, name, reads in declared if reads is way]
        return nodes_in(tuple(fields))

    def with_expressions(self, when: Container[Reads], new: Rewritten) -> "SteppingProgram":
        """The program with `new` expressions in place of those that `read` gives."""

        def changed(reader: R) -> R:
            fields = {name: getattr(reader, name) for name, reads in reader.reads.items() if reads in when}
            return reader._replace(**{name: map_nodes(x, new.__getitem__) for name, x in fields.items()})

        equations, records = map(changed, self.problem.equations), map(changed, self.problem.records)
        problem = self.problem._replace(equations=tuple(equations), records=tuple(records))
        return self._replace(problem=problem, reductions=tuple(map(changed, self.reductions)))

    @property
    def integrands(self) -> list[Node]:
        """The states' rates, and then those of the integrals."""
        return self.read(Reads.AS_A_RATE)

    @property
    def stepped(self) -> list[Node]:
        """Every expression whose pulses and periods the steps must resolve."""
        return [*self.read(Reads.AS_A_RATE, Reads.WITHIN_STEPS), *self._followed_flows]

    @property
    def has_delays(self) -> bool:
        return bool(self.read(Reads.FROM_THE_PAST))

    @property
    def _followed_flows(self) -> list[Node]:
        return [flow.rate for flow in self.problem.flows] if self.stepper.follows_flows else []

    @property
    def working_rows(self) -> int:
        values = [*(e.state for e in self.problem.equations), *(r.value for r in self.reductions)]
        values += [*(flow.amount for flow in self.problem.flows), *self.read(Reads.AS_A_SHAPE)]
        # A matrix that differs between points takes more rows than any state.
        widest = max(entry_count(node.space) for node in walk(nodes_in(self)))
        entries = sum(entry_count(value.space) for value in values)
        delayed = sum(entry_count(x.space) for x in self.read(Reads.FROM_THE_PAST))
        return self.stepper.rows_per_component * entries + 4 * widest + _ROWS_OF_THE_PAST * delayed

    @property
    def values_per_point(self) -> int:
        return 0

    def solver(self, inputs: tuple[Node, ...], kernel_of: KernelLoader) -> Solver:
        def load(stepper: type[Stepper], looks_closer: bool) -> Solver | None:
            if stepper.is_stiff and self.has_delays:
                return None
            settings = (*self.settings, (LOOKS_CLOSER, ONE)) if looks_closer else self.settings
            return kernel_of(self._replace(stepper=stepper, settings=settings))

        return RerunningSolver(self.stepper, inputs, load)

    def layout(self) -> KernelLayout:
        results = tuple(ResultShape(r.space, r.length or 1) for r in self.reductions)
        registers = min(self.stepper.registers, self.stepper.most_lanes // processor().register_width)
        if any(map(_is_expensive_function_of_a_state, walk(self.integrands))):
            registers = self.stepper.registers_with_functions or registers
        if self.has_delays and not self.stepper.has_equal_steps:
            # Each lane moves through its past at its own pace, and all the others wait while one does.
            registers = 1
        layout = lay_out(nodes_in(self), results, registers, self.most_points)
        refills_lanes = self.stepper.refills_lanes and layout.is_tuned
        return replace(layout, compiles_patterns=self.stepper.is_stiff, refills_lanes=refills_lanes)

    def result_names(self, names: Names) -> list[str]:
        return [f"{r.reducer.__name__.lower()}_{names.get(r.value, '')}".rstrip("_") for r in self.reductions]

    def write(self, code: Writer) -> None:
        with code.starting_points():
            program = self._with_definitions(code)
            system = System(code, program.problem, self.stepper.higher_terms, is_stiff=self.stepper.is_stiff)
            loop = StepLoop(
                system,
                program.reductions,
                dict(program.settings),
                program._followed_flows,
                self.stepper.has_equal_steps,
            )
            for kind in MECHANISMS:
                loop.mechanisms += kind.create(loop)
            for mechanism in loop.mechanisms:
                mechanism.arrange()
            stepper = self.stepper(loop)
        for time in program.problem.breaks:
            system.clock.stop_at(time)
        with code.loop():
            with code.only(system.clock.at_stop):
                _write_stop(loop, stepper)
            code.line("# Step until some lane is at its next stop.")
            stepper.advance()
            if code.layout.refills_lanes:
                code.leave_if(refilling.IS_DUE)
        for mechanism in loop.mechanisms:
            mechanism.after_run()
        if code.layout.refills_lanes:
            code.assign({refilling.BUSY: system.clock.running})

    def _with_definitions(self, code: Writer) -> "SteppingProgram":
        """The program with the mechanisms' own symbols replaced by what they stand for in this kernel."""
        definitions: dict[Node, Node] = {}
        for kind in MECHANISMS:
            definitions |= kind.define(code, self.problem, self.stepper.higher_terms, dict(self.settings))
        if not definitions:
            return self
        roots = nodes_in(self)
        return map_nodes(self, dict(zip(roots, code.substitute(roots, definitions), strict=True)).__getitem__)


def _write_stop(loop: StepLoop, stepper: Stepper) -> None:
    """Writes what a lane does between two segments. `Mechanism` describes each phase."""
    code, clock, mechanisms = loop.system.code, loop.system.clock, loop.mechanisms
    code.line("# At a stop: events, then the switches' sides, then readings, then the next segment.")
    code.set({clock.t: clock.next_stop})
    for mechanism in reversed(mechanisms):
        mechanism.arrive()
    for mechanism in mechanisms:
        mechanism.fire_events()
    for mechanism in mechanisms:
        mechanism.check()
    clock.choose_sides()
    for mechanism in mechanisms:
        mechanism.choose_sides()
    for mechanism in mechanisms:
        mechanism.at_stop()
    clock.start_segment()
    for mechanism in mechanisms:
        mechanism.limit_segment(stepper.longest_step)
    code.leave_unless(clock.running)
    loop.system.start_segment()
    for mechanism in mechanisms:
        mechanism.after_jump(clock.t)
    stepper.start_segment()


def make_stepping_run(program: SteppingProgram, results: tuple[Node, ...], names: Names) -> Run:
    """A run that knows which axes move its stops, and whose kernel serves for other numbers in the equations."""
    timing = _timing(program)
    run = make_run(program, results, names)
    names = dict(run.names)
    program = cast(SteppingProgram, run.program)
    (problem, reductions), literals = with_literals((program.problem, program.reductions), names)
    program = program._replace(problem=problem, reductions=reductions)
    return run._replace(program=program, names=tuple(names.items()), literals=literals, timing=timing)


def _timing(program: SteppingProgram) -> TimingColumns:
    problem = program.problem
    curves = list(filter(is_of_time_alone, walk(nodes_in(program), is_static)))
    jumps = tuple(node for node in curves if node.operation in (*SWITCHES, *KINKS))
    stops = columns_of([problem.start, problem.stop, *problem.breaks, *program.read(Reads.AS_A_TIME), *jumps])
    return TimingColumns(frozenset(stops), frozenset(stops | columns_of(curves)))
