"""Runs the sampler to its end, with progress and checkpoints, and again with larger populations if that is asked for."""

import time
from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from sweepcore.analysis.fit.coordinates import Coordinates
from sweepcore.analysis.fit.likelihood import SharedLikelihood
from sweepcore.analysis.fit.sampler import Sampler, State
from sweepcore.engine.checkpoints import Checkpoints

# Each attempt's populations are so many times as large as the last one's, up to the third number of members.
_ATTEMPTS, _GROWTH, _MOST_MEMBERS = 3, 3, 10_000
_SECONDS_BETWEEN_SAVES = 2.0


def members_in_a_run(fitted_values: int) -> int:
    """Enough to find a small mode, and to fit a covariance."""
    return max(500, 50 * fitted_values)


@dataclass
class Sampling:
    """The sampling of one likelihood, for so many `draws`.

    Attributes:
        saved, slot: Where the sampler's state is kept, if the run can resume.
        show: Takes a line on the progress.
        tempering_counts: The likelihood's counts of the runs that were made before it had its full power.
    """

    likelihood: SharedLikelihood
    coordinates: Coordinates
    draws: int
    seed: int
    saved: Checkpoints | None
    slot: int
    show: Callable[[str], object]

    def __post_init__(self) -> None:
        self.tempering_counts = self.likelihood.counts.copy()

    def attempts(self) -> Iterator[State]:
        """The last state of each attempt, from the one that was saved on. It has none if the priors give the data no chance."""
        first, state = 0, None
        if saved := self.saved and self.saved.load(self.slot):
            first, state, self.tempering_counts = (
                int(saved["attempt"]),
                State.unpacked(saved),
                saved["tempering_counts"],
            )
            self.likelihood.counts, self.likelihood.examples = saved["counts"], saved["examples"]
        for attempt in range(first, _ATTEMPTS):
            if (members := members_in_a_run(len(self.coordinates)) * _GROWTH**attempt) > _MOST_MEMBERS:
                return
            sampler = Sampler(self.likelihood, self.coordinates, members, self.draws, self.seed)
            if (state := state or sampler.start()) is None:
                return
            yield self._finished(sampler, state, attempt)
            state = None

    def _finished(self, sampler: Sampler, state: State, attempt: int) -> State:
        likelihood, saved_at = self.likelihood, time.monotonic()
        while not state.is_done:
            if state.power < 1:
                self.tempering_counts = likelihood.counts.copy()
            state = sampler.advance(state)
            again = f"attempt {attempt + 1}, " if attempt else ""
            tempering = f"likelihood at the power {state.power:.2g} of 1"
            stage = tempering if state.power < 1 else f"{state.filled / state.kept.shape[-1]:.0%} drawn"
            self.show(f"{again}stage {state.stage - 1}, {stage}, {likelihood.counts.sum():,} runs")
            if self.saved and time.monotonic() - saved_at >= _SECONDS_BETWEEN_SAVES:
                counts = {"counts": likelihood.counts, "tempering_counts": self.tempering_counts}
                others = {"examples": likelihood.examples, "attempt": np.array(attempt)}
                self.saved.save(self.slot, state.packed() | counts | others)
                saved_at = time.monotonic()
        return state
