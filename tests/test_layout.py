"""The package's own rules of order."""

import inspect
import re
from pathlib import Path

import pytest

from sweepcore import sweep
from sweepcore.inputs.sweep import SweepTables
from sweepcore.language.functions import FUNCTIONS
from sweepcore.model import definition
from sweepcore.plots.kinds import KINDS
from sweepcore.solver.methods import METHODS
from sweepcore.solver.reductions import REDUCTIONS
from tests.helpers import ROOT

MODULES = [path for path in (ROOT / "sweepcore").rglob("*.py") if not path.name.startswith("__")]


def test_each_folder_of_tests_is_one_of_the_packages():
    folders = {path.parent.relative_to(ROOT / "tests") for path in (ROOT / "tests").rglob("test_*.py")}
    # The hunt tests the whole solver, and has a folder for its models and references.
    folders.remove(Path("solver/hunt"))
    assert [folder for folder in folders if not (ROOT / "sweepcore" / folder).is_dir()] == []


def test_the_lists_of_a_sweeps_tables_agree():
    tables = set(SweepTables.model_fields)
    assert tables <= set(inspect.signature(sweep).parameters)
    assert tables - {"model", *definition.MODEL.fields} == set(definition._SWEEP_TABLES)


def test_the_architecture_page_names_every_package():
    page = (ROOT / "docs" / "architecture.md").read_text("utf-8")
    packages = {path.parent.relative_to(ROOT / "sweepcore").as_posix() for path in MODULES} - {"."}
    assert [
        package for package in packages if f"`{package}`" not in page and f"`{package}/" not in page
    ] == []


def test_the_architecture_page_names_only_files_that_exist():
    page = (ROOT / "docs" / "architecture.md").read_text("utf-8")
    paths = re.findall(r"`(\w+/[\w/.]*|\w+\.py)`", page)
    # A bare name is that of a file beside the one before it.
    names = {path.name for path in MODULES}
    folders = (ROOT, ROOT / "sweepcore")
    assert len(paths) > 50
    assert [x for x in paths if x not in names and not any((folder / x).exists() for folder in folders)] == []


@pytest.mark.parametrize(
    ("names", "row"),
    [(FUNCTIONS, r"[` ]{}[` (]"), (REDUCTIONS, r"`{}\("), (METHODS, '"{}"'), (KINDS, r"\| `{}` \|")],
    ids=["functions", "reductions", "methods", "kinds of plot"],
)
def test_all_that_is_registered_is_in_the_manual(names, row):
    page = (ROOT / "docs" / "sweep-file.md").read_text("utf-8")
    tables = "\n".join(line for line in page.splitlines() if line.startswith("|"))
    assert [name for name in names if not re.search(row.format(name), tables)] == []
