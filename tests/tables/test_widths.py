"""Rows that are wider than their header: R's row names, or numbers that a separator has split."""

import pytest

from sweepcore import InputError, sweep
from tests.tables.test_doubts import draws, people
from tests.tables.test_reader import write


@pytest.mark.parametrize(
    "content",
    [
        '"k"\n"1" 500\n"2" 600\n',
        '"k"\n"7",500\n"3",600\n',
        '"k" "j"\n"1" 499,5 0,5\n"2" 599,75 0,25\n',
        '"k","j"\n"ash",499,1\n"elm",598,2\n',
        '"k"\t"y"\n"1"\t500\t\n"2"\t600\t\n',
        "lp__,k\n#1,2\n-7,500\n#-6.5,550\n-8,600\n-9,600\n",
    ],
)
def test_row_names_and_comments_are_no_part_of_a_draw(here, content):
    result = draws(content)
    assert (result.k + result.get("j", 0)).values.tolist()[:2] == [500, 600]


@pytest.mark.parametrize("keys", [{}, {"column": "people"}])
@pytest.mark.parametrize(
    ("content", "number"),
    [
        ("town,people\nash,50,000\nelm,8,250\n", "50,000"),
        ("where,people\nash,51,300\nelm,8,250\n", "51,300"),
        ("town people\nash 51 300\nelm 8 250\n", "51 300"),
        ("town,people\nash,51,5\nelm,8,25\n", "51,5"),
        ("town,people,\nash,50,000\nelm,400,\n", "50,000"),
    ],
)
def test_a_split_count_is_refused(here, content, number, keys):
    with pytest.raises(InputError, match=rf"row 2.* {number} .*quotes"):
        people(content, **keys)


@pytest.mark.parametrize(
    "content", ["k,j\n1,500,0.2\n12,700,0.4\n", "j,k\n0.2,1,500\n0.4,2,700\n", "k,j\n0,5,2\n0,6,3\n"]
)
def test_a_split_draw_is_refused(here, content):
    with pytest.raises(InputError, match="is one number, put quotes"):
        draws(content)


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("k j\n1 500 0.2\n12 700 0.4\n", "1 500 for two numbers"),
        ("k,j,remark\n1,500,0.2\n600,0.3\n", "1,500 in row 2 was read as two numbers"),
        ("k\tj\ty\n1\t0.5\t2\t\n2\t0.6\t3\t\n3\t0.7\t4\t\n", "If those are row names"),
        ("k;j\n0,25;1.512\n0,35;2.125\n", "read 1.512 as 1512"),
    ],
)
def test_a_doubt_is_noted(here, content, words):
    assert words in draws(content).notes


def test_a_small_square_table_from_r_is_read(here):
    network = {"population": {"ash": 1000, "elm": 2000}}
    network["commuters"] = write("flows.csv", "ash,elm\nash,50,300\nelm,20,400\n")
    result = sweep("metapopulation_sir", network=network, outputs={"W": "present(N)"})
    assert result.W.values.tolist() == pytest.approx([720, 2280])
