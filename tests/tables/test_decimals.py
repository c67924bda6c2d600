"""Numbers that are read in bulk have the bits that Python's `float` gives."""

import itertools
from decimal import Decimal

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from sweepcore import InputError
from sweepcore.tables import decimals, plain, reader
from sweepcore.tables.headers import Expected
from sweepcore.tables.table import TableFile


def assert_as_float(texts):
    found = decimals.from_bytes(np.array(texts, "S"))
    assert_array_equal(found.view(np.int64), np.array(list(map(float, texts))).view(np.int64))


@pytest.mark.parametrize("form", ["{!r}", "{:.17g}", "{:.3f}", "{:.19f}", "{:.0f}", "{:.18e}", "-{:.6f}"])
def test_random_numbers(form):
    values = 10 ** np.random.default_rng(0).uniform(-6, 10, 20_000)
    assert_as_float([form.format(x) for x in values.tolist()])


def test_numbers_at_and_near_the_middle_of_two_doubles():
    random = np.random.default_rng(1)
    values = [*10 ** random.uniform(-3, 3, 3000), *random.uniform(2**50, 2**56, 3000)]
    middles = [(Decimal(x) + Decimal(np.nextafter(x, np.inf))) / 2 for x in values]
    texts = [f"{x:f}"[:length] for x in middles for length in (18, 19, 20)]
    assert_as_float(texts)
    assert np.isfinite(decimals._plain(np.array(texts, "S"))).mean() > 0.5


def test_odd_spellings():
    assert_as_float(["0", "007", "5.", ".5", "-0", "+1", "1e3", "9" * 19, "9" * 32, "0." + "0" * 25 + "1"])
    for text in ("", ".", "1.2.3", "1 2", "1,5", "5%", "0x1", "1:2", "1/2"):
        assert decimals.from_bytes(np.array(["1", text], "S")) is None


@pytest.mark.parametrize(
    ("separator", "usual"),
    [*itertools.product(",;", ["12", "0.25", "1.200"]), (";", "0,25"), (",", '"0.25"')],
)
def test_a_long_column_gets_the_same_values_notes_and_refusals(separator, usual, monkeypatch):
    def read(odd):
        lines = ["from,to,flow".replace(",", separator)]
        lines += [separator.join([f"a{i}", f"b{i}", odd if i == 250 else usual]) for i in range(300)]
        table = reader._read("\n".join(lines).encode(), TableFile(file="f.csv"), Expected([], []), [])
        is_bytes.append(plain.is_bytes(table.content))
        try:
            return table.numbers([2], signed=False, counts=True).tolist(), table.notes
        except InputError as error:
            return str(error)

    is_bytes, odd = [], ["7", "1.500", "0.5", "-1", "nan", "inf", "", "NA", "1e3", "5%", "1 000", "1.234.567"]
    quick = list(map(read, odd))
    assert any(is_bytes)
    monkeypatch.setattr(reader, "plain_rows", lambda *args: None)
    assert quick == list(map(read, odd))
