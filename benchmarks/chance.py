"""Stochastic runs: speed against other simulators, what `dt` costs binomial steps, and memory as replicates grow."""

import tempfile
import time
from functools import partial
from pathlib import Path

import numpy as np

import sweepcore
from benchmarks import workloads
from benchmarks.process import in_a_fresh_process, on_one_core, peak_memory
from benchmarks.rivals import stochastic

_BATCHES = (64, 256, 1024)
SEIR_STEP = 0.25


def _ours(model, stepping, output, betas, replicates):
    tables = {"axes": {"beta": betas}, "replicates": {"n": replicates}, "outputs": {"y": output}}
    result = sweepcore.sweep(model, time=stepping, **tables, workers=1, progress=False)
    assert not result.status.any()
    return result.y.values


def _in_turns(solvers, betas, rounds):
    """The best seconds a run of each (solver, replicates). Their means must agree to within chance."""
    best, values = np.full(len(solvers), np.inf), []
    for _ in range(rounds + 1):
        values.clear()
        for position, (solver, replicates) in enumerate(solvers):
            began = time.perf_counter()
            values.append(solver(betas, replicates))
            best[position] = min(best[position], (time.perf_counter() - began) / values[-1].size)
    means, variances = np.transpose([(x.mean(), x.var(axis=1, ddof=1).mean() / x.size) for x in values])
    assert (abs(means - means[0]) <= 4.5 * np.sqrt(variances + variances[0])).all()
    return best


def _exact(quick):
    stepping = {"stop": workloads.OUTBREAK_STOP, "method": "gillespie"}
    solvers = [
        (partial(_ours, workloads.outbreak(), stepping, "count(infection)"), 32 if quick else 4096),
        *((rival(), 32 if quick else 512) for rival in (stochastic.scalar_numba, stochastic.rebop)),
    ]
    return _in_turns(solvers, np.linspace(0.3, 0.6, 16), 0 if quick else 5)


def _binomial(quick):
    stepping = {"stop": workloads.SEIR_STOP, "method": "binomial", "dt": SEIR_STEP}
    ours = partial(_ours, workloads.seir_flows(16), stepping, "sum(count(infection))")
    rivals = [stochastic.batched_numpy(SEIR_STEP, batch) for batch in _BATCHES[: 1 if quick else None]]
    solvers = [(ours, 8 if quick else 1024), *((rival, 8 if quick else 128) for rival in rivals)]
    seconds, *others = _in_turns(solvers, np.linspace(0.02, 0.06, 8), 0 if quick else 4)
    return seconds, min(others)


def exact(*, quick):
    """Seconds a run of the SIR in 10,000 people: ours, the scalar loop's and rebop's."""
    return on_one_core(_exact, quick)


def binomial(*, quick):
    """Seconds a run of the SEIR by age: ours, and NumPy's at its best batch size."""
    return on_one_core(_binomial, quick)


def cost_of_dt(steps, *, quick):
    """Rows for the exact method and for each dt: the chance of a major outbreak, and its size, peak and day of the peak."""
    outputs = {"size": "count(infection)", "peak": "peak(I)", "day": "peak_time(I)"}
    rows = []
    for stepping in ({"method": "gillespie"}, *({"method": "binomial", "dt": dt} for dt in steps)):
        tables = {
            "parameters": {"beta": 0.4},
            "replicates": {"n": 32 if quick else 100_000},
            "outputs": outputs,
        }
        result = sweepcore.sweep(
            workloads.outbreak(), time={"stop": 250, **stepping}, **tables, progress=False
        )
        major = result["size"].values > 1000
        rows.append([major.mean(), *(result[name].values[major].mean() for name in outputs)])
    return rows


def _unkept(replicates):
    model = {"states": {"X": {"initial": 3}}, "flows": {"death": {"from": "X", "rate": "X"}}}
    takes = {"usual": "mean", "band": [0.05, 0.5, 0.95]}
    with tempfile.TemporaryDirectory() as folder:
        sweepcore.sweep(
            model,
            time={"stop": 50, "method": "gillespie"},
            replicates={"n": replicates, "keep": False},
            outputs={"y": "integral(X)"},
            summaries={name: {"of": "y", "over": "replicate", "take": take} for name, take in takes.items()},
            out=(out := Path(folder) / "unkept.nc"),
            progress=False,
        ).close()
        return peak_memory(), out.stat().st_size


def memory(counts):
    """The peak memory and the file's size with each number of replicates, none of them kept."""
    in_a_fresh_process(_unkept, 2)
    return [in_a_fresh_process(_unkept, count) for count in counts]
