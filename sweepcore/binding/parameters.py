"""A sweep's parameters: where each is set, what is declared of it, and the checks of its name and its range."""

from collections.abc import Collection, Iterator, Sequence

from sweepcore.base.errors import Place, suggest
from sweepcore.inputs.axes import Axis
from sweepcore.inputs.fit import Fit
from sweepcore.inputs.grid import Grid
from sweepcore.inputs.sweep import Sweep
from sweepcore.language.checks import Check
from sweepcore.language.graph import Broadcast, Column, Constant, FixedMatrix, Node, equal, where
from sweepcore.language.syntax import check_name
from sweepcore.model.definition import NETWORK_NAMES, Parameter, declares_dimensions, read_parameter

_LARGEST_DENSE = 10**5
_UNDECLARED = Parameter(by=[])


class Declarations:
    """The parameters of a sweep. One that is set twice is refused, but a named case may override [parameters].

    Attributes:
        swept: The axis that sets each swept parameter.
        given: Where the sweep sets each parameter, in an axis, by a prior or in [parameters].
        changed: Where [baseline], an equilibrium or a fit sets each of its parameters.
    """

    def __init__(self, sweep: Sweep, grid: Grid, fit: Fit | None) -> None:
        self.sweep = sweep
        self.changed = {
            name: x.place / "parameters" / name for x in sweep.equilibria.values() for name in x.parameters
        }
        self.changed |= {name: sweep.place / "baseline" / name for name in sweep.tables.baseline}
        self.swept: dict[str, Axis] = {}
        self.given = {name: sweep.place / "parameters" / name for name in sweep.tables.parameters}
        for axis in grid.axes:
            for name, place in axis.places.items():
                if name in self.swept or (name in self.given and not axis.cases):
                    remedy = "Keep one of them."
                    # --set cannot take one key away, so "keep one" is no help on the command line.
                    if axis.is_plain and name not in self.swept:
                        remedy += (
                            f" To run a single value, give the axis a list of one, as in --set 'axes.{name}=[VALUE]', "
                            f"in place of parameters.{name}. Or remove all the axes with --set 'axes={{}}'."
                        )
                    raise place.error(f"{name} is also set by {self.given[name].keys}. {remedy}")
                self.swept[name] = axis
                self.given[name] = place
        if fit:
            self._add_fit(fit, {axis.name for axis in grid.axes if axis.cases})

    def _add_fit(self, fit: Fit, case_axes: Collection[str]) -> None:
        """A fitted parameter may be declared in [parameters], for the sake of its `by`, but is given no value there."""
        self.changed |= {x: fit.place / "parameters" / x for x in fit.parameters if x not in case_axes}
        for name, prior in fit.priors.items():
            if name in self.swept or (
                name in self.given and not declares_dimensions(self.sweep.tables.parameters[name])
            ):
                remedy = "A fit needs no starting value. Keep one of them."
                raise prior.place.error(f"{name} is also set by {self.given[name].keys}. {remedy}")
            self.given[name] = prior.place

    def declaration(self, name: str) -> tuple[Parameter, Place]:
        """What is declared of a parameter, and where. The sweep may give it dimensions that the model has not."""
        declared = self.sweep.model.parameters.get(name, _UNDECLARED)
        if declares_dimensions(raw := self.sweep.tables.parameters.get(name)):
            place = self.sweep.place / "parameters" / name
            own = read_parameter(raw, place)
            return declared.model_copy(update={key: getattr(own, key) for key in own.model_fields_set}), place
        return declared, self.sweep.model.place / "parameters" / name

    def written(self, name: str, axis: Axis | None = None, position: int = 0) -> tuple[object, Place]:
        """A parameter as it was written, and where: in one case of an axis, in [parameters] or in the model."""
        sweep = self.sweep
        if axis and name in axis.cases[position]:
            return axis.cases[position][name], sweep.place / "axes" / axis.name / axis.labels[position] / name
        if name in sweep.tables.parameters and not declares_dimensions(sweep.tables.parameters[name]):
            return sweep.tables.parameters[name], sweep.place / "parameters" / name
        declaration, place = self.declaration(name)
        if declaration.default is None:
            place = self.given.get(name, sweep.place / "parameters" / name)
            raise place.error(f"{name} has no default. Give it a value in [parameters], or in every case.")
        return declaration.default, place

    def refuse_clashes(self, groups: Collection[str], data: Collection[str]) -> None:
        """Refuses a name that has two meanings among the parameters, the model, the groups and the data series."""
        sweep, model = self.sweep, self.sweep.model
        places = {**self.changed, **self.given}
        kinds: dict[str, Collection[str]]
        kinds = {"a state": model.states, "a flow": model.flows, "defined by the model": model.define}
        kinds["a noise"] = model.noise
        for name, place in places.items():
            check_name(name, place)
            for kind, names in kinds.items():
                if name in names:
                    raise place.error(f"{name} is {kind}, not a parameter. {suggest(name, model.parameters)}")
        taken = {*model.declared_names, *places}
        for name in NETWORK_NAMES:
            if name in taken and sweep.tables.network is not None:
                message = f"on a network, {name} comes from [network]. Remove or rename this {name}."
                raise places.get(name, model.place).error(message)
        for name in (x for x in data if x in sweep.equilibria):
            raise sweep.equilibria[name].place.error(f"a data series is called {name}. Rename one of them.")
        for name in (*groups, *data):
            if name in taken or (name in groups and name in data):
                kind, table = ("data series", "data") if name in data else ("group", "groups")
                message = f"{name} is the name of a {kind}, and of something else in the model or the sweep. Rename one of them."
                raise (sweep.place / table / name).error(message)

    def refuse_unused(self, used: Collection[str]) -> None:
        """Refuses a parameter that the model does not declare and no expression has `used`: it is probably misspelt."""
        known = [*self.sweep.model.parameters, *(name for name in self.given if name in used)]
        for name, place in {**self.changed, **self.given}.items():
            if name not in known:
                is_chance = name in ("seed", "replicate", "replicates")
                hint = "For random runs, use [replicates]." if is_chance else suggest(name, known)
                raise place.error(f"the model has no parameter {name!r}, and no expression uses it. {hint}")


def by_case(axis: Axis, options: Sequence[Node]) -> Node:
    """At each point, the option of that point's case."""
    node = options[0]
    for position, option in enumerate(options[1:], 1):
        node = where(equal(Column(axis.index), position), option, node)
    return node


def range_checks(name: str, node: Node, declaration: Parameter, place: Place) -> Iterator[Check]:
    """The checks that a parameter's value is a number and within its bounds. Of a large matrix, only the extremes."""
    if isinstance(node, Broadcast):
        node = node.args[0]
    if isinstance(node, FixedMatrix) and node.space.size > _LARGEST_DENSE:
        for extreme in (node.csr.min(), node.csr.max()):
            yield from range_checks(name, Constant(name, float(extreme)), declaration, place)
        return
    yield Check(equal(node, node), place, f"{name} is not a number", "Check its expression.")
    for bound, side in ((declaration.min, "least"), (declaration.max, "most")):
        if bound is not None:
            # A computed value may pass its bound by rounding.
            excess = node - bound if side == "most" else bound - node
            holds = ~(excess > (1e-12 * max(abs(bound), 1) if node.args else 0))
            remedy = f"It must be at {side} {bound:g}."
            yield Check(holds, place, f"{name} is {{}}", remedy, (node,), fatal=True)
