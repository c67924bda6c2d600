"""sweepcore against its rivals: one thread each, at a measured error against one reference."""

import contextlib
import importlib.util
import math
from typing import NamedTuple

from benchmarks.process import Solver

NAMES = {
    "rk4": "sweepcore, RK4",
    "adaptive": "sweepcore, adaptive",
    "stiff": "sweepcore, stiff",
    "analysis": "sweepcore",
    "scalar_numba": "tuned scalar Numba",
    "plain_numba": "plain scalar Numba",
    "jax_vmap": "JAX",
    "heyoka_batch": "heyoka",
    "scipy_ivp": "SciPy solve_ivp",
    "vector_c": "vectorised C",
    "batched_numpy": "batched NumPy",
    "numba_lsoda": "numbalsoda",
}
_ROUNDS = 6
# It is built from source, which takes a Fortran compiler.
HAS_LSODA = importlib.util.find_spec("numbalsoda") is not None


class Entry(NamedTuple):
    """`ladder` has the steps or tolerances to try, loosest first. `variants` are batch sizes or the like."""

    solver: str
    refinement: int
    ladder: tuple
    variants: tuple = ()


class Timing(NamedTuple):
    workload: str
    solver: str
    target: float
    setting: tuple
    error: float
    seconds: float
    points: int


def _steps(longest):
    return tuple(float(f"{longest * 0.95**k:.2g}") for k in range(92))


_TOLERANCES = tuple(float(f"{10 ** (-k / 4):.1e}") for k in range(8, 49))
# heyoka's tolerance sets its order, which rises by one for each factor of e².
_ORDERS = tuple(float(f"{1e-3 * math.exp(-2 * k):.1e}") for k in range(13))
_HEYOKA = (32, 64, 512)


def _stiff_entries(ours, rival):
    entries = [Entry("stiff", ours, _TOLERANCES), Entry("adaptive", ours, _TOLERANCES[4:])]
    return entries + [Entry("numba_lsoda", rival, _TOLERANCES[12:])] * HAS_LSODA


# For each workload, the errors to meet, and who takes part. Rivals' turns are about as long as ours, since
# the best of many short turns would dodge more of a shared machine's noise.
CONTESTS = {
    "fig4": (
        (1e-4, 1e-6, 1e-9),
        [
            Entry("rk4", 89, _steps(4)),
            Entry("adaptive", 48, _TOLERANCES),
            Entry("scalar_numba", 20, _steps(4)),
            Entry("jax_vmap", 36, _steps(4)),
            Entry("heyoka_batch", 31, _ORDERS, _HEYOKA),
            Entry("scipy_ivp", 1, (1e-4, 1e-6, 1e-9, 1e-11)),
        ],
    ),
    "sir": (
        (1e-4, 1e-6, 1e-9),
        [
            Entry("rk4", 24, _steps(4)),
            Entry("adaptive", 64, _TOLERANCES),
            Entry("scalar_numba", 6, _steps(4)),
            Entry("heyoka_batch", 40, _ORDERS, _HEYOKA),
            Entry("scipy_ivp", 1, (1e-4, 1e-6, 1e-9, 1e-11)),
        ],
    ),
    "lorenz": (
        (1e-9,),
        [
            Entry("rk4", 40_000, (0.001,)),
            Entry("vector_c", 40_000, (0.001,), (2, 3, 4, 6)),
            Entry("scalar_numba", 2000, (0.001,)),
            Entry("jax_vmap", 4000, (0.001,), (256, 2048)),
            Entry("adaptive", 20_000, _TOLERANCES),
            Entry("heyoka_batch", 10_000, _ORDERS, _HEYOKA),
        ],
    ),
    "seasonal": (
        (1e-6,),
        [
            Entry("rk4", 80, _steps(0.04)),
            Entry("adaptive", 128, _TOLERANCES),
            Entry("scalar_numba", 32, _steps(0.04)),
            Entry("jax_vmap", 32, _steps(0.04), (256, 2048)),
            Entry("heyoka_batch", 104, _ORDERS, _HEYOKA),
        ],
    ),
    # Both adaptive methods run at a tolerance of 1e-8, and their errors are shown.
    "spraying": (
        (1e-6,),
        [
            Entry("adaptive", 64, (1e-8,)),
            Entry("rk4", 64, _steps(1)),
            Entry("heyoka_batch", 24, (1e-8,), (16, 32, 64)),
        ],
    ),
    "p12": ((1e-9,), [Entry("analysis", 125, (0,)), Entry("batched_numpy", 62, (200,))]),
    # This is the error of the batched rival, which takes 200 steps.
    "sparse": (
        (3e-8,),
        [
            Entry("rk4", 511, (0.5,)),
            Entry("adaptive", 511, _TOLERANCES[8:]),
            Entry("batched_numpy", 63, (0.5,), (16, 64)),
            Entry("scipy_ivp", 7, _TOLERANCES[12::4]),
        ],
    ),
    "point": (
        (1e-6,),
        [Entry("rk4", 1, (0.5,)), Entry("adaptive", 1, _TOLERANCES[4::4]), Entry("batched_numpy", 1, (0.5,))],
    ),
    "robertson": ((1e-6,), _stiff_entries(20_000, 400)),
    "hires": ((1e-6,), _stiff_entries(10_000, 250)),
    "dense": ((3e-8,), [Entry("rk4", 767, (0.5,)), Entry("batched_numpy", 255, (0.5,), (64, 256))]),
}


