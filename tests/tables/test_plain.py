"""A large table is split at once, and must come out as it does row by row."""

import numpy as np
import pytest

from sweepcore import InputError
from sweepcore.tables import plain, reader
from sweepcore.tables.headers import Expected
from sweepcore.tables.table import TableFile

ODD_LINES = [
    *(
        "",
        " ",
        ",,",
        "from,to,share",
        " from, to, share",
        "# a comment, of, sorts",
        "#7,2,3",
        "a,b",
        "a,b,1,2",
    ),
    *(
        '"a,b",1',
        '"a","b",1',
        '"a""b",c,1',
        ' "a",b,1',
        '",b,1',
        '"a\nb",c,1',
        "é ,\u00a0b,1",
        "a\t,b,1",
        ",b,",
    ),
    *("a\x1f,b,1", "a longer name,b,1", f"{'n' * 32},b,1", f"{'n' * 33},b,1", '"",b,1', '" a ",b,1'),
    *("Source: a survey,,", "Note:,counted in,2020", "Source,b,1", "some,closing,words", "```"),
]


def read(text):
    notes = []
    try:
        table = reader._read(text.encode(), TableFile(file="edges.csv"), Expected([], []), notes)
    except InputError as error:
        return str(error)
    labels = [[names[row] for row in rows] for names, rows in map(table.distinct, range(len(table.header)))]
    return table.header, table.cells.tolist(), table.rows.tolist(), notes, labels


@pytest.mark.parametrize("separator", ",;\t")
def test_both_ways_agree(separator, monkeypatch):
    monkeypatch.setattr(plain, "_CHARACTERS_AT_ONCE", 100)
    random, texts = np.random.default_rng(0), []
    for odd in (None, *ODD_LINES):
        for position in (30, 60, 61, 75, 91):
            lines = ["from,to,share", *(f"p{i},p{random.integers(90)},{random.random()}" for i in range(90))]
            lines[position:position] = [] if odd is None else [odd]
            texts.append("\n".join(lines).replace(",", separator) + "\n" * (position % 3))
    split = []
    monkeypatch.setattr(
        reader, "plain_rows", lambda *args: split.append(plain.plain_rows(*args)) or split[-1]
    )
    quick = list(map(read, texts))
    assert sum(cells is not None for cells in split) > len(texts) / 4
    monkeypatch.setattr(reader, "plain_rows", lambda *args: None)
    assert quick == list(map(read, texts))
