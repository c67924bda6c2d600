"""The kinds of computation. Their runs are made in this order, and a point gets the cause of the first that fails."""

from sweepcore.planner.computation import Computation
from sweepcore.planner.epidemic.computation import Epidemic
from sweepcore.planner.equilibria.computation import Equilibria
from sweepcore.planner.reproduction.computation import Reproduction
from sweepcore.planner.stepping.computation import Stepping

COMPUTATIONS: list[type[Computation]] = [Epidemic, Reproduction, Equilibria, Stepping]
