"""How the rates reach a method: once for all stages in a large model, and by way of their stored slopes."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp

from sweepcore import sweep
from tests.helpers import STEPPING, chain_of_pools, ode, plan_of, source_of

POOLS = 61


@pytest.mark.parametrize("method", STEPPING)
@pytest.mark.slow
def test_a_large_model_against_scipy(method):
    model = chain_of_pools(POOLS) | {"events": [{"at": 1, "set": {"x0": "x0 + x1", "x1": 0}}]}
    outputs = {f"y{i}": f"final(x{i})" for i in range(POOLS)}
    outputs |= {"moved": "integral(flow7)", "most": "peak(x3 * x6, 1, 3)", "path": "series(x2)"}
    time = {"stop": 3, "save_every": 1.5, "method": method, **STEPPING[method]}
    tables = {"model": model, "axes": {"k": [0.5, 2]}, "time": time, "outputs": outputs}
    assert plan_of(tables).job.runs[0].program.layout().compact
    result = sweep(**tables).sel(k=2)

    def rates(t, x):
        flows = 2 * (1 + t / (np.arange(POOLS) + 5)) * x[:-1] / (1 + x[:-1])
        return np.append(np.roll(flows, 1) - flows, flows[7])

    accurately = {"method": "DOP853", "rtol": 1e-12, "atol": 1e-13, "dense_output": True}
    x = solve_ivp(rates, (0, 1), np.append(1.0 + np.arange(POOLS) % 3, 0), **accurately).y[:, -1]
    x[:2] = x[0] + x[1], 0
    right = solve_ivp(rates, (1, 3), x, **accurately)
    assert_allclose([result[f"y{i}"] for i in range(POOLS)] + [result.moved], right.y[:, -1], 1e-7)
    assert_allclose(result.path, [3, *right.sol([1.5, 3])[2]], 1e-7)
    assert_allclose(result.most, right.sol(np.linspace(1, 3, 20_001))[[3, 6]].prod(axis=0).max(), 1e-7)


def test_the_rates_are_written_once():
    text = source_of({"model": chain_of_pools(POOLS), "time": {"stop": 1, "dt": 1}}).text
    assert text.count(" + x17_stage)") == 1


@pytest.mark.parametrize("patches", [2, 5])
def test_a_rate_that_all_patches_share_can_be_followed_between_steps(patches, stepping):
    result = sweep(
        ode(x=(1, "cos(t)"), total=(0, "sum(x)")),
        network={"population": 10, "residence": np.eye(patches)},
        time={"stop": 2, **stepping},
        outputs={"most": "peak(sum(x))", "added": "final(total)"},
    )
    assert_allclose(result.most, 2 * patches, 1e-9)
    assert_allclose(result.added, patches * (3 - np.cos(2)), 1e-9)
