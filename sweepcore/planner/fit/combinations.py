"""Refuses the searches that would need a fit where there is none."""

from sweepcore.base.errors import Place
from sweepcore.inputs.samples import Samples
from sweepcore.plan.fit import FitPlan
from sweepcore.planner.derived import Derived


def refuse_searches_between_fits(
    fit: FitPlan, derived: Derived, samples: Samples | None, place: Place
) -> None:
    """Thresholds, refining and Sobol indices run points between an axis's values, and fits are made only at those."""

    def reason(axis: str) -> str:
        return (
            f"the likelihood reads {axis}, so there is a fit at each of its values and none between them. If {axis} is "
            "a scenario, give the value under which the data arose in fit.parameters. If it is unknown, give it a prior."
        )

    for name, threshold in derived.thresholds.items():
        if threshold.axis.name in fit.grid.names:
            raise (place / "thresholds" / name / "along").error(reason(threshold.axis.name))
    for name, summary in derived.summaries.items():
        for free in summary.free.values():
            if free.dim in fit.grid.names:
                raise (place / "summaries" / name / "refine").error(reason(free.dim))
    if samples and samples.sensitivity and samples.axis.name in fit.grid.names:
        raise (place / "samples" / "sensitivity").error(reason("the samples"))
