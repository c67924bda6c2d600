"""A Weibull hazard from a given day. With a shape below 1 it is infinite on that day, but has a finite integral."""

import numpy as np
from scipy.special import gamma, gammainc

from tests.solver.hunt.case import POINTS, Case, log_uniform, sweep_of

STOP = 365


def hazard(seed):
    rng = np.random.default_rng(seed)
    day, s = log_uniform(rng, 5, 330), rng.uniform(50, 400)
    define = {"h": "where(t > day, k / s * ((t - day) / s)^(k - 1), 0)"}
    states = {"x": {"initial": 1, "rate": "-h * x"}}
    outputs = {"left": "final(x)", "area": "integral(x)"}
    if rng.random() < 0.5:
        outputs["lost"] = "integral(h * x)"

    def right(k):
        total = ((STOP - day) / s) ** k
        area = day + s * gamma(1 + 1 / k) * gammainc(1 / k, total)
        return {"left": np.exp(-total), "area": area, "lost": -np.expm1(-total)}

    shapes = [*rng.uniform(0.3, 1, POINTS // 2), *rng.uniform(1, 1.5, POINTS // 2)]
    tables = sweep_of({"day": day, "s": s}, states, outputs, "k", shapes, define=define)
    return Case(tables, STOP, right, dt=0.25, is_hard_for_rk4=True)
