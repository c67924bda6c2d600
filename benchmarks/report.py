"""Runs the benchmarks, and words their results as sections of docs/benchmarks.md."""

import importlib.metadata
import os
import platform

from benchmarks import chance, compare, compiling, groups, headline, long_run, scale
from benchmarks.compare import NAMES
from benchmarks.process import OURS

TITLES = {
    "fig4": "Fig. 4",
    "sir": "Duration × arrival",
    "lorenz": "Lorenz",
    "seasonal": "Seasonal",
    "spraying": "Spraying",
    "p12": "P12 × β",
    "sparse": "2,850 patches, sparse",
    "dense": "500 patches, dense",
}
# Workload, error, our methods that count, rival, and the floor for the ratio of speeds.
TARGETS = [
    ("lorenz", 1e-9, ("rk4",), "vector_c", 0.8),
    ("fig4", 1e-6, OURS, "heyoka_batch", 4),
    ("fig4", 1e-6, OURS, "scalar_numba", 15),
    ("fig4", 1e-6, OURS, "jax_vmap", 5),
    ("sir", 1e-6, OURS, "heyoka_batch", 3),
    ("sir", 1e-9, OURS, "heyoka_batch", 3),
    ("seasonal", 1e-6, OURS, "scalar_numba", 5),
    ("spraying", 1e-6, ("adaptive",), "heyoka_batch", 4),
    ("p12", 1e-9, OURS, "batched_numpy", 5),
    ("sparse", 3e-8, ("rk4",), "batched_numpy", 5),
    ("sparse", 3e-8, ("adaptive",), "batched_numpy", 5),
    ("dense", 3e-8, OURS, "batched_numpy", 1),
]


def _table(header, rows):
    return "\n".join(
        "| " + " | ".join(map(str, row)) + " |" for row in (header, ["---"] * len(header), *rows)
    )


def _time(seconds):
    return f"{seconds * 1e3:.3g} ms" if seconds >= 0.9995e-3 else f"{seconds * 1e6:.3g} µs"


def _machine(*libraries):
    from sweepcore.backend.processor import processor

    vectors = {8: "AVX-512", 4: "AVX2", 2: "128-bit vectors"}[processor().register_width]
    versions = ", ".join(f"{name} {importlib.metadata.version(name)}" for name in libraries)
    return f"Measured on {os.cpu_count()} cores of a {processor().name} ({vectors}), with Python {platform.python_version()}, {versions}."


def _judged(value, bound, *, at_most=False):
    return (
        f"{value:.3g}",
        f"{'≤' if at_most else '≥'} {bound:g}",
        "met" if (value <= bound if at_most else value >= bound) else "**missed**",
    )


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


def rivals(folder, *, quick):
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
    verdicts = []
    for workload, target, methods, rival, floor in TARGETS:
        if same := {t.solver: t for t in timings if (t.workload, t.target) == (workload, target)}:
            ours = min((t for t in same.values() if t.solver in methods), key=lambda t: t.seconds)
            ratio = _judged(same[rival].seconds / ours.seconds, floor)
            verdicts.append((TITLES[workload], f"{target:.0e}", NAMES[ours.solver], NAMES[rival], *ratio))
    rows = [
        (
            TITLES[t.workload],
            f"{t.target:.0e}",
            NAMES[t.solver],
            ", ".join(f"{x:g}" for x in t.setting if x),
            f"{t.error:.1e}",
            f"{t.points:,}",
            _time(t.seconds),
        )
        for t in sorted(timings, key=lambda t: (list(TITLES).index(t.workload), -t.target, t.seconds))
    ]
    return [
        _machine("numba", "numpy", "scipy", "jax", "heyoka") + " One thread each.",
        _table(("Work", "Error", "Method", "Rival", "Speed ratio", "Target", ""), verdicts),
        "![Time a point against measured error](work_precision.png)",
        "### Every timing\n\nThe setting is the step or tolerance, and then any batch size.",
        _table(("Work", "Error asked", "Solver", "Setting", "Error", "Points", "A point"), rows),
        "### Compile time and memory\n\nThe first call's extra time includes imports. The peak is the process's, compiler and all.",
        _table(("Work", "Solver", "First call's extra time", "Peak memory"), costs),
    ]


