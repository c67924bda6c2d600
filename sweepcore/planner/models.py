"""The pass that binds the whole model, at the point and in its baseline, whatever the outputs ask for."""

from typing import NamedTuple

from sweepcore.binding.context import Context
from sweepcore.binding.scope import Scope
from sweepcore.binding.whole_model import bind_whole_model
from sweepcore.language.graph import Scenario
from sweepcore.planner.computation import Computation
from sweepcore.planner.registry import COMPUTATIONS


class BoundModel(NamedTuple):
    """A model in one scenario, with the computations that the sweep has."""

    scope: Scope
    computations: tuple[Computation, ...]


def bind_models(context: Context) -> tuple[BoundModel, BoundModel | None]:
    """The model at the point, and in the baseline if the sweep has one."""
    point = bind_model(Scope(context, Scenario.POINT, {}))
    if not (values := context.sweep.tables.baseline):
        return point, None
    return point, bind_model(
        point.scope.with_parameters(values, context.sweep.place / "baseline", Scenario.BASELINE)
    )


def bind_model(scope: Scope) -> BoundModel:
    dynamics = bind_whole_model(scope)
    computations = tuple(kind(scope, dynamics) for kind in COMPUTATIONS if kind.is_in(scope.context.sweep))
    return BoundModel(scope, computations)
