"""Runs the benchmarks, and words their results as sections of docs/benchmarks.md."""

from benchmarks import (
    calls,
    chance,
    compiling,
    delays_and_noise,
    equilibria,
    estimates,
    fits,
    groups,
    headline,
    long_run,
    projection,
    scale,
)
from benchmarks.verdicts import rivals, rivals_with_avx2
from benchmarks.wording import as_table, duration, judged, machine


def basics(folder, *, quick):
    (one, two, plain, tuned), gap = headline.million(quick=quick)
    command, imports = headline.start_up(quick=quick)
    rows = [
        (
            "Fig. 4, a million points, dt 0.5: against plain scalar Numba",
            f"{duration(one)} and {duration(plain)} a point",
            *judged(plain / one, 12),
        ),
        (
            "The same, against tuned scalar Numba",
            f"{duration(one)} and {duration(tuned)} a point",
            f"{tuned / one:.3g}",
            "",
            "",
        ),
        (
            "The same, two threads against one",
            f"{duration(two)} and {duration(one)} a point",
            *judged(one / two, 1.8),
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
            *judged(command / imports, 1.5, at_most=True),
        ),
    ]
    return [
        machine("numba", "numpy") + f" The scalar loops' answers differ from sweepcore's by {gap:.0e}.",
        as_table(("Measure", "Times", "Ratio", "Target", ""), rows),
    ]


def large(folder, *, quick):
    points = 10**4 if quick else 10**7
    (small_time, small_peak), (large_time, large_peak) = scale.growth(points)
    share = scale.storage(points)
    threads, workers, untuned = scale.cluster(4 * points)
    intake = scale.intake(points // 25)
    rows = [
        (
            f"Time, from {points:,} points to ten times as many",
            f"{small_time:.1f} s and {large_time:.1f} s",
            *judged(large_time / small_time, 11, at_most=True),
        ),
        (
            "Peak memory, the same",
            f"{small_peak / 1e6:.0f} MB and {large_peak / 1e6:.0f} MB",
            *judged(large_peak / small_peak, 1.25, at_most=True),
        ),
        (
            f"Checkpoints and storage over kernel time, at {points:,} points",
            "",
            *judged(share, 0.1, at_most=True),
        ),
        (
            "Two one-thread workers, [set as advised](clusters.md#daskdistributed), against two local threads",
            f"{workers:.0f} s and {threads:.0f} s",
            *judged(threads / workers, 0.85),
        ),
        (
            "The same, with dask's default settings",
            f"{untuned:.0f} s and {threads:.0f} s",
            *judged(threads / untuned, 0.85),
        ),
    ]
    return [
        machine("dask", "netCDF4", "zarr") + " The sweep is Fig. 4, written to a netCDF file.",
        as_table(("Measure", "Values", "Ratio", "Target", ""), rows),
        *_projections(intake, 4 * points / (2 * threads), quick=quick),
    ]


def _projections(intake, points_a_second, *, quick):
    """`intake` is the bytes that a client stores in a second, and a thread computes so many `points_a_second`."""
    found = projection.costs(quick=quick)
    blocks, overhead = found.blocks, found.client + found.scheduler
    rows = [
        ("Computing and writing it, on a worker", duration(found.computing / blocks), "", ""),
        ("The client", duration(found.client / blocks), "", ""),
        ("The scheduler", duration(found.scheduler / blocks), "", ""),
        (
            "**Projection:** cores kept busy, the first over the other two",
            "",
            f"{found.computing / overhead:,.0f}",
            judged(found.computing / overhead, 1000)[1:],
        ),
    ]
    return [
        "### How many cores can a sweep keep busy?",
        f"With a Zarr output, Fig. 4 at {found.points:,} points is {blocks:,} blocks, which go to a cluster of "
        f"{projection.THREADS:,} threads as {found.tasks:,} tasks. A real client and scheduler handled all of those, while "
        "two workers only pretended to compute them. A block's own cost comes from a thousandth of the grid.",
        as_table(
            ("Processor time for each block", "Time", "Cores", "Target"),
            [(*row[:3], ", ".join(row[3])) for row in rows],
        ),
        f"That is a projection, not a measurement on a cluster. It leaves out the network, the start of the workers, the "
        f"removal of the checkpoints and the shared disk, which would have to take {projection.THREADS * found.stored / found.computing / 1e9:.1f} GB a second "
        f"from {projection.THREADS:,} cores.",
        f"With a netCDF output, the client takes in and stores {intake / 1e6:.0f} MB of results for each second of its "
        f"processor time, over loopback. At 9 bytes a point, that projects to at most {intake / 9 / points_a_second:.0f} cores.",
    ]


def compile_times(folder, *, quick):
    rows = []
    for title, text, most in compiling.sweeps(quick=quick):
        unit, extra = compiling.first_run(text, quick=quick)
        verdict = judged(extra / unit, most, at_most=True) if most else (f"{extra / unit:.3g}", "", "")
        rows.append((title, f"{extra:.1f} s", f"{unit:.2f} s", *verdict))
    return [
        machine("numba", "llvmlite")
        + " The unit is a fresh process that imports Numba and compiles the plain scalar loop for Fig. 4.",
        as_table(("Model", "A first run's extra time", "The unit", "In units", "Target", ""), rows),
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
            f"{duration(rival)} and {duration(ours)} a point",
            *judged(rival / ours, 4),
        ),
        (
            "Compiling it, from 16 groups to 160",
            f"{few_groups:.1f} s and {many_groups:.1f} s",
            *judged(many_groups / few_groups, 1.15, at_most=True),
        ),
        (
            "Compiling a model with data, from 10 rows to 10,000",
            f"{few_rows:.1f} s and {many_rows:.1f} s",
            *judged(many_rows / few_rows, 1.15, at_most=True),
        ),
        (
            "The SEIR on 2,850 patches, from 4 ages to 16",
            f"{duration(four)} and {duration(sixteen)} a point",
            *judged(sixteen / four, 5, at_most=True),
        ),
        (
            f"Time for four summaries, from {points:,} points to ten times as many",
            f"{small_time:.1f} s and {large_time:.1f} s",
            *judged(large_time / small_time, 11, at_most=True),
        ),
        (
            "Peak memory, the same",
            f"{small_peak / 1e6:.0f} MB and {large_peak / 1e6:.0f} MB",
            *judged(large_peak / small_peak, 1.25, at_most=True),
        ),
    ]
    return [
        machine("numba", "numpy") + f" NumPy's answers differ from sweepcore's by {gap:.0e}.",
        as_table(("Measure", "Values", "Ratio", "Target", ""), table),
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
            f"{duration(scalar)} and {duration(exact)} a run",
            *judged(scalar / exact, 4.5),
        ),
        (
            "The same: rebop against sweepcore",
            f"{duration(rebop)} and {duration(exact)} a run",
            *judged(rebop / exact, 4.5),
        ),
        (
            f"Binomial steps of {chance.SEIR_STEP} in an SEIR with 16 ages: batched NumPy against sweepcore",
            f"{duration(batched)} and {duration(binomial)} a run",
            *judged(batched / binomial, 3),
        ),
        (
            f"Peak memory with `keep = false`, from {counts[0]:,} replicates to {counts[-1]:,}",
            f"{few_peak / 1e6:.0f} MB and {many_peak / 1e6:.0f} MB",
            *judged(many_peak / few_peak, 1.25, at_most=True),
        ),
        (
            "The result's size, the same",
            f"{few_size:,} and {many_size:,} bytes",
            *judged(many_size / few_size, 1.01, at_most=True),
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
        machine("numba", "numpy", "rebop")
        + " Speeds are on one thread, and the rivals' means agree with sweepcore's to within chance.",
        as_table(("Measure", "Values", "Ratio", "Target", ""), table),
        "### What dt costs binomial steps\n\nThe SIR in 10,000 people, with 3 first cases, β = 0.4 and γ = 0.2, so that a case lasts 5 days. "
        "Each row has 100,000 replicates. The last three columns are means over the major outbreaks, those with over 1,000 cases.",
        as_table(("Method", "Chance of a major outbreak", "Cases", "Peak", "Day of the peak"), biases),
    ]


