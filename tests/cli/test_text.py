"""Whatever characters a user's text holds, it stays text: on the terminal, in figures, in tables and in the result."""

import csv
import json
import os
import sys
import tomllib
from pathlib import Path
from xml.etree import ElementTree

import pytest
import xarray as xr

from sweepcore import InputError, sweep
from tests.helpers import DECAY

CONTROLS = "\x00\r\x1b\x7f\x9b\u2028\u202e\ufffe"
MODEL = 'model = { parameters.k = 1, states.x = { initial = 1, rate = "-k * x" } }\n'


def quoted(text):
    return json.dumps(text).replace("\x7f", "\\u007f")


@pytest.mark.parametrize("out", ["s.nc", "s.zarr"])
def test_control_characters_in_labels_and_titles(command, here, out):
    names = [f"a{c}=1+1" for c in CONTROLS[1:]]
    cases = ", ".join(f"{quoted(name)} = {{ k = {i} }}" for i, name in enumerate(names))
    text = quoted(f"b{CONTROLS}c")
    sweep_file = (
        f'axes.case = {{ {cases} }}\noutputs.y = {{ value = "2 * k", label = {text}, units = {text} }}\n'
        f'plots.p = {{ value = "y", title = {text}, format = "svg" }}\n{MODEL}'
    )
    (here / "s.toml").write_text(sweep_file)
    for arguments in (
        ["run", "s.toml", "-o", out],
        ["export", out],
        ["info", out],
        ["info", out, "--config"],
    ):
        status, said = command(*arguments)
        assert status == 0, said
        assert set(said).isdisjoint(CONTROLS)
    assert tomllib.loads(said)["outputs"]["y"]["label"] == f"b{CONTROLS}c"
    with (here / "s.csv").open(newline="", encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    assert [row["case"] for row in rows] == [ascii(name)[1:-1] for name in names]
    assert [float(row["y"]) for row in rows] == [2 * i for i in range(len(names))]
    assert ElementTree.parse(here / "s_p.svg").getroot().tag.endswith("svg")
    with xr.open_dataset(here / out, engine="zarr" if out == "s.zarr" else None) as stored:
        assert stored.case.values.tolist() == names


@pytest.mark.parametrize(
    "tables",
    [
        {"axes": {"k\x1b[2J": [1]}},
        {"outputs": {"y": "k \x1b[2J"}},
        {"time": {"stop": 1, "method": "\x1b[2J"}},
        {"axes": {"draw": {"file": "\x1b[2J.csv"}}},
    ],
)
def test_an_error_spells_out_the_characters_that_it_quotes(tables):
    with pytest.raises(InputError, match=r"\\x1b") as caught:
        sweep(DECAY, **tables)
    assert "\x1b" not in str(caught.value)


def test_a_complaint_about_the_arguments_spells_them_out(command, capsys):
    with pytest.raises(SystemExit):
        command("run", "s.toml", "\x1b[2J")
    assert "\\x1b[2J" in capsys.readouterr().err


@pytest.mark.skipif(sys.platform != "linux", reason="Only Linux allows a name that is not UTF-8.")
def test_a_folder_with_a_latin_1_name(command):
    (folder := Path(os.fsdecode(b"caf\xe9"))).mkdir()
    (folder / "d.csv").write_text("k\n1\n2\n")
    (folder / "s.toml").write_text(f'axes.draw = {{ file = "d.csv" }}\noutputs.y = "2 * k"\n{MODEL}')
    for path in ("o.nc", folder / "o.zarr"):
        status, said = command("run", folder / "s.toml", "-o", path)
        assert status == 0, said
        assert "2 to 4" in command("info", path)[1]
    assert "ASCII letters" in command("run", folder / "s.toml", "-o", folder / "o.nc")[1]
