"""The stiff method, on stiff models. The tests that take `stepping` run it on others."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.integrate import solve_ivp
from scipy.linalg import expm

from sweepcore import InputError, sweep
from sweepcore.base import limits
from tests.helpers import ode
from tests.solver.methods.adaptive.stiff_models import BARI


def stiff(stop, tolerance=1e-9, **keys):
    return {"stop": stop, "method": "stiff", "tolerance": tolerance, **keys}


@pytest.mark.parametrize("name", BARI)
@pytest.mark.slow
def test_the_bari_references(name):
    model, stop, final = BARI[name]
    for time in (stiff(stop), {"stop": stop}):
        result = sweep(model, time=time)
        assert_allclose([result[state] for state in model["states"]], final, 2e-7)


def test_the_order_is_five(kernel_form):
    model = ode(x=(1, "cos(t) * x"), y=(1, "-2 * t * y^2"))
    outputs = {"x": "final(x)", "y": "final(y)", "area": "integral(t * y)"}
    errors = []
    for dt in (1 / 32, 1 / 64):
        result = sweep(model, time=stiff(2, 0.1, dt=dt, estimate_error=False), outputs=outputs)
        errors.append(
            np.subtract([result[name] for name in outputs], [np.exp(np.sin(2)), 0.2, np.log(5) / 2])
        )
    assert_allclose(np.log2(abs(errors[0] / errors[1])), 5, atol=0.35)


def test_a_decay_of_any_speed_is_damped():
    k = np.array([1e2, 1e8, 1e16, 1e24])
    result = sweep(ode(x=(5, "k * (cos(t) - x)")), axes={"k": k}, time=stiff(10))
    assert_allclose(result.x, (np.cos(10) + np.sin(10) / k) / (1 + k**-2), 1e-8)


def test_a_fast_state_is_right_between_steps(kernel_form):
    # The last stage shows no error at all here, however long the step.
    model = ode(x=(0, "k * (t * exp(-t) - x) + (1 - t) * exp(-t)"))
    outputs = {
        "top": "peak(x)",
        "when": "peak_time(x)",
        "steep": "peak(exp(9 * x))",
        "first": "first_time(x > 0.25 * exp(-0.25))",
    }
    result = sweep(model, axes={"k": [1, 1e4, 1e12]}, time=stiff(20), outputs=outputs)
    for name, right in {"top": np.exp(-1), "steep": np.exp(9 / np.e), "first": 0.25}.items():
        assert_allclose(result[name], right, 1e-8)
    assert_allclose(result.when, 1, 1e-6)


@pytest.mark.slow
def test_no_maximum_is_lost_or_found_twice():
    model = ode(x=(0, "k * (sin(t) - x) + cos(t)"))
    outputs = {"tops": "maxima(x, 16)", "period": "period(x, 10, 100)"}
    result = sweep(model, axes={"k": np.logspace(0, 12, 25)}, time=stiff(100, 1e-6), outputs=outputs)
    assert_allclose(result.tops, 1, 1e-5)
    assert_allclose(result.period, 2 * np.pi, 1e-4)


@pytest.mark.slow
def test_a_steady_state_has_no_maxima():
    model = ode(x=(0, "v"), v=(0, "1e3 * (y - 0.3 * x) - 1e3 * v"), y=(0, "1e9 * (1 - y)"))
    outputs = {name: f"maxima({name}, 2, 200, 5000)" for name in "xvy"}
    result = sweep(model, time=stiff(5000, 1e-6), outputs=outputs)
    assert result.status == 0
    assert np.isnan([result[name] for name in outputs]).all()


def test_a_fast_transient_is_seen():
    model = ode(a=(1, "-k * a"), b=(1, "k * (a + 1 - b)"))
    result = sweep(model, axes={"k": [1e3, 1e12]}, time=stiff(100, 1e-6), outputs={"top": "peak(b)"})
    assert_allclose(result.top, 1 + 1 / np.e, 1e-5)


@pytest.mark.parametrize("stop", [1e4, 1e11])
def test_a_fast_transfer_keeps_its_mass(stop):
    model = ode([{"at": 1, "set": {"gut": "gut + 1"}}], gut=(0, "-k * gut"), blood=(0, "k * gut"))
    outputs = {"blood": "final(blood)", "moved": "integral(k * gut)"}
    result = sweep(model, axes={"k": np.logspace(3, 15, 13)}, time=stiff(stop, 1e-8), outputs=outputs)
    assert_allclose([result.blood, result.moved], 1, 1e-8)


def test_a_peak_of_a_fast_state_that_starts_at_zero():
    k = np.logspace(2, 10, 17)
    result = sweep(
        ode(x=(0, "k * (sin(t) - x)")), axes={"k": k}, time=stiff(100, 1e-8), outputs={"top": "peak(x)"}
    )
    assert_allclose(result.top, k / np.hypot(k, 1), 1e-7)


@pytest.mark.parametrize("method", ["stiff", "adaptive"])
@pytest.mark.parametrize("tolerance", [1e-2, 1e-3, 1e-8])
@pytest.mark.slow
def test_a_resource_stops_at_its_half_saturation(method, tolerance):
    model = ode(monod=(1, "0.5 - monod / (K + monod)"), hill=(1, "0.5 - hill^2 / (K^2 + hill^2)"))
    time = {"stop": 50, "method": method, "tolerance": tolerance}
    for name in model["states"]:
        result = sweep(
            model, axes={"K": np.logspace(-1, -12, 551)}, time=time, outputs={"x": f"final({name})"}
        )
        assert_allclose(result.x, result.K, 30 * tolerance)


@pytest.mark.parametrize("method", ["stiff", "adaptive"])
def test_a_population_never_changes_sign(method):
    time = {"stop": 1000, "method": method, "tolerance": 1e-3}
    result = sweep(
        ode(x=(0.1, "r * (t - 1) * x * (1 - x)")), axes={"r": np.linspace(20, 1000, 200)}, time=time
    )
    assert_allclose(result.x, 1, 1e-2)


def test_fast_growth_is_not_damped(kernel_form):
    model = ode(x=(1e-6, "r * x * (1 - x)"), y=(1e-6, "r * y * (1 - y)"), absent=(0, "r * absent"))
    result = sweep(model, axes={"r": [1e3, 1e9, 1e15]}, time=stiff(100, 1e-3))
    assert_allclose([result.x, result.y], 1, 1e-3)
    assert (result.absent == 0).all()


def test_a_stable_pair_may_have_negative_pivots():
    # An activator that a fast inhibitor holds near u = sin(t) + 2.
    model = ode(u=(2, "1e8 * (u - v)"), v=(2, "1e8 * (3 * u - 2 * v - sin(t) - 2)"))
    assert_allclose(sweep(model, time=stiff(10, 1e-7)).u, np.sin(10) + 2, 1e-6)


def test_a_decay_that_fades_is_followed():
    model = ode(x=(1, "1 - exp(200 - t) * (x - 1)"))
    # At the end, x - 1 is the integral of exp(-exp(200 - t)), which is that much less Euler's constant.
    result = sweep(model, time=stiff(1000, 1e-4, start=175))
    assert_allclose(result.x, 801 - np.euler_gamma, 1e-4)


def test_rounding_in_a_fast_rate_excuses_no_error():
    model = ode(x=(1, "k * (y - x) - 0.1 * x"), y=(1, "k * (x - y)"))
    result = sweep(model, axes={"k": [1e10, 1e13]}, time=stiff(100))
    assert_allclose(result.y, np.exp(-5), 1e-7)


def test_early_times_of_a_long_run():
    model = BARI["rober"].model | {"events": [{"at": 2e-4, "set": {"c": "c + 1"}}]}
    outputs = {"early": "at(b, 1e-5)", "before": "at(c, 1e-4)", "after": "at(c, 3e-4)", "last": "final(c)"}
    for time in (stiff(1e11), {"stop": 1e11}):
        result = sweep(model, time=time, outputs=outputs)
        assert_allclose([result.early, result.after, result.last], [4e-7, 1, 2], 1e-4)
        assert result.before < 1e-7


def test_a_trigger_and_a_switch_on_a_fast_state(kernel_form):
    # The free drug is half the total, which falls at the rate 0.1 and is doubled at each dose.
    model = ode(
        [{"name": "dose", "when": "free < 0.5", "set": {"bound": "bound + 1"}}],
        free=(1, "k * (bound - free) - 0.2 * free"),
        bound=(1, "k * (free - bound)"),
    )
    outputs = {"doses": "count(dose)", "above": "integral(free > 0.75)", "last": "final(free)"}
    result = sweep(model, axes={"k": [1e9, 1e12]}, time=stiff(30), outputs=outputs)
    assert (result.doses == 4).all()
    assert_allclose(result.above, 40 * np.log(4 / 3) + 30 - 40 * np.log(2), 1e-7)
    assert_allclose(result.last, 16 * np.exp(-3), 1e-7)


@pytest.mark.parametrize("method", ["stiff", "adaptive"])
@pytest.mark.slow
def test_a_trigger_on_a_fast_net_flux_fires_once_a_cycle(method):
    """The flux is cos(t) but for 1 / k. It rises through each level at the start, and then in nine cycles."""
    event = {"name": "high", "when": "k * (sin(t) - y) > level", "set": {"n": "n + 1"}}
    model = ode([event], y=(0, "k * (sin(t) - y)"), n=(0, "0"))
    axes = {"level": [0.05, 0.4, 0.9], "k": 10 ** np.arange(3, 12.1, 0.5)}
    result = sweep(model, axes=axes, time={"stop": 61, "method": method}, outputs={"n": "count(high)"})
    assert (result.n == 10).all()


def test_an_infinite_slope_at_zero():
    model = ode(x=(0, "1e6 * (1 - sqrt(x))"), none=(0, "none^a"), z=(0, "1 / (1 + exp(2000 * (1 - t)))"))
    result = sweep(model, axes={"a": [0.9]}, time=stiff(3))
    assert_allclose([result.x, result.none, result.z], [[1], [0], [2]], 1e-7)


def test_a_blow_up_is_not_stepped_over():
    with pytest.warns(UserWarning, match="diverged"):
        result = sweep(ode(x=(1, "r * x^2")), axes={"r": [0.25, 1, 1e6]}, time=stiff(2))
    assert result.status.values.tolist() == [0, 2, 2]
    assert_allclose(result.x[0], 2, 1e-8)


def test_the_exponent_of_a_stiff_cycle():
    model = ode(x=(1, "1e7 * (y - x)"), y=(1, "(cos(t) - 0.3) * x"))
    result = sweep(model, time=stiff(20 * np.pi, 1e-8), outputs={"rate": f"lyapunov({2 * np.pi})"})
    assert_allclose(result.rate, -0.3, 1e-5)


def moving_between(links, fast):
    """Fast dispersal along the links, and slow loss at a rate of each patch's own."""
    count = len(links)
    loss, start = np.linspace(0.1, 1, count), np.arange(count) % 3.0
    matrix = {"by": ["site", "site"], "default": links.tolist()}
    by_site = {name: {"by": "site", "default": x.tolist()} for name, x in (("loss", loss), ("x0", start))}
    model = {
        "groups": {"site": count},
        "parameters": {"M": matrix, "out": {"by": "site", "default": links.sum(0).tolist()}, **by_site},
        "states": {"x": {"by": "site", "initial": "x0", "rate": "fast * (M @ x - out * x) - loss * x"}},
    }
    outputs = {"x": "final(x)", "lost": "integral(sum(loss * x))"}
    result = sweep(model, axes={"fast": fast}, time=stiff(3), outputs=outputs)
    right = np.array([expm(3 * (k * (links - np.diag(links.sum(0))) - np.diag(loss))) @ start for k in fast])
    assert_allclose(result.x, right, 1e-7)
    assert_allclose(result.lost, start.sum() - right.sum(1), 1e-7)


