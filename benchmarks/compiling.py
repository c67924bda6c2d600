"""How much longer a first run takes than a warm one, as whole commands, in units of a plain Numba compile."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

ROOT = Path(__file__).parent.parent
UNIT = (
    "import numpy; from benchmarks.rivals.plain_numba import fig4; fig4(0.5)(numpy.zeros(1), numpy.ones(1))"
)
FEW_POINTS = """
model = "impulsive_logistic"
axes.mu = [0, 0.4]
time = { stop = 200, dt = 0.5 }
outputs.y = "mean(total, 150, 200)"
"""


def written_out(states, stepping):
    """An SEIRS model on a ring of towns, with an equation, a bound and an output for each state."""
    towns = states // 4
    lines = [
        "axes.beta = [0.3, 0.5]",
        f"time = {{ stop = 100, {stepping} }}",
        "[model]",
        "parameters = { beta = 0.4, sigma = 0.2, gamma = 0.1, waning = 0.01, mixing = 0.2 }",
    ]
    for i in range(towns):
        near = f"I{(i - 1) % towns} + I{(i + 1) % towns}"
        lines.append(
            f'define.new{i} = "beta * S{i} * (I{i} + mixing * ({near})) / (S{i} + E{i} + I{i} + R{i})"'
        )
        equations = {
            "S": (1000 + i, f"waning * R{i} - new{i}"),
            "E": (1, f"new{i} - sigma * E{i}"),
            "I": (i % 3, f"sigma * E{i} - gamma * I{i}"),
            "R": (0, f"gamma * I{i} - waning * R{i}"),
        }
        lines += [
            f'states.{x}{i} = {{ initial = {x0}, rate = "{rate}", min = 0 }}'
            for x, (x0, rate) in equations.items()
        ]
    return "\n".join(lines)


def sweeps(*, quick):
    """Each sweep's title, its file, and the most units that its first run may add."""
    adaptive = 'method = "adaptive"'
    if quick:
        return [("48 states written out, adaptive", written_out(48, adaptive), None)]
    return [
        ("Fig. 4, RK4", (ROOT / "configs" / "fig4.toml").read_text("utf-8"), 1.2),
        ("Two points of it, RK4", FEW_POINTS, 1.2),
        *(
            (f"{n} states written out, adaptive", written_out(n, adaptive), most)
            for n, most in ((100, 4), (400, 14))
        ),
        ("400 states written out, RK4", written_out(400, "dt = 0.5"), None),
    ]


def _seconds(arguments, cache):
    began = time.perf_counter()
    subprocess.run(
        [sys.executable, *arguments], cwd=ROOT, check=True, env=os.environ | {"SWEEPCORE_CACHE": cache}
    )
    return time.perf_counter() - began


def cold_and_warm(text):
    """Seconds for a run with an empty cache, and for the same run again."""
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "sweep.toml")
        file.write_text(text, "utf-8")
        run = [
            "-m",
            "sweepcore",
            "run",
            file,
            "-o",
            file.with_suffix(".nc"),
            "--force",
            "--no-plots",
            "--quiet",
        ]
        return [_seconds(run, folder) for _ in range(2)]


def _round(text):
    return [_seconds(["-c", UNIT], ""), *cold_and_warm(text)]


def first_run(text, *, quick):
    """The unit's seconds, and a first run's extra seconds. The three commands take turns, and each one's best counts."""
    unit, cold, warm = map(min, zip(*(_round(text) for _ in range(1 if quick else 5)), strict=True))
    return unit, cold - warm
