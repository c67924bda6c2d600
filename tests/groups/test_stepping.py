"""Models with groups, against SciPy and closed forms. The smallest sizes are written out, and the others are loops."""

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import integrate, stats

from sweepcore import sweep
from sweepcore.codegen import layout
from tests.helpers import STEPPING, precisely, source_of


def crossed_model(ages, kinds, patches):
    """A sweep with every operator in its rates, and the same rates in NumPy, on (patch, age, kind)."""
    rng = np.random.default_rng(ages)
    C, K, A = (
        rng.random((ages, ages)),
        rng.random((ages, ages)),
        rng.random((kinds, kinds)) + np.eye(kinds) - 0.3,
    )
    D, P = rng.random((2, patches, patches)) * (rng.random((patches, patches)) < 0.6) + np.eye(patches)
    P, N, x0 = P / P.sum(axis=1, keepdims=True), rng.uniform(1, 2, patches), rng.uniform(1, 2, (kinds, ages))
    square = {"C": ("age", C), "K": ("age", K), "A": ("kind", A), "D": ("patch", D)}
    rate = (
        "0.1 * (C - c * exp(-t) * transpose(K)) @ x - 0.1 * x * A @ sum(x, age) / {0} + 0.1 * exp(-c * C) @ y"
        " + previous(x, age) - x + 0.2 * (transpose(D) @ x - (D @ 1) * x) + 0.1 * exposure(x) * (kind == 1)"
    )
    model = {
        "groups": {"age": ages, "kind": kinds},
        "parameters": {name: {"by": [dim, dim], "default": values} for name, (dim, values) in square.items()},
        "states": {
            "x": {"by": ["kind", "age"], "initial": x0, "rate": rate.format(ages)},
            "y": {"by": "age", "initial": "position(age) * N", "rate": f"x[kind={kinds}] - y * z"},
            "z": {"initial": 1, "rate": f"sum(x) / {ages * kinds * patches} - y[age=1][patch=1] * z"},
        },
    }

    def unpacked(v):
        x, y, z = np.split(v, [patches * ages * kinds, patches * ages * (kinds + 1)])
        return x.reshape(patches, ages, kinds), y.reshape(patches, ages), z

    def rates(t, v, c):
        x, y, z = unpacked(v)
        dx = 0.1 * np.einsum("ab,pbk->pak", C - c * np.exp(-t) * K.T, x) - x
        dx += 0.1 * (y @ np.exp(-c * C).T)[..., None] - 0.1 * x * (x.sum(axis=1) @ A.T)[:, None] / ages
        dx[:, 1:] += x[:, :-1]
        dx += 0.2 * (np.einsum("qp,qak->pak", D, x) - D.sum(axis=1)[:, None, None] * x)
        dx[..., 0] += 0.1 * P / (P.T @ N) @ P.T @ x[..., 0]
        return np.concatenate([dx.ravel(), (x[..., -1] - y * z[:, None]).ravel(), x.mean() - y[0, 0] * z])

    start = np.concatenate(
        [np.tile(x0.T.ravel(), patches), np.outer(N, np.arange(1, ages + 1)).ravel(), np.ones(patches)]
    )
    tables = {"model": model, "network": {"population": N, "residence": P}, "axes": {"c": [0.3, 1.5]}}
    return tables, lambda c: unpacked(precisely(lambda t, v: rates(t, v, c), start, [0, 2]))


@pytest.mark.parametrize(
    ("sizes", "method", "compact"),
    [
        ((3, 1, 1), "rk4", False),
        ((1, 1, 2), "adaptive", True),
        ((7, 2, 2), "rk4", True),
        ((4, 2, 26), "adaptive", False),
    ],
    ids=str,
)
@pytest.mark.slow
def test_every_operator_crossed_with_patches(sizes, method, compact, monkeypatch):
    monkeypatch.setattr(layout, "_LARGEST_INLINED", 0 if compact else 10**9)
    tables, reference = crossed_model(*sizes)
    result = sweep(**tables, time={"stop": 2, "method": method, **STEPPING[method], "dt": 0.004})
    assert result.x.dims == ("c", "patch", "age", "kind")
    for c in tables["axes"]["c"]:
        for name, right in zip("xyz", reference(c), strict=True):
            assert_allclose(result[name].sel(c=c), right, 2e-9)


