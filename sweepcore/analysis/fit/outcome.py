"""What has come of one fit, in arrays that can be saved."""

import io
from typing import NamedTuple

import numpy as np

from sweepcore.analysis.fit.profile import LimitDoubt
from sweepcore.language.operations import Array
from sweepcore.plan.fit import FitStatus

# The statuses in the order in which they count, if several hold.
_PRECEDENCE = (
    FitStatus.no_value,
    FitStatus.runs_disagree,
    FitStatus.inaccurate,
    FitStatus.flat,
    FitStatus.few_draws,
    FitStatus.not_settled,
    FitStatus.at_edge,
    FitStatus.beside_failure,
)
_STATUS_OF_LIMIT = {
    LimitDoubt.EDGE: FitStatus.at_edge,
    LimitDoubt.UNSETTLED: FitStatus.not_settled,
    LimitDoubt.NO_VALUE: FitStatus.beside_failure,
    LimitDoubt.BETTER_FIT: FitStatus.not_settled,
}


class FitOutcome(NamedTuple):
    """One fit.

    Attributes:
        values: As (fitted values + 1, draws), with the log likelihood last. The best fit is a single draw.
        doubts: Which fitted values each `FitStatus` holds of, as (statuses, fitted values).
        counts, examples: The runs of each cause, as a `SharedLikelihood` has them.
        mixing, solver_error: The two fields of a `Mixing`, and those of a `SolverError`.
        impossible: For a fit with no value, the share of the priors' sound runs in which each data series has no chance.
        limits, limit_doubts: The profile limits of all the intervals, end to end, as (2, limits), and their `LimitDoubt`s.
    """

    values: Array
    doubts: Array
    counts: Array
    examples: Array
    mixing: Array = np.full((2, 1), np.nan)
    solver_error: Array = np.zeros(2)
    impossible: Array = np.zeros(0)
    limits: Array = np.zeros((2, 0))
    limit_doubts: Array = np.zeros((2, 0), int)

    @property
    def status(self) -> FitStatus:
        of_limits = {_STATUS_OF_LIMIT.get(doubt) for doubt in np.unique(self.limit_doubts)}
        return next((x for x in _PRECEDENCE if self.doubts[x].any() or x in of_limits), FitStatus.ok)

    def packed(self) -> bytes:
        np.savez(buffer := io.BytesIO(), *self)
        return buffer.getvalue()

    @classmethod
    def unpacked(cls, packed: bytes) -> "FitOutcome":
        return cls(*np.load(io.BytesIO(packed)).values())