def reference(workload):
    solver, setting = ("batched_numpy", (5000,)) if workload == "p12" else ("scipy_ivp", (1e-13,))
    with Solver(solver, workload) as process:
        return process.run(setting)[2]


def error(values, right):
    return float(abs(values - right).max() / abs(right).max())


def _settings(process, entry, targets, right):
    """For each target, the loosest setting that meets it. Also the seconds that the first call took extra."""
    found, extra, first = {}, None, entry.variants[:1]
    for value in entry.ladder:
        seconds, _, values = process.run((value, *first))
        if extra is None:
            extra = max(seconds - process.run((value, *first))[0], 0)
        found |= {
            target: value for target in targets if target not in found and error(values, right) <= target
        }
        if len(found) == len(targets):
            return found, extra
    raise AssertionError(f"{entry.solver} never meets {set(targets) - set(found)}")


def _quickest(process, entry, value, target, right):
    def seconds(variant):
        process.run((value, variant))
        runs = [process.run((value, variant), entry.refinement) for _ in range(2)]
        return min(run[0] for run in runs) if error(runs[0][2], right) <= target else math.inf

    return (min(entry.variants, key=seconds),) if entry.variants else ()


def contest(workload, *, quick, only=None):
    """Timings, and each solver's (compile seconds, peak bytes). The solvers take turns, and the best turn counts.

    `only` may give one error, and the solvers that take part.
    """
    targets, entries = CONTESTS[workload]
    if only:
        targets, entries = only[:1], [entry for entry in entries if entry.solver in only[1]]
    if quick:
        targets, entries = targets[:1], [e._replace(refinement=1, variants=e.variants[:1]) for e in entries]
    right, runs, best, costs = reference(workload), [], {}, {}
    with contextlib.ExitStack() as stack:
        for entry in entries:
            process = stack.enter_context(Solver(entry.solver, workload))
            found, costs[entry.solver] = _settings(process, entry, targets, right)
            middle = targets[len(targets) // 2]
            variant = _quickest(process, entry, found[middle], middle, right)
            runs += [(process, entry, target, (value, *variant)) for target, value in found.items()]
        for turn in range(1 if quick else _ROUNDS):
            for process, entry, target, setting in runs:
                # SciPy is a thousand times slower, so its noise decides nothing.
                if turn and entry.solver == "scipy_ivp":
                    continue
                seconds, points, values = process.run(setting, entry.refinement)
                timing = Timing(
                    workload, entry.solver, target, setting, error(values, right), seconds / points, points
                )
                best[entry.solver, target] = min(
                    best.get((entry.solver, target), timing), timing, key=lambda t: t.seconds
                )
        peaks = {entry.solver: process.peak for process, entry, _, _ in runs}
    return list(best.values()), {solver: (costs[solver], peaks[solver]) for solver in costs}


def in_turns(runs, rounds):
    """The best seconds a point of each (solver, setting, refinement), and its values."""
    best = [math.inf] * len(runs)
    for _ in range(rounds):
        answers = [solver.run(setting, refinement) for solver, setting, refinement in runs]
        best = [
            min(before, seconds / points) for before, (seconds, points, _) in zip(best, answers, strict=True)
        ]
    return best, [values for _, _, values in answers]