def test_operators_outside_a_run_and_the_labels_on_the_result():
    rng = np.random.default_rng(0)
    v, C = rng.random((2, 4)), rng.normal(size=(4, 4))
    model = {
        "groups": {"age": ["0-4", "5-17", "18-64", "65+"], "sex": ["f", "m"]},
        "parameters": {"v": {"by": ["sex", "age"], "default": v}, "C": {"by": ["age", "age"], "default": C}},
        "states": {"x": {"initial": 0}},
    }
    u = v.T
    right = {
        "v": u,
        "C @ v": C @ u,
        "2 * C @ transpose(C) @ v^2": 2 * C @ C.T @ u**2,
        "where(k > 1, C, -C / k) @ v": C @ u,
        "(C * C + 1)^k @ 1": ((C * C + 1) ** 2).sum(axis=1),
        "transpose(C)": C.T,
        "v @ (sex == 'm')": u[:, 1],
        "largest(v, sex) - smallest(v)": u.max(axis=1) - u.min(),
        'v[age="65+", sex="f"] + sum(v * (age != "0-4"))': u[3, 0] + u[1:].sum(),
        "previous(v, age)": np.vstack([[0, 0], u[:-1]]),
    }
    result = sweep(model, axes={"k": [2]}, outputs={f"y{i}": text for i, text in enumerate(right)})
    for i, (text, values) in enumerate(right.items()):
        assert_allclose(result[f"y{i}"][0], values, 1e-13, err_msg=text)
    assert (result.y0.dims, result.y5.dims) == (("k", "age", "sex"), ("k", "age", "age_2"))
    assert result.y0.sel(k=2, age="5-17", sex="m") == v[1, 1]


