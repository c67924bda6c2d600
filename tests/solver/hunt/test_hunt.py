"""The hunt for wrong numbers: every `ok` point of a random model is held to an independent reference.

`make hunt` tries many more seeds. SEEDS=first:stop chooses them.
"""

import os
import traceback

import pytest

from tests.solver.hunt.case import POINTS
from tests.solver.hunt.families import FAMILIES, switched
from tests.solver.hunt.judge import judged

# The empty one stands for RK4 with the case's own `dt`. The number of these shares no factor with that of FAMILIES,
# so any 60 seeds in a row try each family with each stepping.
STEPPING = {
    "adaptive": {"method": "adaptive", "tolerance": 1e-9},
    "RK4 by tolerance": {"tolerance": 1e-7},
    "RK4 by dt": {},
    "stiff": {"method": "stiff", "tolerance": 1e-9},
}
LOOSE = {"method": "adaptive", "tolerance": 1e-6}
# So many seeds in a row have three or four switched models.
BATCH = 10
# A solver that flagged every point would never be wrong. So this share of the points must be ok, and checked. One
# switched model may rightly fail at all its points, so those of a batch are counted together.
FEWEST_SWITCHED = 0.75
# A seed of any other family is counted alone. Half of the points of a hazard are singular for every method.
FEWEST_OF_A_SEED = 0.5


def batches():
    """The seeds of each test."""
    if "SEEDS" in os.environ:
        seeds = range(*map(int, os.environ["SEEDS"].split(":")))
        return [tuple(seeds[i : i + BATCH]) for i in range(0, len(seeds), BATCH)]
    # These have each family once. Seed 12 has a pulse that is far narrower than a step. Seed 198 has a point
    # that is ok only once its alarm of instability has been cleared.
    slow = [(1, 3, 4), (6, 7, 8, 9), (11, 13, 14), (12,), (198,)]
    return [(0,), *(pytest.param(seeds, marks=pytest.mark.slow) for seeds in slow)]


def chosen(seed):
    """A seed's family, and the name of its stepping."""
    return FAMILIES[seed % len(FAMILIES)], list(STEPPING)[seed % len(STEPPING)]


def hunted(seed):
    """One seed's faults, and the share of its points that were checked or that may rightly be flagged."""
    family, stepping = chosen(seed)
    try:
        case = family(seed)
        is_refused = case.has_delays and stepping == "stiff"
        faults, checked = judged(case, LOOSE if is_refused else STEPPING[stepping])
    except Exception:
        # An error in one seed is a fault of that seed, and the rest of its batch still runs.
        faults, share = [traceback.format_exc()], 1
    else:
        share = 1 if case.is_hard_for_rk4 and "method" not in STEPPING[stepping] else checked / POINTS
    if family is not switched and share < FEWEST_OF_A_SEED:
        faults.append(f"only {share:.0%} of the points are ok")
    return [f"seed {seed} ({family.__name__}, {stepping}): {fault}" for fault in faults], share


@pytest.mark.usefixtures("tuned")
@pytest.mark.parametrize("seeds", batches(), ids=lambda seeds: "-".join(map(str, seeds)))
def test_most_points_are_ok_and_every_ok_point_is_right(seeds):
    faults, shares = [], {}
    for seed in seeds:
        found, share = hunted(seed)
        faults += found
        if chosen(seed)[0] is switched:
            shares[seed] = share
    if sum(shares.values()) < FEWEST_SWITCHED * len(shares):
        faults.append(f"too few points are ok and checked, by seed: {shares}")
    if faults:
        pytest.fail("\n".join(faults), pytrace=False)


def test_sixty_seeds_in_a_row_try_each_family_with_each_stepping():
    assert len({chosen(seed) for seed in range(60)}) == len(set(FAMILIES)) * len(STEPPING)
