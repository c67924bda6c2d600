"""What a fit costs: its effective draws against emcee's, and the best fit with its limits against SciPy's."""

import math
import time
import tracemalloc
from functools import partial

import numpy as np
from numba import njit
from scipy import integrate, optimize, stats

import sweepcore
from benchmarks.long_run import in_turns
from benchmarks.wording import as_table, judged, machine

_YEARS = np.arange(21.0)
# The rates of growth, predation, death and gain, the first sizes, and the two errors of the made-up counts.
_TRUE = {"a": 0.55, "b": 0.028, "c": 0.8, "d": 0.024, "u0": 34.0, "v0": 6.0, "s1": 0.25, "s2": 0.25}
# Each prior is lognormal, with this median and this standard deviation of the logarithm.
_MEDIANS, _SPREADS = (
    np.array([1, 0.05, 1, 0.05, 10, 10, 0.4, 0.4]),
    np.array([0.5, 0.8, 0.5, 0.8, 1, 1, 1, 1]),
)
_compiled = njit(fastmath={"contract"}, error_model="numpy")


@_compiled
def _yearly_logarithms(a, b, c, d, u, v, logs):
    """Fills `logs` (2, years) by RK4, at ten steps a year."""
    h = 0.1
    for year in range(21):
        for _ in range(10 if year else 0):
            u1, v1 = u * (a - b * v), v * (d * u - c)
            x, y = u + h / 2 * u1, v + h / 2 * v1
            u2, v2 = x * (a - b * y), y * (d * x - c)
            x, y = u + h / 2 * u2, v + h / 2 * v2
            u3, v3 = x * (a - b * y), y * (d * x - c)
            x, y = u + h * u3, v + h * v3
            u += h / 6 * (u1 + 2 * (u2 + u3) + x * (a - b * y))
            v += h / 6 * (v1 + 2 * (v2 + v3) + y * (d * x - c))
        logs[0, year], logs[1, year] = np.log(u), np.log(v)


@_compiled
def _log_posterior(positions, observed):
    """For rows of the parameters' logarithms."""
    found, logs, centre = np.empty(len(positions)), np.empty((2, 21)), np.log(_MEDIANS)
    for i, z in enumerate(positions):
        a, b, c, d, u, v = (
            math.exp(z[0]),
            math.exp(z[1]),
            math.exp(z[2]),
            math.exp(z[3]),
            math.exp(z[4]),
            math.exp(z[5]),
        )
        _yearly_logarithms(a, b, c, d, u, v, logs)
        total = 0.0
        for j in range(8):
            total -= 0.5 * ((z[j] - centre[j]) / _SPREADS[j]) ** 2
        for species in range(2):
            squares = 0.0
            for year in range(21):
                squares += (logs[species, year] - observed[species, year]) ** 2
            total -= 0.5 * squares * math.exp(-2 * z[6 + species]) + 21 * z[6 + species]
        found[i] = total if math.isfinite(total) else -math.inf
    return found


def _observed_logarithms():
    _yearly_logarithms(*list(_TRUE.values())[:6], logs := np.empty((2, 21)))
    return logs + 0.25 * np.random.default_rng(0).standard_normal(logs.shape)


def _fitted(observed, seed, draws):
    priors = {
        name: {"distribution": "lognormal", "meanlog": math.log(median), "sdlog": spread}
        for name, median, spread in zip(_TRUE, _MEDIANS, _SPREADS, strict=True)
    }
    observe = {
        "prey": {"distribution": "lognormal", "meanlog": "log(u)", "sdlog": "s1"},
        "predators": {"distribution": "lognormal", "meanlog": "log(v)", "sdlog": "s2"},
    }
    return sweepcore.sweep(
        {
            "states": {
                "u": {"initial": "u0", "rate": "u * (a - b * v)"},
                "v": {"initial": "v0", "rate": "v * (d * u - c)"},
            }
        },
        data={
            name: {"times": _YEARS, "values": np.exp(x)} for name, x in zip(observe, observed, strict=True)
        },
        time={"stop": 20, "method": "adaptive", "tolerance": 1e-6},
        fit={"priors": priors, "observe": observe, "seed": seed, "draws": draws},
        outputs={"last_prey": "final(u)"},
        workers=1,
        progress=False,
    )


def _by_emcee(observed, steps):
    """The mean, the standard deviation and the effective draws a second, after a warm-up at the answer that is not timed."""
    import emcee

    np.random.seed(0)
    sampler = emcee.EnsembleSampler(
        256, 8, _log_posterior, args=[observed], vectorize=True, moves=emcee.moves.DEMove()
    )
    start = np.log(list(_TRUE.values())) + 0.01 * np.random.default_rng(0).standard_normal((256, 8))
    state = sampler.run_mcmc(start, 500)
    sampler.reset()
    began = time.process_time()
    sampler.run_mcmc(state, steps)
    seconds, draws = time.process_time() - began, np.exp(sampler.get_chain(flat=True))
    return (
        draws.mean(axis=0),
        draws.std(axis=0),
        len(draws) / sampler.get_autocorr_time(tol=0).mean() / seconds,
    )


