"""The commands that need no result."""

import subprocess
import sys
from pathlib import Path

import pytest

from sweepcore import examples
from sweepcore.inputs.sweep import from_file
from sweepcore.planner.planner import make_plan
from sweepcore.session.session import Options, Session


@pytest.mark.parametrize("name", examples.examples())
def test_each_example_is_copied_whole_and_is_sound(command, name):
    assert command("init", name)[0] == 0
    plan = Session(make_plan(from_file(Path(f"{name}.toml"))), Options(None)).plan
    # The built-in model's impulses end with the fragmentation, and an orbit's cannot.
    notes = ["On an orbit, regular events go on for ever, whatever their until."] * (name == "persistence")
    notes += ["Equilibria and orbits are those of the model without its noise."] * (name == "early_warning")
    assert (plan.notes, plan.warnings) == (notes, [])


def test_models_and_listings(command):
    assert "fragmented_sir" in command("models")[1]
    assert "x_A ← " in command("models", "impulsive_logistic")[1]
    assert "pulse_vaccination" in command("init")[1]
    assert command("init", "fig44")[1].endswith("Did you mean 'fig4'?\n")
    assert command("info", "missing.nc")[0] == 2


def test_help_imports_nothing_heavy():
    code = "import sys, sweepcore.cli.main as m; m.main([]); print(sorted({'numpy', 'pydantic'} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True).endswith("[]\n")


def test_export_never_replaces_the_sweeps_own_data(command, here):
    (here / "a.csv").write_text("t,rain\n0,1\n2,3\n")
    (here / "a.toml").write_text(
        'data.rain.file = "a.csv"\noutputs.y = "rain(1)"\nmodel.states.x.initial = 0\n'
    )
    assert command("run", "a.toml", "--no-plots")[0] == 0
    status, said = command("export", "a.nc", "--force")
    assert (status, "one of the sweep's data files" in said, (here / "a.csv").read_text()[:6]) == (
        2,
        True,
        "t,rain",
    )
