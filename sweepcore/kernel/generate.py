"""A program becomes the source of one kernel, which runs tile after tile of points."""

from sweepcore.kernel import epidemic
from sweepcore.kernel.clock import Clock, Timer
from sweepcore.kernel.dop853 import DormandPrince
from sweepcore.kernel.layout import Layout
from sweepcore.kernel.reductions import reducers
from sweepcore.kernel.rk4 import RK4
from sweepcore.kernel.system import System
from sweepcore.kernel.writer import Source, Writer
from sweepcore.language.graph import nodes_in, walk
from sweepcore.plan.program import Program, Stepping


def generate(program: Program, layout: Layout) -> Source:
    code = Writer(layout)
    if isinstance(program, Stepping):
        _step(code, program)
    else:
        epidemic.write(code, program)
    return code.source([node for node in walk(nodes_in(program)) if node.op == "input"])


def _step(code: Writer, program: Stepping) -> None:
    clock = Clock(code, program)
    system = System(code, clock, program)
    timers = [Timer(code, clock, event) for event in program.events]
    observers = reducers(system)
    stepper = (RK4 if program.method == "rk4" else DormandPrince)(system, observers)
    variables = {state.symbol: state.value for state in system.states}
    for time in program.breaks:
        clock.stop_at(time)

    with code.loop():
        with code.only(clock.arrived):
            code.line("# At a stop: events, then readings, then the next segment.")
            code.set({clock.t: clock.target})
            if timers:
                system.measure()
            for timer in timers:
                with code.when(timer.due):
                    changes = {variables[state]: system.now(value) for state, value in timer.event.changes}
                    code.set(changes | timer.advanced(), only=timer.due)
            system.check()
            for observer in observers:
                observer.at_stop()
            clock.depart()
            code.leave_unless(clock.live)
            system.begin()
            for observer in observers:
                observer.on_departure()
            stepper.depart()
        code.line("# Step until some lane is at its next stop.")
        stepper.advance()
