"""Every mechanism of the step loop, in order. A kernel has only those that its problem needs."""

from sweepcore.solver.mechanisms.crossings import Crossings
from sweepcore.solver.mechanisms.events import Timer, Triggers
from sweepcore.solver.mechanisms.history import History
from sweepcore.solver.mechanisms.kicks import Kicks
from sweepcore.solver.mechanisms.mechanism import Mechanism
from sweepcore.solver.mechanisms.saltation import Saltation
from sweepcore.solver.mechanisms.singular_times import SingularTimes
from sweepcore.solver.mechanisms.stalls import Stalls
from sweepcore.solver.mechanisms.state_checks import StateChecks
from sweepcore.solver.mechanisms.stretches import Stretches
from sweepcore.solver.mechanisms.tangent import Tangent
from sweepcore.solver.mechanisms.waits import Waits
from sweepcore.solver.mechanisms.zeno import ZenoGuard
from sweepcore.solver.reductions.reducer import Reducer

# Mechanisms are created in this order, and each hook is called in it.
MECHANISMS: list[type[Mechanism]] = [
    # A mechanism that adds states must come before the reducers, which add integrals.
    Tangent,
    # This comes before any mechanism that adds switches of its own, which have no echoes.
    History,
    StateChecks,
    Waits,
    # Events at the time of a kick follow it.
    Kicks,
    Timer,
    Triggers,
    Reducer,
    # This follows the reducers, so as to watch their integrals too.
    SingularTimes,
    Stalls,
    # Crossings must follow every mechanism that calls `System.within_segment`, so as to watch all switches.
    Crossings,
    Saltation,
    Stretches,
    # The guard must follow every mechanism that `may_pile_up`.
    ZenoGuard,
]
