"""How outputs ask a computation for results, and the record of what they have asked."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from sweepcore.base.dimensions import Dimension
from sweepcore.base.errors import InputError
from sweepcore.binding.scope import Scope
from sweepcore.language import operations as op
from sweepcore.language.checks import Check
from sweepcore.language.couplings import Aggregate, Gather
from sweepcore.language.graph import ZERO, Node, Result
from sweepcore.language.operations import Array
from sweepcore.language.spaces import Space
from sweepcore.language.syntax import Expression, UnboundName
from sweepcore.language.traverse import walk
from sweepcore.model.definition import BUILT_IN_NAMES
from sweepcore.plan.plan import Remark
from sweepcore.solver.reductions.changes import CHANGE

_KEEP_UNITS = (op.ADD, op.SUBTRACT, op.NEGATE, *op.KINKS, CHANGE)


class ResultTraits(NamedTuple):
    """What the planner needs to know of a result, whichever computation gives it.

    Attributes:
        space: The patches and groups that it has an entry for.
        along: The further dimension that it lies along, if any, which has these `labels`.
        operand: The expression of the model that it is taken of, if any.
        may_be_missing: Whether NaN is an answer.
        is_random: Whether chance has a part in it.
        missing_means: What figures say of such a NaN, if they should not say that something was never reached.
    """

    space: Space | None = None
    along: Dimension | None = None
    labels: Array = np.empty(0)
    operand: Node = ZERO
    may_be_missing: bool = False
    is_random: bool = False
    missing_means: str = ""


@dataclass
class Requests:
    """What the outputs ask of one computation in one scenario, in the order in which they first mention it.

    Attributes:
        values: The graph of each of the computation's names that they use.
        results: The node that stands for the result of each request, which is in the computation's own terms.
        checks: What the uses require of a point.
        notes: What the user should know about the uses.
        remarks: What the user should be warned of at some points.
        scopes: For each part of the computation that binds the model anew, the scope in which the uses were bound.
        initial_values: The states' values that another computation gives for the start of a run.
    """

    values: dict[str, Node] = field(default_factory=dict)
    results: dict[Any, Node] = field(default_factory=dict)
    checks: list[Check] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    remarks: list[Remark] = field(default_factory=list)
    scopes: dict[str, Scope] = field(default_factory=dict)
    initial_values: dict[Node, Node] = field(default_factory=dict)


@dataclass
class Results:
    """What is known of the results of all computations, in both scenarios.

    Attributes:
        units: The units of the states, and of the values of functions that keep them.
        labels: The labels of each dimension that some result lies along.
    """

    units: dict[Node, str]
    traits: dict[Result, ResultTraits] = field(default_factory=dict)
    labels: dict[Dimension, Array] = field(default_factory=dict)

    def traits_in(self, root: Node) -> list[ResultTraits]:
        """The traits of the results that a graph reads."""
        return [self.traits[node] for node in walk([root]) if isinstance(node, Result)]

    def units_of(self, root: Node) -> str:
        """The units of a sum or difference whose terms all have the same known units, and otherwise ""."""

        def is_term(node: Node) -> bool:
            keeps_units = node.operation in _KEEP_UNITS or isinstance(node, Aggregate | Gather)
            return node in self.units or not keeps_units

        found = {self.units.get(node, "") for node in walk([root], is_term) if is_term(node)}
        return found.pop() if len(found) == 1 else ""


class Use(NamedTuple):
    """One use of a computation's `name` or function, in the `expression` of an output or a threshold."""

    name: str
    expression: Expression
    scope: Scope
    requests: Requests
    results: Results

    def error(self, message: str) -> InputError:
        """An error that points at this use."""
        return self.expression.error(message, self.name)

    def require(self, *checks: Check) -> None:
        """Makes a point invalid unless it passes these checks."""
        self.requests.checks += checks

    def result(self, request: object, traits: ResultTraits) -> Node:
        """The node that stands for a request's result. Equal requests share one."""
        requested, scenario = self.requests.results, self.scope.scenario
        if request not in requested:
            if traits.along:
                self._add_dimension(traits.along, traits.labels)
            index = 1 + sum(result.scenario is scenario for result in self.results.traits)
            requested[request] = result = Result(scenario, index, traits.space, traits.along)
            self.results.traits[result] = traits
        return requested[request]

    def _add_dimension(self, dimension: Dimension, labels: Array) -> None:
        context = self.scope.context
        # A dimension without a kind has a reserved name.
        if dimension.kind and dimension.name in (*context.grid.names, *context.dimensions.dims):
            message = f"{self.name} makes a dimension called {dimension.name}. Rename the axis or group of that name."
            raise self.error(message)
        if not np.array_equal(self.results.labels.setdefault(dimension, labels), labels):
            raise self.error(f"{dimension.description} differ elsewhere in this sweep. Make them the same.")

    def refuse_outputs_in(self, parts: Iterable[Node]) -> None:
        """Refuses the name of an output within parsed arguments that are in the model's names."""
        context = self.scope.context
        own = *context.names, *context.dimensions.dims, *self.scope.changing_names
        for name in (node.name for node in walk(parts) if isinstance(node, UnboundName)):
            is_output = name in context.sweep.outputs
            if is_output and name not in (*own, *BUILT_IN_NAMES):
                message = f"inside {self.name}() names are the model's, and {name} is an output."
                raise self.expression.error(message, name)
