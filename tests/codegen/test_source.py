"""What a kernel's source reads like, and that a user's text stays text in it."""

import ast
import keyword
import math
import re

import numpy as np
import pytest
from hypothesis import example, given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from sweepcore import sweep
from sweepcore.backend.source import BUILT_INS
from sweepcore.codegen.identifiers import Identifiers, sanitised
from tests.helpers import FIG4, ode, source_of

SIR = ode(
    S=(990, "-β * S * I"),
    I=(10, "β * S * I - recovery"),
    R=(0, "recovery"),
    parameters={"β": 3e-4, "gamma": 0.1},
) | {"define": {"recovery": "gamma * I / (1 + I)"}}


def text_of(tables):
    return source_of(tables).text


def test_the_source_reads_like_the_equations(stepping):
    text = text_of({"model": SIR, "time": {"stop": 1, **stepping}})
    assert re.search(r"\n +recovery = gamma \* I(_stage)? / \(n1 \+ I(_stage)?\)\n", text)
    assert re.search(r"\n +dI\w* = .*β \* S\w* \* I\w* - recovery\w*", text)


def test_what_is_computed_before_the_run_says_what_it_is():
    text = text_of(FIG4 | {"axes": {"mu": [0, 0.1]}})
    assert re.search(r"\n +dtau = leading\(rows", text)
    assert "# maximum(1.0 - p - mu, 0.0)" in text
    assert re.search(r"\n +eta_A = where", text)


@pytest.mark.slow
def test_no_name_of_the_users_can_take_the_place_of_another(stepping):
    # Python's, the back end's and the solver's own names, and pairs that Python would take for one.
    names = [
        "lambda",
        "None",
        "__builtins__",
        "_result",
        "i",
        "h",
        "tile",
        "work",
        "table",
        "where",
        "rows",
        "INF",
    ]
    names += [
        "term",
        "size",
        "stage",
        "rates",
        "µ",
        "μ",
        "x²",
        "x2",
        "dx2",
        "x2_2",
        "k" * 60 + "a",
        "k" * 60 + "b",
    ]
    rates = dict(zip(names[0::2], names[1::2], strict=True))
    model = ode(parameters={rate: 0.1 * (i + 1) for i, rate in enumerate(rates.values())})
    model["states"] = {state: {"initial": 1, "rate": f"-{rate} * {state}"} for state, rate in rates.items()}
    outputs = {f"y{i}": f"final({state})" for i, state in enumerate(rates)}
    result = sweep(model, time={"stop": 1, **stepping}, outputs=outputs)
    assert_allclose([result[name] for name in outputs], np.exp(-0.1 * np.arange(1, len(rates) + 1)), 1e-8)


@pytest.mark.parametrize("label", ["a\nimport os", "x)]; 1 / 0  # '", "\u202e0"])
def test_labels_reach_the_source_only_as_names(label):
    tables = {
        "model": "metapopulation_sir",
        "network": {"population": {label: 100, "b": 50}, "residence": [[1, 0], [0, 1]]},
        "axes": {"case": {label: {"beta": "2 * gamma"}, "b": {}}},
        "parameters": {"gamma": {label: "0.5", "b": "1"}},
        "time": {"stop": 1, "dt": 1},
    }
    text = text_of(tables)
    assert label not in text
    assert not [node for node in ast.walk(ast.parse(text)) if isinstance(node, ast.Import | ast.Attribute)]


@given(st.lists(st.text(max_size=50) | st.sampled_from(["x", "x_2", "if", "lanes", "ﬁ", "fi"]), max_size=12))
@example(["´", "ń"])
def test_any_texts_get_distinct_identifiers(texts):
    identifiers = Identifiers(texts[::2])
    names = [identifiers.temporary(text, set()) for text in texts[:1]]
    names += [identifiers.unique(text, from_model=not i % 2) for i, text in enumerate(texts)]
    as_python_reads_them = [ast.parse(name, mode="eval").body.id for name in names]
    assert as_python_reads_them == names
    assert len(set(names)) == len(names)
    assert not {*keyword.kwlist, *BUILT_INS} & set(names)


def test_an_event_swaps_states_from_their_values_before_it(stepping):
    model = ode([{"at": 1, "set": {"a": "b", "b": "c", "c": "a"}}], a=(1, "-a"), b=(2, 0), c=(3, 0))
    result = sweep(model, time={"stop": 1, **stepping})
    assert_allclose([result.a, result.b, result.c], [2, 3, math.exp(-1)], 1e-9)


def test_every_name_that_is_written_as_it_stands_is_reserved(stepping, monkeypatch):
    reserved = Identifiers([])
    with monkeypatch.context() as patch:
        patch.setattr("sweepcore.codegen.identifiers.sanitised", lambda text: f"given_{sanitised(text)}")
        texts = [
            text_of(
                {
                    "model": "metapopulation_sir",
                    "network": {"population": 10, "residence": residence},
                    "time": {"stop": 1, **stepping},
                    "outputs": {"a": "peak(sum(I))", "b": "series(exp(S))", "c": "first_time(I > 2)"},
                }
            )
            for residence in (np.eye(2), np.eye(5), np.full((30, 30), 1 / 30))
        ]
    names = {node.id for text in texts for node in ast.walk(ast.parse(text)) if isinstance(node, ast.Name)}
    fixed = {name for name in names if not name.startswith("given_")}
    assert {"scratch", "i", "dense_product"} <= fixed
    assert [name for name in fixed if reserved.is_unused(name)] == []
