"""Families of models whose equilibria are the roots of polynomials, over parameters and units of many sizes."""

import itertools

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sweepcore import function, sweep
from tests.helpers import ode

POINTS = 300


class Draws:
    def __init__(self):
        self.random = np.random.default_rng(5)

    def even(self, low, high):
        return self.random.uniform(low, high, POINTS)

    def wide(self, low, high):
        return np.exp(self.even(np.log(low), np.log(high)))


@pytest.fixture
def draw():
    return Draws()


def positive_roots(*coefficients):
    """Each point's positive roots of a polynomial, in rising order and then NaN."""
    rows = np.transpose(np.broadcast_arrays(*coefficients))
    found = np.full((POINTS, len(coefficients) - 1), np.nan)
    for row, out in zip(rows, found, strict=True):
        roots = np.roots(row)
        roots = np.sort(roots[(roots.imag == 0) & (roots.real > 0)].real)
        out[: len(roots)] = roots
    return found


def check(model, inputs, entry, value, roots):
    """Holds an entry to the `roots` (points, roots) of a value: all of them in a box, and otherwise any one."""
    roots = np.sort(np.reshape(roots, (POINTS, -1)))
    if "within" in entry:
        entry = entry | {"most": roots.shape[1]}
    outputs = {"value": f"e({value})", "number": "count(e)"}
    model = model | {"parameters": dict.fromkeys(inputs, 1)}
    found = function(model, list(inputs), equilibria={"e": entry}, outputs=outputs)(**inputs)
    number = np.isfinite(roots).sum(axis=1)
    assert_array_equal(found["status"], 0)
    if "within" in entry:
        assert_array_equal(found["number"], number)
        assert_allclose(np.sort(found["value"]), roots, 1e-7)
    else:
        assert_array_equal(found["number"], number > 0)
        assert_array_equal(np.isclose(found["value"][:, None], roots, 1e-7, 0).any(axis=1), number > 0)


@pytest.mark.parametrize("box", [{}, {"within": {"x": [0, "K"]}}], ids=["any", "all"])
def test_an_allee_effect_in_any_units_from_any_initial_value(draw, box):
    K, harvest = draw.wide(1e-3, 1e8), draw.wide(1e-3, 10)
    A = K * draw.wide(1e-3, 0.9)
    roots = positive_roots(-1 / (A * K), 1 / A + 1 / K, -1 - harvest)
    assert 0.05 < np.isnan(roots[:, 0]).mean() < 0.5
    model = ode(x=("x0", "x * (1 - x / K) * (x / A - 1) - h * x"))
    check(
        model, {"K": K, "A": A, "h": harvest, "x0": draw.wide(1e-3, 1e3)}, {"present": "x"} | box, "x", roots
    )


@pytest.mark.parametrize(
    "entry", [{"present": "x"}, {}, {"within": {"x": [0, "K"]}}], ids=["present", "any", "all"]
)
def test_a_constant_harvest_that_drives_the_stock_through_zero(draw, entry):
    K = draw.wide(1e-3, 1e8)
    inputs = {"K": K, "H": K * draw.even(0, 0.5), "x0": K * draw.wide(1e-3, 10)}
    check(ode(x=("x0", "x * (1 - x / K) - H")), inputs, entry, "x", positive_roots(-1 / K, 1, -inputs["H"]))


