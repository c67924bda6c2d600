"""What equilibria and orbits cost: against batched NumPy, against plain stepping, and on a large network."""

import time
from functools import partial

import numpy as np

import sweepcore
from benchmarks import workloads
from benchmarks.long_run import WORKLOADS, in_turns
from benchmarks.wording import as_table, duration, judged, machine

_sweep = partial(sweepcore.sweep, workers=1, progress=False)
_START = (0.8, 0.125, 10.0)
_FOOD_CHAIN = {
    "define": {"grazing": "5 * x / (1 + b * x)", "hunting": "0.1 * y / (1 + 2 * y)"},
    "states": {
        "x": {"initial": _START[0], "rate": "x * (1 - x) - grazing * y"},
        "y": {"initial": _START[1], "rate": "(grazing - 0.4) * y - hunting * z"},
        "z": {"initial": _START[2], "rate": "(hunting - d) * z"},
    },
}


def food_chain_by_numpy(b, d):
    """The leading eigenvalue, by Newton's steps on all points at once from a good guess, with the Jacobian written out."""
    states, jacobian = np.tile(_START, (len(b), 1)), np.zeros((len(b), 3, 3))
    for _ in range(50):
        x, y, z = states.T
        grazing, hunting = 5 * x / (1 + b * x), 0.1 * y / (1 + 2 * y)
        by_x, by_y = 5 * y / (1 + b * x) ** 2, 0.1 * z / (1 + 2 * y) ** 2
        rates = [x * (1 - x) - grazing * y, (grazing - 0.4) * y - hunting * z, (hunting - d) * z]
        jacobian[:, 0, 0], jacobian[:, 0, 1] = 1 - 2 * x - by_x, -grazing
        jacobian[:, 1, 0], jacobian[:, 1, 1], jacobian[:, 1, 2] = by_x, grazing - 0.4 - by_y, -hunting
        jacobian[:, 2, 1], jacobian[:, 2, 2] = by_y, hunting - d
        change = np.linalg.solve(jacobian, np.transpose(rates)[..., None])[..., 0]
        if abs(change / states).max() < 1e-10:
            return np.linalg.eigvals(jacobian).real.max(axis=1)
        states -= change
    raise AssertionError("Newton's method has not converged")


def food_chain(*, quick):
    """Seconds a point: ours on the whole grid, and NumPy's on every 16th row of it."""
    b, d = (np.linspace(*ends, 16 if quick else 1024) for ends in ((2, 3), (0.008, 0.012)))
    tables = {"equilibria": {"all": {"present": ["x", "y", "z"]}}, "outputs": {"rate": "eigenvalue(all)"}}
    tasks = [
        partial(_sweep, _FOOD_CHAIN, axes={"b": b, "d": d}, **tables),
        partial(food_chain_by_numpy, *(x.ravel() for x in np.meshgrid(b[::16], d, indexing="ij"))),
    ]
    seconds, (result, right) = in_turns(tasks, 1 if quick else 7)
    assert abs(result.rate.values[::16].ravel() - right).max() < 1e-8
    return seconds / [result.rate.size, right.size]


def pest_orbit(*, quick):
    """Seconds a point for the pest-free orbit with its multiplier, for the orbit with the pest, and for 30 periods."""
    pest = WORKLOADS["Pulsed pest"]
    periods = np.linspace(*pest.span, 16 if quick else 1 << 16)
    run = partial(_sweep, pest.model, axes={"a": periods})
    tasks = [
        *(
            partial(run, equilibria={"e": {**states, "period": "a"}}, outputs={"y": "multiplier(e)"})
            for states in ({"absent": "x"}, {"present": ["x", "y"]})
        ),
        partial(run, time={"stop": "30 * a", "estimate_error": False}, outputs={"y": "final(x)"}),
    ]
    seconds, results = in_turns(tasks, 1 if quick else 3)
    assert not any(result.status.any() for result in results)
    # Over a period, the pest grows at 1 - y and is then sprayed. The integral of y is the release over its death rate.
    right = 0.7 * np.exp(periods - 0.05 / 0.3)
    assert abs(results[0].y.values / right - 1).max() < 1e-8
    return seconds / len(periods)


def network(*, quick):
    """Seconds for an SIRS model's endemic state on 2,850 patches, without and with its leading eigenvalue."""
    model = {
        "define": {"infection": "0.5 * exposure(I) * S"},
        "states": {
            "S": {"initial": "N - 1", "rate": "0.01 * R - infection"},
            "I": {"initial": 1, "rate": "infection - 0.25 * I"},
            "R": {"initial": 0, "rate": "0.25 * I - 0.01 * R"},
        },
    }
    links = workloads.tables("dense" if quick else "sparse", {})["network"]
    run = partial(_sweep, model, network=links, equilibria={"e": {"present": "I"}})
    share = {"share": "e(sum(I) / sum(N))"}
    seconds, results = [], []
    # Nothing is compiled, and the eigenvalue takes long enough for one turn to do.
    for outputs in (share, share | {"rate": "eigenvalue(e)"}):
        began = time.process_time()
        results.append(run(outputs=outputs))
        seconds.append(time.process_time() - began)
    assert abs(results[0].share.item() / (0.5 * 0.01 / 0.26) - 1) < 1e-9 and results[1].rate.item() < 0
    return seconds


def section(folder, *, quick):
    (ours, theirs), (free, infested, plain) = food_chain(quick=quick), pest_orbit(quick=quick)
    alone, with_eigenvalue = network(quick=quick)
    rows = [
        (
            "A food chain's equilibrium and leading eigenvalue at a million points: batched NumPy against sweepcore",
            f"{duration(theirs)} and {duration(ours)} a point",
            *judged(theirs / ours, 2),
        ),
        (
            "The pest-free orbit with its multiplier, against 30 periods of stepping",
            f"{duration(free)} and {duration(plain)} a point",
            *judged(free / plain, 1, at_most=True),
        ),
        (
            "The same for the orbit with the pest, which is unstable",
            f"{duration(infested)} and {duration(plain)} a point",
            f"{infested / plain:.3g}",
            "",
            "",
        ),
        (
            "An endemic state on 2,850 patches with its leading eigenvalue, against the state alone",
            f"{with_eigenvalue:.3g} s and {alone:.3g} s",
            f"{with_eigenvalue / alone:.3g}",
            "",
            "",
        ),
    ]
    return [
        machine("numba", "numpy", "scipy") + " One thread.",
        as_table(("Measure", "Times", "Ratio", "Target", ""), rows),
    ]
