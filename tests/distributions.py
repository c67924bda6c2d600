"""Exact distributions for the stochastic tests, and tests of samples against them."""

from collections import Counter, defaultdict

import numpy as np
from scipy import sparse, stats
from scipy.integrate import solve_ivp

from sweepcore import sweep

# Seeds are fixed, so a right sampler passes every time. A new test has this chance of a false alarm.
ALARM = 1e-4
JUMPING = {"gillespie": {"method": "gillespie"}, "binomial": {"method": "binomial", "dt": 0.002}}


def jumps(initial, events=(), **flows):
    """A model from its states' initial values, and flows as name=(from, to, rate) or as tables."""
    tables = {
        name: flow
        if isinstance(flow, dict)
        else {k: x for k, x in zip(("from", "to", "rate"), flow, strict=True) if x}
        for name, flow in flows.items()
    }
    states = {name: x if isinstance(x, dict) else {"initial": x} for name, x in initial.items()}
    return {"states": states, "flows": tables, "events": list(events)}


def replicated(model, stop, n=20_000, time=None, **tables):
    """By the exact method, unless `time` has other keys."""
    stepping = {"stop": stop, **(time or JUMPING["gillespie"])}
    return sweep(model, time=stepping, replicates={"n": n, "seed": 1}, **tables)


def master_equation(start, transitions, stop, breaks=()):
    """The chance of each state at `stop`. `transitions(t, *state)` lists (rate, next state), the same ones at any t."""
    states, index = [start], {start: 0}
    for state in states:
        for _, target in transitions(0.0, *state):
            if index.setdefault(target, len(states)) == len(states):
                states.append(target)

    def generator(t):
        entries = [(r, index[y], index[x]) for x in states for r, y in transitions(t, *x)]
        rates, rows, columns = zip(*entries, strict=True)
        matrix = sparse.csr_array((rates, (rows, columns)), shape=(len(states),) * 2, dtype=float)
        return matrix - sparse.diags_array(matrix.sum(axis=0))

    fixed = None if breaks else generator(0.0)
    chances, ends = np.eye(1, len(states))[0], sorted({0, *breaks, stop})
    for span in zip(ends, ends[1:], strict=False):  # noqa: RUF007
        slope = (lambda t, p: generator(t) @ p) if breaks else (lambda t, p: fixed @ p)
        chances = solve_ivp(slope, span, chances, rtol=1e-7, atol=1e-11).y[:, -1]
    return dict(zip(states, chances, strict=True))


def marginal(chances, of):
    found = defaultdict(float)
    for state, chance in chances.items():
        found[of(*state)] += chance
    return found


def fits(samples, chances):
    """Pearson's test of values, or rows of them, against their chances. The rare ones are pooled."""
    samples = np.asarray(samples)
    seen = Counter(map(tuple, samples.tolist()) if samples.ndim > 1 else samples.tolist())
    assert seen.keys() <= chances.keys(), "an impossible value"
    common = [value for value, chance in chances.items() if chance * len(samples) >= 10]
    observed, expected = np.array([(seen[value], chances[value] * len(samples)) for value in common]).T
    rest = len(samples) - observed.sum(), max(len(samples) - expected.sum(), 0)
    statistic = ((observed - expected) ** 2 / expected).sum() + (rest[0] - rest[1]) ** 2 / max(rest[1], 5)
    return stats.chi2.sf(statistic, len(common)) > ALARM


def follows(samples, law):
    """The same for one of SciPy's distributions, in about a hundred bins of equal chance."""
    edges = np.unique(law.ppf(np.linspace(0, 1, 101)[1:-1]))
    chances = dict(enumerate(np.diff([0, *law.cdf(edges), 1])))
    low, high = law.support()
    samples = np.asarray(samples)
    return low <= samples.min() and samples.max() <= high and fits(np.searchsorted(edges, samples), chances)


def has_mean(samples, mean):
    samples = np.asarray(samples)
    return abs(samples.mean() - mean) <= stats.norm.isf(ALARM / 2) * samples.std() / np.sqrt(samples.size)


def uncorrelated(a, b):
    a, b = np.ravel(a), np.ravel(b)
    return abs(np.corrcoef(a, b)[0, 1]) < stats.norm.isf(ALARM / 2) / np.sqrt(a.size)