@pytest.mark.parametrize("births", ["N", "N0"], ids=["conserved", "open"])
def test_an_seir_model_with_only_the_infectious_named(draw, births):
    R, mu, g, s = draw.wide(0.3, 20), draw.wide(1e-6, 0.1), draw.wide(0.01, 10), draw.wide(0.01, 100)
    N0, w = draw.wide(1e2, 1e9), draw.wide(1e-5, 1) * (draw.even(0, 1) < 0.5)
    model = ode(
        S=("N0 - 1", f"mu * {births} - new - mu * S + w * Z"),
        E=(0, "new - (s + mu) * E"),
        I=(1, "s * E - (g + mu) * I"),
        Z=(0, "g * I - (mu + w) * Z"),
    ) | {"define": {"N": "S + E + I + Z", "new": "R * (g + mu) * (s + mu) / s * S * I / N"}}
    inputs = {"R": R, "mu": mu, "g": g, "s": s, "N0": N0, "w": w}
    endemic = np.where(R > 1, N0 * (1 - 1 / R) / ((g + mu) / s + 1 + g / (mu + w)), np.nan)
    check(model, inputs, {"present": ["I"]}, "I", endemic)
    check(model, inputs, {"within": {"I": [0, "N0"]}}, "I", np.c_[0 * R, endemic])


@pytest.mark.parametrize("box", [{}, {"within": {"I": [0, "N"]}}], ids=["any", "all"])
def test_a_backward_bifurcation_from_one_infected(draw, box):
    R, r, a, mu = draw.even(0.3, 1.5), draw.wide(0.1, 10), draw.wide(1, 1e3), draw.wide(1e-4, 1)
    b, k = R * (1 + r + mu), 1 + 1 / mu
    roots = positive_roots(-b * a * k * k, b * a * k - b * k - (1 + mu) * a * k, b - 1 - mu - r)
    assert np.isfinite(roots[R < 1, 1]).sum() > 20
    model = ode(S=("N - 1", "mu * (N - S) - new + cured"), I=(1, "new - (1 + mu) * I - cured"))
    model["define"] = {"new": "R * (1 + r + mu) * S * I / N", "cured": "r * I / (1 + a * I / N)"}
    inputs = {"R": R, "r": r, "a": a * k, "mu": mu, "N": draw.wide(1e2, 1e8)}
    check(model, inputs, {"present": ["I"]} | box, "I / N", roots)


def test_three_competitors_have_a_saddle_inside_and_roots_on_every_face(draw):
    A = draw.random.uniform(0, 1.6, (POINTS, 3, 3))
    A[:, range(3), range(3)] = 1
    inputs = {f"a{i}{j}": A[:, i, j] for i, j in itertools.permutations(range(3), 2)}
    others = [" - ".join(f"a{i}{j} * x{j}" for j in range(3) if j != i) for i in range(3)]
    model = ode(**{f"x{i}": (0.01, f"{10**i} * x{i} * (1 - x{i} - {others[i]})") for i in range(3)})
    totals = [np.zeros(POINTS)]
    for count in (1, 2, 3):
        for face in itertools.combinations(range(3), count):
            x = np.linalg.solve(A[:, face][:, :, face], np.ones((POINTS, count, 1)))[..., 0]
            totals.append(np.where((x > 0).all(axis=1), x @ np.add(face, 1), np.nan))
    value = "x0 + 2 * x1 + 3 * x2"
    check(model, inputs, {"present": ["x0", "x1", "x2"]}, value, totals[-1])
    check(model, inputs, {"within": {f"x{i}": [0, 1] for i in range(3)}}, value, np.transpose(totals))


def test_a_root_just_past_a_kink_is_not_leapt(draw):
    R, r, c = draw.even(0.3, 3), draw.even(0.1, 3), draw.wide(1e-3, 0.3)
    above = positive_roots(-R * (1 + r), R * (1 + r) - 1, -r * c)
    roots = np.c_[
        np.where(above > c[:, None], above, np.nan), np.where((R > 1) & (c > 1 - 1 / R), 1 - 1 / R, np.nan)
    ]
    model = ode(I=(0.001, "R * (1 + r) * I * (1 - I) - I - r * min(I, c)"))
    for box in ({}, {"within": {"I": [0, 1]}}):
        check(model, {"R": R, "r": r, "c": c}, {"present": "I"} | box, "I", roots)