@pytest.mark.slow
def test_each_pattern_of_links_has_its_own_factors():
    random = np.random.default_rng(0)
    for _ in range(2):
        ring = np.roll(np.eye(12), 1, 0)
        moving_between(ring + random.random((12, 12)) * (random.random((12, 12)) < 0.15), [1, 1e5])


@pytest.mark.slow
def test_an_epidemic_with_fast_vectors_on_a_network():
    residence = np.array([[0.8, 0.2, 0, 0], [0, 0.9, 0.1, 0], [0, 0, 1, 0], [0.3, 0, 0.1, 0.6]])
    people = np.array([100.0, 200, 50, 400])
    model = ode(
        S=("N", "-0.6 * S * visited(V)"),
        I=("patch_number == 1", "0.6 * S * visited(V) - 0.2 * I"),
        V=(0, "1e7 * (present(I) / present(N) * (1 - V) - V)"),
    )

    def rates(t, x):
        s, i, v = x.reshape(3, -1)
        new = 0.6 * s * (residence @ v)
        return np.hstack([-new, new - 0.2 * i, 1e7 * (i @ residence / (people @ residence) * (1 - v) - v)])

    right = solve_ivp(rates, (0, 40), [*people, 1, *[0] * 7], "LSODA", rtol=1e-12, atol=1e-14).y[:4, -1]
    for time in (stiff(40), {"stop": 40}):
        result = sweep(model, network={"population": people, "residence": residence}, time=time)
        assert_allclose(result.S, right, 1e-7)


def test_factors_that_would_be_too_large_are_refused(monkeypatch):
    monkeypatch.setattr(limits, "MAX_JACOBIAN_ENTRIES", 300)
    model = {
        "groups": {"site": 20},
        "states": {"x": {"by": "site", "initial": 1, "rate": "sum(x) - 1e9 * x"}},
    }
    with pytest.raises(InputError, match=r"time\.method: the stiff method would factorise .* 300 entries"):
        sweep(model, time=stiff(1))
