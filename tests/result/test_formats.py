"""A storage format is added in one place."""

import contextlib
import pickle
import re

import pytest

import sweepcore
from sweepcore.base.writing import draft_in
from sweepcore.result import formats
from sweepcore.result.format import Format, StoredArray
from sweepcore.result.store import MemoryStore
from tests.helpers import DECAY, ROOT, python


def load(path):
    return pickle.loads(path.read_bytes())


def publish(dataset, folder):
    (draft := draft_in(folder.path)).write_bytes(pickle.dumps(dataset))
    folder.publish(draft)


class Pickled(Format):
    name = "pickle"
    suffix = ".pickle"

    @contextlib.contextmanager
    def writing(self, contents, folder):
        yield (store := MemoryStore(contents))
        publish(store.dataset(), folder)

    def replace_sweep(self, sweep, folder):
        publish(load(folder.output).assign_attrs(sweep=sweep), folder)

    def read_attributes(self, path):
        return load(path).attrs, {name: x.attrs for name, x in load(path).variables.items()}

    @contextlib.contextmanager
    def arrays(self, path, lost):
        yield {name: StoredArray(x.values, x.dims) for name, x in load(path).variables.items()}

    def open_lazily(self, path, attrs):
        return load(path)


def test_a_new_format_is_written_read_and_extended(command, computed, monkeypatch):
    def run(k, **more):
        return sweepcore.sweep(DECAY, axes={"k": k}, outputs={"y": "2 * k"}, out="a.pickle", **more)

    monkeypatch.setattr(formats, "FORMATS", [*formats.FORMATS, Pickled()])
    assert run([1, 2]).y.values.tolist() == [2, 4]
    assert "plots" in run([1, 2], plots={"p": {"value": "y"}}).sweep
    assert run([1, 2, 3], extend=True).y.values.tolist() == [2, 4, 6]
    assert sum(computed) == 3
    assert "y(k) = 2 * k: 2 to 6" in command("info", "a.pickle")[1]


@pytest.mark.parametrize("known", formats.FORMATS, ids=lambda known: known.name)
def test_only_the_registry_names_a_format(known):
    package = type(known).__module__.split(".")[2]
    naming = re.compile(rf"""^ *(from|import) .*{package}|["']{re.escape(known.suffix)}["']""", re.I | re.M)
    others = [path for path in (ROOT / "sweepcore").rglob("*.py") if path.parent.name != package]
    assert [path.name for path in others if naming.search(path.read_text("utf-8"))] == ["formats.py"]


def test_no_formats_library_is_loaded_before_it_is_used():
    code = "import sys, sweepcore.api; print(sorted({'netCDF4', 'zarr'} & set(sys.modules)))"
    assert python(code).communicate()[0] == "[]\n"