def test_the_saddle_of_a_steep_switch_is_found_between_its_two_states(draw):
    a, K, b = draw.wide(1, 1e3), draw.wide(1, 100), draw.wide(1e-3, 1)
    # In u = x / K, the roots are those of (b - K u) (1 + u^9) + a u^9.
    roots = K[:, None] * positive_roots(-K, a + b, *[0] * 7, -K, b)[:, :3]
    assert np.isfinite(roots[:, 2]).sum() > 50
    model = ode(x=(1, "b + a * y^9 / (K^9 + y^9) - x"), y=(0, "30 * (x - y)"))
    check(model, {"a": a, "K": K, "b": b}, {"within": {"x": [0, 2000]}}, "x", roots)


@pytest.mark.parametrize(
    ("shape", "half_width"),
    [("exp(-u^2)", lambda m: np.sqrt(-np.log(m))), ("1 / (1 + u^2)", lambda m: np.sqrt(1 / m - 1))],
    ids=["gaussian", "rational"],
)
def test_a_narrow_bump_far_from_the_initial_value_is_found(draw, shape, half_width):
    c, w, m = draw.wide(0.01, 1e5), draw.wide(1e-5, 0.1), draw.even(0.05, 1.3)
    reach = c * w * half_width(np.where(m < 1, m, np.nan))
    model = ode(x=(1, f"x * ({shape} - m)")) | {"define": {"u": "(x - c) / (c * w)"}}
    for box in ({}, {"within": {"x": [0, 1e6]}}):
        check(model, {"c": c, "w": w, "m": m}, {"present": "x"} | box, "x", np.c_[c - reach, c + reach])


@pytest.mark.parametrize("entry", [{}, {"within": {"v": [-5, 5]}}], ids=["any", "all"])
def test_states_that_are_no_populations_may_be_negative(draw, entry):
    I, b = draw.even(-1, 2), draw.even(0.2, 3)
    roots = np.c_[
        positive_roots(-1 / 3, 0, 1 - 1 / b, I - 0.7 / b), -positive_roots(1 / 3, 0, 1 / b - 1, I - 0.7 / b)
    ]
    model = ode(v=(0, "v - v^3 / 3 - w + I"), w=(0, "0.08 * (v + 0.7 - b * w)"))
    check(model, {"I": I, "b": b}, entry, "v", np.sort(roots)[:, :3])


@pytest.mark.filterwarnings("ignore:the leading eigenvalue")
@pytest.mark.parametrize(
    ("rate", "levels", "stable"),
    [
        ("r - x^2", [[], [0], [-1, 1]], [[], [np.nan], [0, 1]]),
        ("r * x - x^2", [[-1, 0], [0], [0, 1]], [[0, 1], [np.nan], [0, 1]]),
        ("r * x - x^3", [[0], [0], [-1, 0, 1]], [[1], [np.nan], [1, 0, 1]]),
    ],
    ids=["fold", "transcritical", "pitchfork"],
)
def test_a_multiple_root_counts_once_and_has_no_known_stability(rate, levels, stable):
    result = sweep(
        ode(x=(0.5, rate)),
        axes={"r": [-1, 0, 1]},
        equilibria={"all": {"within": {"x": [-2, 2]}}},
        outputs={"x": "all(x)", "number": "count(all)"},
    )
    assert result.number.values.tolist() == list(map(len, levels))
    for name, rows in (("x", levels), ("all_stable", stable)):
        assert_allclose(result[name], [row + [np.nan] * (3 - len(row)) for row in rows], 1e-12)


def test_more_roots_than_most_are_counted_and_warned_of():
    with pytest.warns(UserWarning, match="all has more than 4 branches at 1 of 2 points, such as k = 6"):
        result = sweep(
            ode(x=(1, "sin(k * x) - 0.3")),
            axes={"k": [0.5, 6]},
            equilibria={"all": {"within": {"x": [0, 10]}, "most": 4}},
            outputs={"x": "all(x)", "number": "count(all)"},
        )
    first = np.arcsin(0.3)
    angles = np.array([first, np.pi - first, 2 * np.pi + first, 3 * np.pi - first])
    assert result.number.values.tolist() == [2, 20]
    assert_allclose(result.x, [[*angles[:2] / 0.5, np.nan, np.nan], angles / 6], 1e-12)


