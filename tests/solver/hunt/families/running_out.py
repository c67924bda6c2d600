"""A stock U that is used at a steady rate, until a saturating term stops that just short of 0."""

import numpy as np
from scipy.special import wrightomega

from tests.solver.hunt.case import POINTS, Case, log_uniform, pick, sweep_of, unit


def first_order(K, demand):
    """What U / (K + U) leaves of a stock of 1 after a total demand, and the integral of U over that demand."""
    left = K * wrightomega((1 - demand) / K - np.log(K)).real
    return left, K * (1 - left) + (1 - left**2) / 2


def second_order(K, demand):
    """The same for U^2 / (K^2 + U^2)."""
    b = 1 - K**2 - demand
    root = np.hypot(b, 2 * K)
    left = (b + root) / 2 if b > 0 else 2 * K**2 / (root - b)
    return left, (1 - left**2) / 2 - K**2 * np.log(left)


def running_out(seed):
    rng = np.random.default_rng(seed)
    N, stop = pick(rng, [1, 1e6, unit(rng)]), rng.uniform(20, 400)
    # A far smaller K is a common way to write a hard stop.
    K = log_uniform(rng, *pick(rng, [(1e-6, 1e-1), (1e-6, 1e-1), (1e-12, 1e-6)]))
    term, solution, half = pick(
        rng,
        [
            ("U / (K + U)", first_order, 0.5 + K * np.log(2)),
            ("U^2 / (K^2 + U^2)", second_order, 0.5 + K**2),
        ],
    )
    if rng.random() < 0.6:
        states, define = {"V": {"initial": 0, "rate": f"d * N * {term}"}}, {"U": "N - V"}
    else:
        states, define = {"U": {"initial": "N", "rate": f"-d * N * {term}"}}, {}
    outputs = {
        "used": "1 - final(U) / N",
        "most": "1 - trough(U) / N",
        "area": "integral(U) / N",
        "half": "first_time(U < N / 2)",
    }

    # An integral of U has a corner where the stock runs out, which shortens the steps there and can hide a leap.
    if rng.random() < 0.6:
        outputs = {"used": outputs["used"]}

    def right(d):
        left, area = solution(K, d * stop)
        return {"used": 1 - left, "most": 1 - left, "area": area / d, "half": half / d}

    rates = rng.uniform(1.2, 8, POINTS) / stop
    tables = sweep_of({"N": N, "K": K * N}, states, outputs, "d", rates, define=define)
    return Case(tables, stop, right, dt=stop / 500, is_hard_for_rk4=True, times=("half",))