def basics(folder, *, quick):
    (one, two, plain, tuned), gap = headline.million(quick=quick)
    command, imports = headline.start_up(quick=quick)
    rows = [
        (
            "Fig. 4, a million points, dt 0.5: against plain scalar Numba",
            f"{_time(one)} and {_time(plain)} a point",
            *_judged(plain / one, 12),
        ),
        (
            "The same, against tuned scalar Numba",
            f"{_time(one)} and {_time(tuned)} a point",
            f"{tuned / one:.3g}",
            "",
            "",
        ),
        (
            "The same, two threads against one",
            f"{_time(two)} and {_time(one)} a point",
            *_judged(one / two, 1.8),
        ),
        (
            "Duration × arrival, adaptive, two threads against one",
            "",
            f"{headline.thread_gain('sir', 'adaptive', 1e-6, 64, quick=quick):.3g}",
            "",
            "",
        ),
        (
            "A small sweep as a command, against importing numba, xarray and netCDF4",
            f"{command:.2f} s and {imports:.2f} s",
            *_judged(command / imports, 1.5, at_most=True),
        ),
    ]
    return [
        _machine("numba", "numpy") + f" The scalar loops' answers differ from sweepcore's by {gap:.0e}.",
        _table(("Measure", "Times", "Ratio", "Target", ""), rows),
    ]


