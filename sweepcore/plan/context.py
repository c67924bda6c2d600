"""What a point and its control share: the sweep, its grid, and where each parameter is set."""

from dataclasses import dataclass, field

from sweepcore.base.errors import InputError, Place, suggest
from sweepcore.language.syntax import check_name
from sweepcore.model.model import NETWORK_NAMES
from sweepcore.network.structure import Structure
from sweepcore.plan.axes import Axis
from sweepcore.plan.grid import Grid
from sweepcore.plan.sweep import Sweep
from sweepcore.tables.reader import Reader


@dataclass
class Context:
    """What a point and its control share.

    Attributes:
        used: The names that some expression has read.
        swept: The axis that sets each swept parameter.
        given: Where the sweep sets each parameter, in an axis or in [parameters].
        fault: An error that arose within one named case, so that taking the cases apart again cannot mend it.
    """

    sweep: Sweep
    grid: Grid
    reader: Reader
    structure: Structure | None
    used: set[str] = field(default_factory=set)
    swept: dict[str, Axis] = field(default_factory=dict)
    given: dict[str, Place] = field(default_factory=dict)
    fault: InputError | None = None

    def __post_init__(self) -> None:
        place, model = self.sweep.place, self.sweep.model
        self.given = {name: place / "parameters" / name for name in self.sweep.tables.parameters}
        for axis in self.grid.axes:
            for name, at in axis.places.items():
                if name in self.swept or (name in self.given and not axis.cases):
                    raise at.error(f"{name} is also set by {self.given[name].keys}. Keep one of them.")
                self.swept[name], self.given[name] = axis, at
        controlled = {name: place / "baseline" / name for name in self.sweep.tables.baseline}
        for name, at in (controlled | self.given).items():
            check_name(name, at)
            if name in model.states or name in model.define:
                kind = "a state" if name in model.states else "defined by the model"
                raise at.error(f"{name} is {kind}, not a parameter. {suggest(name, model.parameters)}")
        for name in NETWORK_NAMES if self.structure else ():
            if name in self.names or name in controlled:
                at = (controlled | self.given).get(name, model.place)
                raise at.error(f"on a network, {name} comes from [network]. Remove or rename this {name}.")

    @property
    def names(self) -> list[str]:
        """All that the model and the sweep declare."""
        model = self.sweep.model
        return [*model.states, *model.define, *model.parameters, *self.given]

    def refuse_unused(self) -> None:
        """A name that neither the model nor any expression knows is probably misspelt."""
        known = [*self.sweep.model.parameters, *(name for name in self.given if name in self.used)]
        controlled = {name: self.sweep.place / "baseline" / name for name in self.sweep.tables.baseline}
        for name, place in (controlled | self.given).items():
            if name not in known:
                raise place.error(
                    f"the model has no parameter {name!r}, and no expression uses it. {suggest(name, known)}"
                )
