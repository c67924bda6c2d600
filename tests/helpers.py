"""Models and references that several test files use."""

import itertools
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
from scipy.integrate import solve_ivp

from sweepcore import sweep
from sweepcore.base.errors import Place
from sweepcore.inputs.sweep import from_tables
from sweepcore.planner.planner import make_plan
from sweepcore.solver.program import kernel_source, tuned_layout

ROOT = Path(__file__).parent.parent
DECAY = {"parameters": {"k": 1}, "states": {"x": {"initial": 1, "rate": "-k * x"}}}
DECAY_FILE = """
axes = { k = [0.5, 1, 2] }
time = { stop = 2, dt = 0.01 }
[model]
parameters = { k = 1 }
states.x = { initial = 1, rate = "-k * x" }
"""
FIG4 = {
    "model": "impulsive_logistic",
    "parameters": {"p": 0.1, "q": "p"},
    "time": {"stop": 200, "dt": 0.25},
    "baseline": {"fragmented": 0},
    "outputs": {"abundance": "mean(total, 150, 200)", "effect": "abundance - baseline(abundance)"},
}
# For each method, the keys of [time] at which it is good to about 1e-9. Tests that take `stepping` run with each.
STEPPING = {"rk4": {"dt": 0.01}, "adaptive": {"tolerance": 1e-10}, "stiff": {"tolerance": 1e-10}}


def ode(events=(), parameters=None, **states):
    """A model from name=(initial, rate)."""
    tables = {name: {"initial": initial, "rate": rate} for name, (initial, rate) in states.items()}
    return {"states": tables, "events": list(events), "parameters": parameters or {}}


def chain_of_pools(count):
    """A large model: x0 drains into x1, and so on, at rates that saturate and that vary in time."""
    flows = {f"flow{i}": f"k * (1 + t / {i + 5}) * x{i} / (1 + x{i})" for i in range(count)}
    states = {f"x{i}": (1 + i % 3, f"flow{(i - 1) % count} - flow{i}") for i in range(count)}
    return ode(parameters={"k": 1}, **states) | {"define": flows}


def plan_of(tables):
    return make_plan(from_tables(tables, Place(), Path()))


def data_plan(entry, labels=("a",), origin="2024-01-01"):
    """The plan of a sweep with one data series, y, and one group, g."""
    model = {"groups": {"g": list(labels)}, "states": {"x": {"initial": 0}}}
    return plan_of({"model": model, "data": {"y": entry}, "time": {"origin": origin}, "outputs": {"z": "1"}})


def series_of(entry, **options):
    return data_plan(entry, **options).data["y"]


def source_of(tables):
    """The source of a sweep's first kernel."""
    run = plan_of(tables).job.runs[0]
    return kernel_source(run.program, run, tuned_layout(run.program, run))


def python(code, **environment):
    """Starts a process that runs some code, and that can import the tests."""
    environment = os.environ | {"PYTHONPATH": str(ROOT)} | environment
    return subprocess.Popen([sys.executable, "-c", code], env=environment, stdout=subprocess.PIPE, text=True)


def precisely(rates, start, times, jump=lambda t, x: x, atol=1e-14):
    """SciPy's solution at the last of `times`, restarted at each after `jump`."""
    x = np.array(start, float)
    for begin, end in itertools.pairwise(times):
        x = np.array(jump(end, solve_ivp(rates, (begin, end), x, "DOP853", rtol=1e-13, atol=atol).y[:, -1]))
    return x


def fragmented_sir(duration, arrival, n=75, stop=500):
    """S_A, S_B, I_A, I_B and the integral of I at `stop`, by SciPy."""

    def rates(t, x):
        eta = np.clip((100 + duration - t) / duration, 0, 1) ** n
        force = 20 * (x[2:4] + eta * x[3:1:-1]) / (np.array([6e8, 1e8]) + eta * np.array([1e8, 6e8]))
        return [
            *(1e-3 * ([6e6, 1e6] - x[:2]) - force * x[:2]),
            *(force * x[:2] - 0.011 * x[2:4]),
            x[2:4].sum(),
        ]

    times = sorted({max(t, arrival) for t in (0, 100, 100 + duration, stop)})
    return precisely(rates, [6e6 - 100, 1e6 - 100, 100, 100, 0], times, atol=1e-9)


def on_network(population, residence, outputs, *, network=None, time=None, axes=None, **parameters):
    network = {"population": population, "residence": residence, **(network or {})}
    outputs = outputs if isinstance(outputs, dict) else {name: name for name in outputs}
    return sweep(
        "metapopulation_sir", network=network, parameters=parameters, outputs=outputs, time=time, axes=axes
    )


def blocks(page):
    """Each fenced block's language and text, and the prose before it."""
    return [
        (kind, code, prose)
        for prose, kind, code in re.findall(
            r"(.*?)```(\w+)\n(.*?)```", (ROOT / page).read_text("utf-8"), re.DOTALL
        )
    ]
