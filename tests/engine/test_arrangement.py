"""Points are sorted into lanes, and a few take a narrow kernel. Neither may change a bit."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sweepcore import sweep
from sweepcore.engine.arrangement import Arrangement, Sorter
from sweepcore.solver.program import TimingColumns
from tests.helpers import ode, plan_of


def test_scattered_points_keep_their_own_results():
    model = ode([{"every": "gap", "first": "first", "set": {"x": "x + 1"}}], x=(0, "-k * x"))
    ranges = {"gap": {"low": 0.5, "high": 3}, "first": {"low": 0.1, "high": 4}}
    samples, outputs = {"method": "random", "n": 300, "ranges": ranges}, {"x": "series(x)"}
    result = sweep(
        model, axes={"k": [0, 0.3]}, samples=samples, time={"stop": 8, "save_every": 4}, outputs=outputs
    )
    doses = result.first.values[:, None] + result.gap.values[:, None] * np.arange(20)
    for k in result.k.values:
        since = result.time.values[:, None, None] - doses
        assert_allclose(result.x.sel(k=k), ((since >= 0) * np.exp(-k * since)).sum(2).T, 1e-7)


@pytest.mark.parametrize(("count", "widest"), [(1, 0.002), (2, 0.06)])
def test_a_tile_holds_like_points(count, widest):
    random = np.random.default_rng(0)
    columns = {name: random.random((1, 32_768)) for name in "ab"[:count]}
    arrangement = Arrangement((2, 32_768), TimingColumns(*[frozenset(columns)] * 2), Sorter(columns))
    for values in columns.values():
        flat = arrangement.flat(values[None, None])
        assert np.median(np.ptp(flat.reshape(-1, 32), axis=1)) < widest
        assert_array_equal(arrangement.shaped(flat)[0], np.broadcast_to(values, (2, 32_768)))


@pytest.mark.parametrize("method", [{}, {"dt": 0.1}, {"method": "stiff"}])
@pytest.mark.slow
def test_a_few_points_on_a_large_network(method, monkeypatch):
    monkeypatch.setattr("sweepcore.planner.stepping.computation._LARGE_NETWORK_LINKS", 10)
    shares = np.eye(9) * 0.7 + np.roll(np.eye(9), 1, 0) * 0.2 + np.roll(np.eye(9), 4, 0) * 0.1
    tables = {
        "model": "metapopulation_sir",
        "network": {"population": [1000] * 9, "residence": shares.tolist()},
        "time": {"stop": 20} | method,
        "outputs": {"S": "final(S)", "top": "peak(sum(I))"},
    }
    beta = np.linspace(1, 2, 20).tolist()
    many = sweep(**tables, axes={"beta": beta})
    for count, width in ((1, 1), (2, 2), (3, 4)):
        few = tables | {"axes": {"beta": beta[:count]}}
        assert plan_of(few).job.tile_width == width
        for name in tables["outputs"]:
            assert_array_equal(sweep(**few)[name], many[name][:count])