def large(folder, *, quick):
    points = 10**4 if quick else 10**7
    (small_time, small_peak), (large_time, large_peak) = scale.growth(points)
    share = scale.storage(points)
    (threads, _), (workers, busy), (untuned, _) = scale.cluster(4 * points)
    intake = scale.intake(points // 25)
    rows = [
        (
            f"Time, from {points:,} points to ten times as many",
            f"{small_time:.1f} s and {large_time:.1f} s",
            *_judged(large_time / small_time, 11, at_most=True),
        ),
        (
            "Peak memory, the same",
            f"{small_peak / 1e6:.0f} MB and {large_peak / 1e6:.0f} MB",
            *_judged(large_peak / small_peak, 1.25, at_most=True),
        ),
        (
            f"Checkpoints and storage over kernel time, at {points:,} points",
            "",
            *_judged(share, 0.1, at_most=True),
        ),
        (
            "Two one-thread workers, [set as advised](clusters.md#daskdistributed), against two local threads",
            f"{workers:.0f} s and {threads:.0f} s",
            *_judged(threads / workers, 0.85),
        ),
        (
            "The same, with dask's default settings",
            f"{untuned:.0f} s and {threads:.0f} s",
            *_judged(threads / untuned, 0.85),
        ),
    ]
    return [
        _machine("dask", "netCDF4") + " The sweep is Fig. 4, written to a file.",
        _table(("Measure", "Values", "Ratio", "Target", ""), rows),
        f"Over loopback, the client takes in and stores {intake / 1e6:.0f} MB of results for each second of its processor "
        f"time. Feeding the first two workers took it and the scheduler {busy / workers:.1%} of one core.",
        f"**Projection, not a measurement:** one client keeps about {2 * workers / busy:.0f} worker threads busy on such a "
        f"sweep. Where each thread yields r MB of results a second, the limit is also at most {intake / 1e6:.0f} / r threads.",
    ]


def compile_times(folder, *, quick):
    rows = []
    for title, text, most in compiling.sweeps(quick=quick):
        unit, extra = compiling.first_run(text, quick=quick)
        verdict = _judged(extra / unit, most, at_most=True) if most else (f"{extra / unit:.3g}", "", "")
        rows.append((title, f"{extra:.1f} s", f"{unit:.2f} s", *verdict))
    return [
        _machine("numba", "llvmlite")
        + " The unit is a fresh process that imports Numba and compiles the plain scalar loop for Fig. 4.",
        _table(("Model", "A first run's extra time", "The unit", "In units", "Target", ""), rows),
    ]


def groups_and_summaries(folder, *, quick):
    ours, rival, gap = groups.against_numpy(quick=quick)
    ages, rows, points = ((4, 4), (2, 2), 10**4) if quick else ((16, 160), (10, 10_000), 10**7)
    few_groups, many_groups = groups.compiling_groups(ages[: 2 - quick], quick=quick)[[0, -1]]
    few_rows, many_rows = groups.compiling_data(rows[: 2 - quick], quick=quick)[[0, -1]]
    four, sixteen = groups.ages_on_the_network((4,) if quick else (4, 16), quick=quick)[[0, -1]]
    (small_time, small_peak), (large_time, large_peak) = groups.summarising(points)
    table = [
        (
            "An SEIR with 16 ages: batched NumPy against sweepcore",
            f"{_time(rival)} and {_time(ours)} a point",
            *_judged(rival / ours, 4),
        ),
        (
            "Compiling it, from 16 groups to 160",
            f"{few_groups:.1f} s and {many_groups:.1f} s",
            *_judged(many_groups / few_groups, 1.15, at_most=True),
        ),
        (
            "Compiling a model with data, from 10 rows to 10,000",
            f"{few_rows:.1f} s and {many_rows:.1f} s",
            *_judged(many_rows / few_rows, 1.15, at_most=True),
        ),
        (
            "The SEIR on 2,850 patches, from 4 ages to 16",
            f"{_time(four)} and {_time(sixteen)} a point",
            *_judged(sixteen / four, 5, at_most=True),
        ),
        (
            f"Time for four summaries, from {points:,} points to ten times as many",
            f"{small_time:.1f} s and {large_time:.1f} s",
            *_judged(large_time / small_time, 11, at_most=True),
        ),
        (
            "Peak memory, the same",
            f"{small_peak / 1e6:.0f} MB and {large_peak / 1e6:.0f} MB",
            *_judged(large_peak / small_peak, 1.25, at_most=True),
        ),
    ]
    return [
        _machine("numba", "numpy") + f" NumPy's answers differ from sweepcore's by {gap:.0e}.",
        _table(("Measure", "Values", "Ratio", "Target", ""), table),
    ]


def stochastic(folder, *, quick):
    exact, scalar, rebop = chance.exact(quick=quick)
    binomial, batched = chance.binomial(quick=quick)
    counts, steps = ((100,), (1,)) if quick else ((10**7, 10**8), (1, 0.5, 0.25, 0.1, 0.02))
    (few_peak, few_size), *more = chance.memory(counts)
    many_peak, many_size = (more or [(few_peak, few_size)])[0]
    table = [
        (
            "An exact SIR in 10,000 people: tuned scalar Numba against sweepcore",
            f"{_time(scalar)} and {_time(exact)} a run",
            *_judged(scalar / exact, 3),
        ),
        (
            "The same: rebop against sweepcore",
            f"{_time(rebop)} and {_time(exact)} a run",
            *_judged(rebop / exact, 3),
        ),
        (
            f"Binomial steps of {chance.SEIR_STEP} in an SEIR with 16 ages: batched NumPy against sweepcore",
            f"{_time(batched)} and {_time(binomial)} a run",
            *_judged(batched / binomial, 3),
        ),
        (
            f"Peak memory with `keep = false`, from {counts[0]:,} replicates to {counts[-1]:,}",
            f"{few_peak / 1e6:.0f} MB and {many_peak / 1e6:.0f} MB",
            *_judged(many_peak / few_peak, 1.25, at_most=True),
        ),
        (
            "The result's size, the same",
            f"{few_size:,} and {many_size:,} bytes",
            *_judged(many_size / few_size, 1.01, at_most=True),
        ),
    ]
    methods = ["`gillespie`", *(f"`binomial`, dt = {dt:g}" for dt in steps)]
    biases = [
        (method, f"{major:.3f}", f"{size:,.0f}", f"{peak:,.0f}", f"{day:.1f}")
        for method, (major, size, peak, day) in zip(
            methods, chance.cost_of_dt(steps, quick=quick), strict=True
        )
    ]
    return [
        _machine("numba", "numpy", "rebop")
        + " Speeds are on one thread, and the rivals' means agree with sweepcore's to within chance.",
        _table(("Measure", "Values", "Ratio", "Target", ""), table),
        "### What dt costs binomial steps\n\nThe SIR in 10,000 people, with 3 first cases, β = 0.4 and γ = 0.2, so that a case lasts 5 days. "
        "Each row has 100,000 replicates. The last three columns are means over the major outbreaks, those with over 1,000 cases.",
        _table(("Method", "Chance of a major outbreak", "Cases", "Peak", "Day of the peak"), biases),
    ]


def diagrams_and_r0(folder, *, quick):
    limits, rows = {"strobe": 1.3, "maxima": 1.3, "lyapunov": 3}, []
    for name in list(long_run.WORKLOADS)[-1 if quick else 0 :]:
        for method in ("rk4",) if quick else ("rk4", "adaptive"):
            costs = long_run.costs(name, method, quick=quick)
            rows += [
                (f"{name}, {method}: `{key}` against `final`", "", *_judged(costs[key], limit, at_most=True))
                for key, limit in limits.items()
                if key in costs
            ]
    (ours, whole, alone), gap = long_run.seir_r0(quick=quick)
    rows += [
        (
            f"R0 of an SEIR at a million points, against {rival}",
            f"{_time(ours)} and {_time(seconds)}",
            *_judged(seconds / ours, 5),
        )
        for rival, seconds in (("NumPy's `inv` and `eigvals`", whole), ("`eigvals` alone", alone))
    ]
    rows.append(
        (
            "R0 from `[reproduction]` on 2,850 patches",
            f"{_time(long_run.network_r0(quick=quick))} a point",
            "",
            "",
            "",
        )
    )
    return [
        _machine("numba", "numpy", "scipy")
        + f" One thread. Each sweep has 2,048 points, keeps 50 values and makes no error estimate. R0 differs from NumPy's by {gap:.0e}.",
        _table(("Measure", "Times", "Ratio", "Target", ""), rows),
    ]


SECTIONS = {
    "Basics": basics,
    "Compiling": compile_times,
    "Rivals": rivals,
    "Groups": groups_and_summaries,
    "Chance": stochastic,
    "The long run and R0": diagrams_and_r0,
    "Scale": large,
}
