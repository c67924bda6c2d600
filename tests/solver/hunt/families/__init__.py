"""The families of random models. Each is a function that makes a `Case` from a seed."""

from tests.solver.hunt.families.cycles import cycles
from tests.solver.hunt.families.delayed import delayed
from tests.solver.hunt.families.hazard import hazard
from tests.solver.hunt.families.hopf import hopf
from tests.solver.hunt.families.invasion import invasion
from tests.solver.hunt.families.leaders import leaders
from tests.solver.hunt.families.outbreak import outbreak
from tests.solver.hunt.families.running_out import running_out
from tests.solver.hunt.families.stiff import stiff
from tests.solver.hunt.families.switched import switched
from tests.solver.hunt.families.units import units

# Seeds take these in turn. Switched models vary the most, and have one seed in three.
FAMILIES = [
    *(switched, running_out, switched, hopf, hazard),
    *(switched, units, delayed, leaders, outbreak),
    *(switched, stiff, switched, cycles, invasion),
]
