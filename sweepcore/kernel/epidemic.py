"""R0, the growth rate and the final size of the metapopulation SIR, without stepping.

With B = diag(beta) C, the mixing matrix C is symmetric unless `contact` is a full table. Every problem
here then has a symmetric form that conjugate gradients solve with products by C alone, so the cost
grows with the edges.
"""

from sweepcore.kernel.writer import Writer, at_least
from sweepcore.language.graph import (
    INF,
    ONE,
    ZERO,
    Node,
    call,
    equal,
    largest,
    maximum,
    spread,
    substitute,
    total,
    where,
)
from sweepcore.plan.faults import Cause
from sweepcore.plan.program import Epidemic

NEWTON_PASSES = 200
# Newton's error after a correction is about the correction's square.
SMALL_CORRECTION = 1e-9
NEGLIGIBLE = 1e-60
_ROUNDING = 2e-14
_RESIDUAL = 1e-10


def _sqrt(x: Node) -> Node:
    return call("sqrt", x)


def _ratio(a: Node, b: Node) -> Node:
    return where(b > 0, a / b, 0)


class Solver:
    def __init__(self, code: Writer, program: Epidemic) -> None:
        self.code, self.program, self.space = code, program, program.probe.space
        assert self.space
        self.most_products = 1000 + 10 * self.space.size
        self.susceptible = program.population - program.seeds
        self.live = code.variable("live", equal(code.cause, Cause.NONE))

    def mixed(self, x: Node) -> Node:
        return substitute([self.program.exposure], {self.program.probe: spread(x, self.space)})[0]

    def pressure(self, size: Node) -> Node:
        """θ, for these final sizes."""
        return self.program.beta * self.mixed(size / self.program.gamma)

    def size(self, theta: Node) -> Node:
        return self.program.seeds - self.susceptible * call("expm1", -theta)

    def _give_up(self, unfinished: Node) -> None:
        self.code.set({self.code.cause: Cause.UNSOLVED}, only=unfinished & self.live)

    def iterated(self, passes: Node) -> Node:
        """The thesis's own iteration, from one case in every patch."""
        code = self.code
        size, left = (
            code.variable("size", ONE, self.space),
            code.variable("left", where(self.live, passes, 0)),
        )
        with code.loop():
            code.leave_unless(left > 0)
            code.set({size: self.size(self.pressure(size)), left: left - 1}, only=left > 0)
        return size

    def _most_pressure(self) -> Node:
        """θ if everybody within the infection's reach were infected: above the solution, and 0 beyond reach."""
        code, program = self.code, self.program
        infected = code.variable("infected", program.sources, self.space)
        with code.loop():
            theta = code.variable("theta", self.pressure(where(infected, program.population, 0)), self.space)
            fresh = (theta > 0) & (program.population > 0) & ~infected & self.live
            code.leave_unless(fresh)
            code.set({infected: infected | fresh})
        return theta

    def theta(self) -> Node:
        """Newton's method on θ = B Z(θ) / gamma. The map is concave, so from above it falls to the true root."""
        code, program = self.code, self.program
        theta = self._most_pressure()
        reached = code.variable("reached", theta > 0)
        active = code.variable("active", self.live)
        with code.loop(f"for newton in range({NEWTON_PASSES})"):
            code.leave_unless(active)
            excess = theta - self.pressure(self.size(theta))
            # Rounding in the large patches would drown what is left to do in the small ones.
            excess = code.variable("excess", where(abs(excess) <= _ROUNDING * theta, 0, excess))
            gain = where(reached, self.susceptible * call("exp", -theta) / program.gamma, 0)
            correction, solved = self._solve(
                code.variable("weight", _sqrt(gain * program.beta)), excess, active
            )
            small = abs(correction) <= SMALL_CORRECTION * theta + NEGLIGIBLE
            unsettled = largest(~small) | ~solved
            code.set({theta: maximum(theta - correction, 0), active: unsettled}, only=active)
        self._give_up(active)
        return theta

    def _solve(self, weight: Node, right: Node, wanted: Node) -> tuple[Node, Node]:
        """Solves δ - beta C (w² δ / beta) = right, as y - w C (w y) = w right / beta with y = w δ / beta."""
        code, beta = self.code, self.program.beta
        residual = code.variable("residual", _ratio(weight * right, beta))
        direction, y = code.variable("direction", residual), code.variable("y", ZERO, self.space)
        norm = code.variable("norm", total(residual * residual))
        goal = code.variable("goal", norm * _RESIDUAL**2)
        active = code.variable("solving", wanted & (norm > 0))
        with code.loop(f"for product in range({self.most_products})"):
            code.leave_unless(active)
            image = direction - weight * self.mixed(weight * direction)
            length = norm / total(direction * image)
            rest = residual - length * image
            less = total(rest * rest)
            values = {y: y + length * direction, residual: rest, direction: rest + less / norm * direction}
            code.set(values | {norm: less, active: less > goal}, only=active)
        return code.variable("correction", right + beta * self.mixed(weight * y)), norm <= goal

    def eigenvalue(self, square: Node, shift: Node) -> Node:
        """The largest eigenvalue of w C w - diag(shift), where w² = square.

        Conjugate gradients on the Rayleigh quotient, with an exact search in each plane. The start, w, is
        positive in every part of the network, and exact where all patches share their rates.
        """
        code = self.code
        weight = code.variable("weight", _sqrt(square), self.space)

        def image(x: Node) -> Node:
            return weight * self.mixed(weight * x) - shift * x

        x = code.variable("x", _ratio(weight, _sqrt(total(weight * weight))))
        ax, direction = code.variable("ax", image(x)), code.variable("direction", ZERO, self.space)
        previous, norm = code.variable("previous", ZERO, self.space), code.variable("norm", INF)
        active = code.variable("active", self.live)
        with code.loop(f"for product in range({self.most_products})"):
            quotient = code.variable("quotient", total(x * ax))
            residual = code.variable("residual", ax - quotient * x)
            less = code.variable("less", total(residual * residual))
            code.set({active: active & ~(_sqrt(less) <= _RESIDUAL * (abs(quotient) + largest(shift)))})
            code.leave_unless(active)
            search = residual + at_least(0, total(residual * (residual - previous)) / norm) * direction
            search = code.variable("search", search - total(search * x) * x)
            unit = search / _sqrt(total(search * search))
            moved = image(unit)
            coupling, gap = total(unit * residual), 0.5 * (quotient - total(unit * moved))
            radius = _sqrt(gap * gap + coupling * coupling)
            keep, turn = where(gap > 0, gap + radius, coupling), where(gap > 0, coupling, radius - gap)
            scale = where(keep < 0, -1, 1) / _sqrt(keep * keep + turn * turn)
            values = {x: scale * (keep * x + turn * unit), ax: scale * (keep * ax + turn * moved)}
            code.set(values | {direction: search, previous: residual, norm: less}, only=active)
        self._give_up(active)
        # A patch of no weight is an eigenvector that the start leaves out.
        return maximum(
            where(largest(weight) > 0, quotient, -INF), largest(where(weight > 0, -INF, ZERO - shift))
        )


def write(code: Writer, program: Epidemic) -> None:
    solver = Solver(code, program)
    contacts = program.population * program.beta
    for index, reduction in enumerate(program.reductions):
        match reduction.kind:
            case "R0":
                value = solver.eigenvalue(contacts / program.gamma, ZERO)
            case "growth_rate":
                value = solver.eigenvalue(contacts, program.gamma)
            case "theta":
                value = solver.theta()
            case _:
                value = solver.iterated(reduction.end)
        code.set({code.result(index): value})