def effective_draws(*, quick):
    """Effective draws a second, ours and emcee's. Ours are counted from how far the means of several seeds lie apart."""
    observed, seeds, draws = _observed_logarithms(), 2 if quick else 30, 2000 if quick else 20_000
    mean, sd, theirs = _by_emcee(observed, 300 if quick else 3000)
    _fitted(observed, 0, 2000)
    began = time.process_time()
    results = [_fitted(observed, seed, draws) for seed in range(1, seeds + 1)]
    seconds = (time.process_time() - began) / seeds
    offsets = np.array([[result[name].mean() for name in _TRUE] - mean for result in results]) / sd
    assert abs(offsets.mean(axis=0)).max() < (0.2 if quick else 0.05)
    assert not any(result.fit_status for result in results)
    return 1 / offsets.var(axis=0, ddof=1).mean() / seconds, theirs, seconds


def memory_with_more_stages():
    """The peak of the memory that Python traces, and the number of runs: as usual, and with far more stages."""
    from sweepcore.analysis.fit import sampler

    observed, usual, found = _observed_logarithms(), sampler._KEPT_WEIGHT, []
    try:
        for sampler._KEPT_WEIGHT in (usual, 0.995):
            tracemalloc.start()
            runs = _fitted(observed, 1, 2000).fit_status.attrs["runs"]
            found.append((tracemalloc.get_traced_memory()[1], runs))
            tracemalloc.stop()
    finally:
        sampler._KEPT_WEIGHT = usual
    return found


_DAYS, _ILL = np.arange(1.0, 15), np.array([2, 9, 21, 80, 190, 330, 270, 205, 160, 96, 71, 33, 25, 9])


def _best_by_sweepcore():
    result = sweepcore.sweep(
        {
            "states": {
                "S": {"initial": 799, "rate": "-beta * S * I / 800"},
                "I": {"initial": 1, "rate": "beta * S * I / 800 - gamma * I"},
            }
        },
        data={"ill": {"times": _DAYS, "values": _ILL}},
        time={"stop": 14},
        fit={
            "method": "best",
            "intervals": ["beta", "R"],
            "priors": {
                "beta": {"low": 0.5, "high": 5},
                "gamma": {"low": 0.1, "high": 2},
                "k": {"low": 0.2, "high": 1e6, "log": True},
            },
            "observe": {"ill": {"distribution": "negative_binomial", "mean": "I", "size": "k"}},
        },
        outputs={"R": "beta / gamma"},
        workers=1,
        progress=False,
    )
    return [result[name].item() for name in ("beta_low", "beta_high", "R_low", "R_high")]


def _best_by_scipy():
    """The same limits by SLSQP from a good guess, in the parameters' logarithms."""

    def misfit(z):
        beta, gamma, k = np.exp(z)

        def rates(t, x):
            return -beta * x[0] * x[1] / 800, beta * x[0] * x[1] / 800 - gamma * x[1]

        ill = integrate.odeint(rates, [799, 1], [0, *_DAYS], tfirst=True, rtol=1e-10, atol=1e-10)[1:, 1]
        return -stats.nbinom.logpmf(_ILL, k, k / (k + ill)).sum()

    search = partial(
        optimize.minimize,
        method="SLSQP",
        jac="3-point",
        bounds=np.log([(1, 3), (0.2, 1), (1, 1e6)]),
        tol=1e-9,
    )
    best = search(misfit, np.log([1.7, 0.5, 30]))
    within = {"type": "ineq", "fun": lambda z: best.fun + stats.chi2.ppf(0.95, 1) / 2 - misfit(z)}
    directions = np.array([[1, 0, 0], [-1, 0, 0], [1, -1, 0], [-1, 1, 0]])
    least = [search(partial(np.dot, x), best.x + 0.01, constraints=within).fun for x in directions]
    return np.exp(np.multiply(least, [1, -1, 1, -1]))


def section(folder, *, quick):
    ours, theirs, seconds = effective_draws(quick=quick)
    (best, by_scipy), limits = in_turns([_best_by_sweepcore, _best_by_scipy], 1 if quick else 5)
    np.testing.assert_allclose(*limits, 1e-3)
    (peak, runs), (later_peak, more_runs) = memory_with_more_stages()
    rows = [
        (
            f"Effective draws a second for eight parameters: sweepcore from the priors, in {seconds:.2g} s a fit, against emcee from the answer",
            f"{float(f'{ours:.2g}'):,.0f} and {float(f'{theirs:.2g}'):,.0f}",
            *judged(ours / theirs, 1),
        ),
        (
            f"That fit's peak memory with {more_runs / runs:.0f} times as many runs, against the usual",
            f"{later_peak / 1e6:.2g} MB and {peak / 1e6:.2g} MB",
            *judged(later_peak / peak, 1.5, at_most=True),
        ),
        (
            "The best fit of three parameters with four profile limits: SciPy from a good guess, against sweepcore from the priors",
            f"{by_scipy:.2g} s and {best:.2g} s",
            f"{by_scipy / best:.3g}",
            "",
            "",
        ),
    ]
    return [
        machine("numba", "emcee", "scipy") + " One thread.",
        as_table(("Measure", "Figures", "Ratio", "Target", ""), rows),
    ]