def diagrams_and_r0(folder, *, quick):
    limits, rows = {"strobe": 1.3, "maxima": 1.3, "lyapunov": 3}, []
    for name in list(long_run.WORKLOADS)[-1 if quick else 0 :]:
        for method in ("rk4",) if quick else ("rk4", "adaptive"):
            costs = long_run.costs(name, method, quick=quick)
            rows += [
                (f"{name}, {method}: `{key}` against `final`", "", *judged(costs[key], limit, at_most=True))
                for key, limit in limits.items()
                if key in costs
            ]
    (ours, whole, alone), gap = long_run.seir_r0(quick=quick)
    rows += [
        (
            f"R0 of an SEIR at a million points, against {rival}",
            f"{duration(ours)} and {duration(seconds)}",
            *judged(seconds / ours, 5),
        )
        for rival, seconds in (("NumPy's `inv` and `eigvals`", whole), ("`eigvals` alone", alone))
    ]
    rows.append(
        (
            "R0 from `[reproduction]` on 2,850 patches",
            f"{duration(long_run.network_r0(quick=quick))} a point",
            "",
            "",
            "",
        )
    )
    return [
        machine("numba", "numpy", "scipy")
        + f" One thread. Each sweep has 2,048 points, keeps 50 values and makes no error estimate. R0 differs from NumPy's by {gap:.0e}.",
        as_table(("Measure", "Times", "Ratio", "Target", ""), rows),
    ]


def error_estimates(folder, *, quick):
    rows = []
    for method, time in {"RK4, dt 0.25": {"dt": 0.25}, "Adaptive": {}}.items():
        for points in (400,) if quick else (400, 4000, 200_000):
            none, default, every = estimates.costs(points, time, quick=quick)
            added = f"{1e3 * (default - none):.0f} ms", f"{default / none:.3g}", f"{every / none:.3g}"
            rows.append((method, f"{points:,}", duration(none), *added))
    header = ("Method", "Points", "With no estimate", "The default adds", "Ratio", 'Ratio with `"all"`')
    return [
        machine("numba") + " One thread. The sweep is the peak of an SIR over 200 days.",
        as_table(header, rows),
    ]


SECTIONS = {
    "Basics": basics,
    "Calls": calls.section,
    "Compiling": compile_times,
    "Rivals": rivals,
    "Rivals, with AVX2 alone": rivals_with_avx2,
    "Groups": groups_and_summaries,
    "Chance": stochastic,
    "Delays and noise": delays_and_noise.section,
    "The long run and R0": diagrams_and_r0,
    "Equilibria": equilibria.section,
    "Fits": fits.section,
    "The error estimate": error_estimates,
    "Scale": large,
}