@pytest.mark.parametrize(
    ("model", "entry", "words"),
    [
        (
            ode(x=(0.1, "x * (1 - x - y)"), y=(0.2, "2 * y * (1 - x - y)")),
            {"present": ["x", "y"]},
            "continuum",
        ),
        (ode(S=(0.9, "-3 * S * I"), I=(0.1, "3 * S * I - I")), {"absent": "I"}, "continuum"),
        # The stock comes to rest on a jump of the floor, which a search cannot.
        (
            ode(x=(0.5, "x * (1.5 - floor(x))")),
            {"present": "x"},
            "search for an equilibrium or an orbit failed",
        ),
        (ode(x=(1, "sqrt(-1 - x^2)")), {"present": "x"}, "search for an equilibrium or an orbit failed"),
    ],
    ids=["neutral competitors", "no births", "floor", "no value"],
)
def test_what_has_no_answer_fails_and_is_not_called_none(model, entry, words):
    with pytest.warns(UserWarning, match=words):
        result = sweep(model, equilibria={"e": entry}, outputs={"number": "count(e)"})
    assert result.status == 4
    assert np.isnan(result.number)


SPENT = {
    "SIR": ode(S=(0.9, "-3 * S * I"), I=(0.1, "3 * S * I - I")),
    "SEIR": ode(S=(0.9, "-3 * S * I"), E=(0, "3 * S * I - E"), I=(0.1, "E - I")),
    "closed": ode(S=(0.9, "-3 * S * I / (S + I + R)"), I=(0.1, "3 * S * I / (S + I + R) - I"), R=(0, "I")),
}


@pytest.mark.parametrize("entry", [{}, {"present": "S"}, {"within": {"S": [0, 1]}}, {"period": 1}], ids=str)
@pytest.mark.parametrize("name", SPENT)
def test_an_epidemic_without_births_leaves_any_number_susceptible(name, entry):
    with pytest.warns(UserWarning, match="continuum"):
        result = sweep(SPENT[name], equilibria={"e": entry}, outputs={"number": "count(e)"})
    assert result.status == 4


@pytest.mark.parametrize("name", SPENT)
def test_an_epidemic_without_births_has_no_endemic_state(name):
    result = sweep(SPENT[name], equilibria={"e": {"present": "I"}}, outputs={"number": "count(e)"})
    assert (result.status, result.number) == (0, 0)


def test_a_guess_chooses_among_several():
    model = ode(x=(0.9, "x * (1 - x) * (x - 0.2)"))
    entries = {"near": {"present": "x"}, "low": {"present": "x", "guess": {"x": 0.25}}}
    result = sweep(model, equilibria=entries, outputs={"near": "near(x)", "low": "low(x)"})
    assert_allclose([result.near, result.low], [1, 0.2], 1e-14)


def test_a_point_has_the_same_bits_among_any_others():
    model = ode(
        S=(0.9, "0.1 * N - new - 0.1 * S"), I=(0.1, "new - (0.3 + a) * I"), R=(0, "0.2 * I - 0.1 * R")
    )
    model |= {"define": {"N": "S + I + R", "new": "b * S * I / N"}, "parameters": {"a": 0, "b": 1}}
    model["states"]["S"]["rate"] += " + a * (1 - N)"
    outputs = {"I": "e(I)", "rate": "eigenvalue(e)", "turn": "frequency(e)"}
    solve = function(model, ["a", "b"], equilibria={"e": {"present": "I"}}, outputs=outputs)
    a, b = np.resize([0.3, 0, 0.1], 600), np.linspace(0.1, 2, 600)
    together = solve(a=a, b=b)
    assert 0 < np.isnan(together["I"]).sum() < 300
    for i in range(0, 600, 37):
        for name, value in solve(a=a[i], b=b[i]).items():
            assert_array_equal(value, together[name][i])