@pytest.mark.parametrize("method", STEPPING)
@pytest.mark.slow
def test_reductions_and_events_act_on_each_group(method):
    r, level = np.array([0.3, 0.5, 0.8, 1.1]), np.array([2, 3])
    model = {
        "groups": {"species": 4, "site": ["wet", "dry"]},
        "parameters": {"r": {"by": "species", "default": r}, "level": {"by": "site", "default": level}},
        "states": {
            "x": {"by": ["species", "site"], "initial": 1, "rate": "r * x"},
            "y": {"by": "species", "initial": 0},
            "stock": {"by": "site", "initial": "level", "rate": "0.5 - where(stock > 0, 1, 0)", "min": -1e-6},
        },
        "events": [
            {"name": "cull", "when": "x >= level", "set": {"x": 1}},
            {"name": "tick", "every": "r", "set": {"y": "y + 1"}},
        ],
    }
    outputs = {
        "culls": "count(cull)",
        "first": "first_time(x > 1.5)",
        "top": "peak(x)",
        "x": "series(x)",
        "y": "at(y, level)",
        "idle": "final(unused * x + r)",
        "held": "integral(stock)",
    }
    time = {"stop": 7, "save_every": 3.5, "method": method, **STEPPING[method]}
    result = sweep(model, parameters={"unused": 0}, time=time, outputs=outputs)
    cycle = np.log(level) / r[:, None]
    assert_allclose(result.culls, 7 // cycle)
    assert_allclose(result.first, np.tile(np.log(1.5) / r[:, None], 2), 1e-8)
    assert_allclose(result.top, np.tile(level, (4, 1)), 1e-8)
    assert_allclose(result.x, np.exp(r[:, None, None] * (result.time.values % cycle[..., None])), 1e-7)
    assert_allclose(result.y, np.floor(level / r[:, None] + 1e-9))
    assert_allclose(result.idle, np.tile(r[:, None], 2))
    assert_allclose(result.held, level**2, 1e-8)


@pytest.mark.parametrize(("stages", "method"), [(3, "adaptive"), (6, "rk4")])
@pytest.mark.slow
def test_steps_land_where_the_largest_entry_changes(stages, method):
    rate = "k * (previous(E, stage) - E)"
    model = {
        "groups": {"stage": stages},
        "states": {"E": {"by": "stage", "initial": "stage == 1", "rate": rate}},
    }
    outputs = {
        "area": "integral(largest(E))",
        "least": "peak(smallest(E))",
        "when": "first_time(largest(E) < 0.3)",
    }
    result = sweep(
        model, axes={"k": [1, 1.7]}, time={"stop": 8, "method": method, **STEPPING[method]}, outputs=outputs
    )
    for k in (1, 1.7):
        # The shares are Poisson's, and stage n takes the lead at k t = n.
        edges = [*np.arange(stages) / k, 8]
        area = sum(
            integrate.quad(lambda t, n=n, k=k: stats.poisson.pmf(n, k * t), *edges[n : n + 2])[0]
            for n in range(stages)
        )
        crossing = np.prod(np.arange(1, stages)) ** (1 / (stages - 1))
        found = result.sel(k=k)
        assert_allclose([found.area, found.least], [area, np.exp(-crossing)], 1e-8)
        assert stats.poisson.pmf(1, k * found.when.item()) == pytest.approx(0.3, rel=1e-8)


@pytest.mark.slow
@pytest.mark.usefixtures("tuned")
def test_a_control_a_threshold_and_the_bits_of_a_point():
    C = np.random.default_rng(0).random((5, 5))
    tables = {
        "model": {
            "groups": {"age": 5},
            "parameters": {"C": {"by": ["age", "age"], "default": C}},
            "states": {"x": {"by": "age", "initial": 1, "rate": "b * C @ x - x"}},
        },
        "time": {"stop": 60, "dt": 0.1},
        "baseline": {"C": np.eye(5)},
        "outputs": {"growth": "log(final(sum(x)) / at(sum(x), 59))", "alone": "baseline(final(x))"},
    }
    b = np.linspace(0.1, 0.9, 41)
    result = sweep(**tables, axes={"b": b}, thresholds={"critical": {"along": "b", "where": "growth > 0"}})
    assert result.critical.item() == pytest.approx(1 / np.linalg.eigvals(C).real.max(), rel=1e-8)
    assert_allclose(result.alone, np.tile(np.exp(60 * (b[:, None] - 1)), 5), 1e-4)
    xr.testing.assert_equal(sweep(**tables, axes={"b": b[::-7]}).growth, result.growth[::-7])


def test_the_code_does_not_grow_with_the_groups():
    def lines(count):
        model = {
            "groups": {"age": count},
            "parameters": {"C": {"by": ["age", "age"], "default": np.ones((count, count))}},
            "states": {"x": {"by": "age", "initial": 1, "rate": "C @ x - previous(x, age) * sum(x)"}},
        }
        return source_of({"model": model, "time": {"stop": 1, "dt": 1}}).text.count("\n")

    assert lines(160) < 1.02 * lines(16)


@pytest.mark.parametrize("inflow", [0.5, 0])
@pytest.mark.slow
def test_totals_of_stocks_that_run_out_reach_their_level_and_do_not_pass_it(inflow, stepping):
    conditions = {
        "sum_at_0": "sum(S) <= 0",
        "all_at_0": "largest(S) <= 0",
        "below": "sum(S) < 0",
        "one": "S < 0",
    }
    model = {
        "groups": {"age": 3},
        "states": {
            "S": {"by": "age", "initial": "10 * position(age)", "rate": f"{inflow} - where(S > 0, d, 0)"},
            "k": {"by": "age", "initial": 0},
        },
        "events": [{"name": name, "when": text, "set": {"k": "k + 1"}} for name, text in conditions.items()],
    }
    outputs = {f"n_{name}": f"count({name})" for name in conditions} | {"path": "series(S)"}
    outputs |= {f"t_{name}": f"first_time({text})" for name, text in conditions.items()}
    # Some run out just at a saved time.
    d = np.array([3, 3.5, 4, 4.7, 5, 5.5, 6, 6.5, 9.1])
    result = sweep(model, axes={"d": d}, time={"stop": 20, "save_every": 1, **stepping}, outputs=outputs)
    assert not result.status.any() and not result.path.sel(time=20).any()
    for name in ("sum_at_0", "all_at_0"):
        assert_allclose(result[f"t_{name}"], 30 / (d - inflow), 1e-10)
        assert (result[f"n_{name}"] == 1).all()
    for name in ("below", "one"):
        assert result[f"t_{name}"].isnull().all() and not result[f"n_{name}"].any()
