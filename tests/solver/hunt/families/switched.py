"""The models of `random_models`, with their points along an axis, in patches or in the labels of a group."""

from contextlib import suppress

import numpy as np

from tests.solver.hunt.case import Case, UndecidedError
from tests.solver.hunt.random_models import STOP, random_model
from tests.solver.hunt.reference import Reference

VALUES = [0, 0.35, 0.7, 1]
# Enough patches or labels for a kernel to loop over them.
COPIES = 12


def switched(seed):
    model = random_model(seed)
    tables, at_threshold = model.tables(), {}

    def right(p):
        return Reference(model, p).outputs()

    def closer_look(p, nudge):
        """The reference can miss a brief crossing too, or be late at a slow one."""
        return [
            Reference(model, p + by, longest_step=0.01, past=1e-13).outputs() for by in (0, -nudge, nudge)
        ]

    # Patches or labels that never meet are so many runs on one clock. Eleven shares no factor with the numbers of
    # families and of steppings.
    dimension = {4: "patch", 9: "patch", 10: "kind"}.get(seed % 11, "p")
    repeated = VALUES * (COPIES // len(VALUES))
    if dimension == "patch":
        tables["network"] = {"population": [1] * COPIES, "residence": np.eye(COPIES)}
        tables["parameters"] = {"p": repeated}
    elif dimension == "kind":
        tables["model"]["groups"] = {"kind": COPIES}
        tables["model"]["parameters"]["p"] = {"by": "kind", "default": repeated}
        for state in tables["model"]["states"].values():
            state["by"] = "kind"
    else:
        tables["axes"] = {"p": VALUES}
        with suppress(UndecidedError):
            at_threshold["area"] = middle = right(0.5)["area"]
            tables["thresholds"] = {"critical": {"along": "p", "where": f"area > {middle}"}}
    return Case(
        tables,
        STOP,
        right,
        along=(dimension, VALUES),
        is_hard_for_rk4=model.is_stiff,
        times=("first",),
        closer_look=closer_look,
        at_threshold=at_threshold,
    )
