"""Models whose states are in very different units. Each output is divided by its unit again."""

import numpy as np
from scipy.optimize import brentq

from tests.solver.hunt.case import POINTS, Case, log_uniform, pick, sweep_of, unit

STOP = 24


def culture(rng):
    """Cells B grow on a substrate S until it is gone."""
    K, b0 = log_uniform(rng, 1e-6, 1e-1), log_uniform(rng, 1e-4, 1e-2)
    uS, uB = sorted([unit(rng), unit(rng)], reverse=rng.random() < 0.25)
    states = {
        "S": {"initial": "uS", "rate": "-growth * uS / uB", "min": 0},
        "B": {"initial": "b0 * uB", "rate": "growth", "min": 0},
    }
    outputs = {
        "eaten": "1 - final(S) / uS",
        "cells": "final(B) / uB",
        "area": "integral(B) / uB",
        "half": "first_time(S < uS / 2)",
    }

    def right(mu):
        def time_of(log_s):
            share = K / (1 + b0)
            return ((1 + share) * np.log1p(-np.expm1(log_s) / b0) - share * log_s) / mu

        log_s = brentq(lambda log_s: time_of(log_s) - STOP, -1e9, 0, xtol=1e-14)
        eaten = -np.expm1(log_s)
        return {
            "eaten": eaten,
            "cells": b0 + eaten,
            "area": (eaten - K * log_s) / mu,
            "half": time_of(-np.log(2)),
        }

    parameters, define = {"uS": uS, "uB": uB, "K": K * uS, "b0": b0}, {"growth": "mu * S / (K + S) * B"}
    tables = sweep_of(parameters, states, outputs, "mu", rng.uniform(0.6, 1.5, POINTS), define=define)
    return Case(tables, STOP, right, dt=0.1, is_hard_for_rk4=True, times=("half",))


def treatment(rng):
    """A drug passes from the gut G to the blood D, which starts at exactly 0. There it kills cells Z."""
    b, r, kill = rng.uniform(0.05, 0.3), rng.uniform(0.01, 0.1), rng.uniform(0.05, 0.3)
    parameters = {"b": b, "r": r, "kill": kill, "uG": unit(rng), "uD": unit(rng), "uZ": unit(rng)}
    states = {
        "G": {"initial": "uG", "rate": "-a * G", "min": 0},
        "D": {"initial": 0, "rate": "a * G * uD / uG - b * D", "min": 0},
        "Z": {"initial": "uZ", "rate": "(r - kill * D / uD) * Z", "min": 0},
    }
    outputs = {"drug": "final(D) / uD", "top": "peak(D) / uD", "cells": "final(Z) / uZ"}

    def right(a):
        def drug(t):
            return a / (a - b) * (np.exp(-b * t) - np.exp(-a * t))

        exposure = (1 - np.exp(-a * STOP) - drug(STOP)) / b
        return {
            "drug": drug(STOP),
            "top": drug(np.log(a / b) / (a - b)),
            "cells": np.exp(r * STOP - kill * exposure),
        }

    return Case(sweep_of(parameters, states, outputs, "a", log_uniform(rng, 0.5, 10, POINTS)), STOP, right)


def units(seed):
    rng = np.random.default_rng(seed)
    return pick(rng, [culture, culture, treatment])(rng)
