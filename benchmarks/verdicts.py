"""Words the contests with rivals as sections of docs/benchmarks.md, and holds them to their targets."""

import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

from benchmarks import compare, headline
from benchmarks.avx2 import held_to_avx2
from benchmarks.compare import NAMES
from benchmarks.process import OURS
from benchmarks.wording import as_table, duration, judged, machine

TITLES = {
    "fig4": "Fig. 4",
    "sir": "Duration × arrival",
    "lorenz": "Lorenz",
    "seasonal": "Seasonal",
    "spraying": "Spraying",
    "robertson": "Robertson",
    "hires": "HIRES",
    "p12": "P12 × β",
    "sparse": "2,850 patches, sparse",
    "point": "One point on those patches",
    "dense": "500 patches, dense",
}


class Target(NamedTuple):
    """At this `error`, the quickest of our `methods` should be `floor` times as fast as the rival.

    One with an `aim` holds for AVX2 too.
    """

    workload: str
    error: float
    methods: tuple
    rival: str
    floor: float
    aim: float | None = None


TARGETS = [
    Target("fig4", 1e-6, ("rk4",), "heyoka_batch", 6, 10),
    Target("fig4", 1e-6, OURS, "scalar_numba", 14),
    Target("fig4", 1e-6, OURS, "jax_vmap", 5),
    Target("sir", 1e-6, ("adaptive",), "heyoka_batch", 3, 5),
    Target("sir", 1e-9, OURS, "heyoka_batch", 3),
    Target("lorenz", 1e-9, ("rk4",), "vector_c", 0.8, 0.95),
    Target("seasonal", 1e-6, ("adaptive",), "heyoka_batch", 1.5, 3),
    Target("seasonal", 1e-6, OURS, "scalar_numba", 5),
    Target("spraying", 1e-6, ("adaptive",), "heyoka_batch", 4),
    Target("robertson", 1e-6, ("stiff",), "numba_lsoda", 12, 25),
    Target("robertson", 1e-6, ("adaptive",), "numba_lsoda", 12, 25),
    Target("hires", 1e-6, ("stiff",), "numba_lsoda", 12, 25),
    Target("hires", 1e-6, ("adaptive",), "numba_lsoda", 12, 25),
    Target("p12", 1e-9, OURS, "batched_numpy", 5),
    Target("sparse", 3e-8, ("rk4",), "batched_numpy", 4, 10),
    Target("sparse", 3e-8, ("adaptive",), "batched_numpy", 5, 10),
    Target("point", 1e-6, ("rk4",), "batched_numpy", 1, 2),
    Target("point", 1e-6, ("adaptive",), "batched_numpy", 1, 2),
    Target("dense", 3e-8, OURS, "batched_numpy", 1),
]
_HEADER = ("Work", "Error", "Method", "Rival", "A point, ours and theirs", "Speed ratio", "Floor", "", "Aim")
_LIBRARIES = ("numba", "numpy", "scipy", "pandas", "jax", "heyoka", *["numbalsoda"] * compare.HAS_LSODA)


def _figure(timings, path):
    from matplotlib.figure import Figure

    figure = Figure(figsize=(9, 3.8), layout="constrained")
    for axes, workload in zip(figure.subplots(1, 2), ("fig4", "sir"), strict=True):
        for colour, (solver, name) in enumerate(NAMES.items()):
            if points := sorted(
                (t.error, t.seconds * 1e6) for t in timings if (t.workload, t.solver) == (workload, solver)
            ):
                axes.loglog(*zip(*points, strict=True), "o-", color=f"C{colour}", label=name)
        axes.set(title=TITLES[workload], xlabel="measured error", ylabel="µs a point")
    figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside right center", frameon=False)
    figure.savefig(path, dpi=110)


def _verdict(ours, theirs, floor, aim):
    return f"{duration(ours)} and {duration(theirs)}", *judged(theirs / ours, floor), aim or ""


def _verdicts(timings, targets):
    for workload, error, methods, rival, floor, aim in targets:
        same = {t.solver: t for t in timings if (t.workload, t.target) == (workload, error)}
        if rival in same:
            ours = min((t for t in same.values() if t.solver in methods), key=lambda t: t.seconds)
            verdict = _verdict(ours.seconds, same[rival].seconds, floor, aim)
            yield TITLES[workload], f"{error:.0e}", NAMES[ours.solver], NAMES[rival], *verdict


def _samples(*, quick):
    """The row for random samples. A fresh process sees the vectors that the others did."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        grid, samples = pool.submit(headline.scattered, quick=quick).result()
    return "Fig. 4 on random samples", "", NAMES["rk4"], "our own grid", *_verdict(samples, grid, 0.75, 0.9)


def rivals(folder, *, quick):
    if not (compare.HAS_LSODA or quick):
        raise SystemExit(
            "numbalsoda is missing. Install gfortran, and then: .venv/bin/pip install numbalsoda"
        )
    timings, costs = [], []
    for workload in compare.CONTESTS:
        found, cost = compare.contest(workload, quick=quick)
        timings += found
        costs += [
            (TITLES[workload], NAMES[s], f"{seconds:.1f} s", f"{peak / 1e6:.0f} MB")
            for s, (seconds, peak) in cost.items()
        ]
        print(f"{TITLES[workload]}: done", flush=True)
    _figure(timings, folder / "work_precision.png")
    rows = [
        (
            TITLES[t.workload],
            f"{t.target:.0e}",
            NAMES[t.solver],
            ", ".join(f"{x:g}" for x in t.setting if x),
            f"{t.error:.1e}",
            f"{t.points:,}",
            duration(t.seconds),
        )
        for t in sorted(timings, key=lambda t: (list(TITLES).index(t.workload), -t.target, t.seconds))
    ]
    return [
        machine(*_LIBRARIES) + " One thread each.",
        as_table(_HEADER, [*_verdicts(timings, TARGETS), _samples(quick=quick)]),
        "![Time a point against measured error](work_precision.png)",
        "### Every timing\n\nThe setting is the step or tolerance, and then any batch size.",
        as_table(("Work", "Error asked", "Solver", "Setting", "Error", "Points", "A point"), rows),
        "### Compile time and memory\n\nThe first call's extra time includes imports. The peak is the process's, compiler and all.",
        as_table(("Work", "Solver", "First call's extra time", "Peak memory"), costs),
    ]


def rivals_with_avx2(folder, *, quick):
    from sweepcore.backend.processor import processor

    targets = [t for t in TARGETS if t.aim and (t.workload == "lorenz" or not quick)]
    if processor().register_width < 8:
        return [f"Not measured apart, since a {processor().name} has no AVX-512."]
    with held_to_avx2() as is_held:
        if not is_held:
            return [f"Not measured, since AVX-512 cannot be hidden on this {processor().name}."]
        timings = []
        for workload, error in dict.fromkeys(t[:2] for t in targets):
            solvers = {solver for t in targets if t.workload == workload for solver in (*t.methods, t.rival)}
            timings += compare.contest(workload, quick=quick, only=(error, solvers))[0]
        rows = [*_verdicts(timings, targets), *([] if quick else [_samples(quick=False)])]
    return [
        machine(*_LIBRARIES)
        + " One thread each. AVX-512 is hidden from both sides, so each compiles for AVX2.",
        as_table(_HEADER, rows),
    ]
