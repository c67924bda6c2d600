"""Environmental noise, against closed forms: moments, stationary distributions and first passages."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats

from sweepcore import sweep
from tests.helpers import ode, source_of

RUNS = 20_000
GEOMETRIC = ode(parameters={"s": 0.5}, x=(1, "0.1 * x + s * x * w")) | {"noise": {"w": {}}}
LINE = {"population": [1] * 5, "coordinates": {"x": [0, 1, 2, 4, 7], "y": 0}}
DISTANCES = abs(np.subtract.outer(*[LINE["coordinates"]["x"]] * 2))


def noisy(noise=None, **states):
    return ode(**states) | {"noise": noise or {"w": {}}}


def run(model, stop, dt, outputs=None, n=RUNS, time=None, **tables):
    time = {"stop": stop, "dt": dt, **(time or {})}
    result = sweep(model, time=time, outputs=outputs, replicates={"n": n, "seed": 1}, **tables)
    assert not result.status.any()
    return result


def assert_follows(values, cdf):
    assert stats.kstest(np.ravel(values), cdf).pvalue > 1e-3


def assert_mean(values, right, bias=0):
    """The mean over the replicates is within four standard errors, and a `bias`."""
    error = values.std("replicate") / values.sizes["replicate"] ** 0.5
    assert np.all(abs(values.mean("replicate") - right) <= 4 * error + bias)


def test_geometric_brownian_motion_is_exact_at_any_step(stepping):
    # The run is no whole number of steps.
    time = {key: x for key, x in stepping.items() if key != "dt"}
    result = run(GEOMETRIC, 3.3, 0.5, time=time)
    assert_follows(np.log(result.x), stats.norm((0.1 - 0.125) * 3.3, 0.5 * 3.3**0.5).cdf)


def test_the_error_of_a_variance_falls_with_the_square_of_the_step():
    """A kick between two half steps gives x' = -x + w the stationary variance h / (2 sinh h), for 1/2."""
    for dt in (0.8, 0.4):
        assert_mean(run(noisy(x=(0, "-x + w")), 8, dt, n=200_000).x ** 2, dt / (2 * np.sinh(dt)), 0.002)


def test_the_logistic_population_settles_to_a_gamma_distribution():
    result = run(noisy(x=(1, "0.5 * x * (1 - x) + 0.6 * x * w")), 60, 0.1)
    assert_follows(result.x, stats.gamma(1 / 0.36 - 1, scale=0.36).cdf)


def test_strong_noise_and_long_steps_leave_every_run_positive():
    result = run(noisy(x=(1, "2 * x * (1 - x) + 1.5 * x * w")), 20, 0.25, {"low": "trough(x)"}, n=4000)
    assert result.low.min() > 0


def test_two_noises_shared_between_states():
    model = noisy({"w": {}, "v": {}}, x=(0, "3 * w"), y=(0, "w + 2 * v"), z=(1, "z * (0.3 * w - 0.4 * v)"))
    result = run(model, 2, 0.25)
    logarithm = np.log(result.z) + 0.25
    for product, right in (
        (result.x * result.y, 6),
        (result.y**2, 10),
        (logarithm * result.y, -1),
        (result.z, 1),
    ):
        assert_mean(product, right)


def test_noise_in_a_flow_conserves_the_total_and_keeps_each_state_positive():
    model = noisy(S=(0.9, 0), I=(0.1, 0), R=(0, 0))
    model["flows"] = {
        "infection": {"from": "S", "to": "I", "rate": "(0.6 + 1.5 * w) * S * I"},
        "recovery": {"from": "I", "to": "R", "rate": "0.2 * I"},
    }
    outputs = {
        "all": "final(S + I + R)",
        "low": "min(trough(S), trough(I))",
        "lost": "count(infection) + final(S)",
    }
    result = run(model, 20, 0.25, outputs, n=2000)
    assert_allclose([result["all"], result.lost / 0.9], 1, 1e-12)
    assert result.low.min() > 0


def test_a_diffusion_with_a_square_root_dies_out_as_fellers_does():
    result = run(noisy(x=(1, "0.2 * x + sqrt(x) * w")), 3, 0.005)
    assert_mean(result.x == 0, np.exp(-0.4 / (1 - np.exp(-0.6))), 0.005)
    assert_mean(result.x, np.exp(0.6), 0.005)


@pytest.mark.parametrize("timescale", [0.02, 0.7, 50])
def test_coloured_noise_is_stationary_from_the_start(timescale):
    model = noisy({"z": {"timescale": timescale}}, x=(0, "z"))
    result = run(model, 2, 0.1, {"first": "at(z, 0)", "later": "at(z, 0.5)", "x": "final(x)"})
    assert_follows(result["first"], stats.norm.cdf)
    assert_follows(result.later, stats.norm.cdf)
    assert_mean(result["first"] * result.later, np.exp(-0.5 / timescale))
    variance = 2 * timescale * (2 + timescale * np.expm1(-2 / timescale))
    assert_mean(result.x**2, variance, 0.006 * variance)


@pytest.mark.parametrize(
    ("correlation", "right"),
    [
        (0.4, 0.4 + 0.6 * np.eye(5)),
        ("exp(-distance / reach)", np.exp(-DISTANCES / 2)),
        pytest.param(-0.25, -0.25 + 1.25 * np.eye(5), marks=pytest.mark.slow),
        pytest.param(np.ones((5, 5)).tolist(), np.ones((5, 5)), marks=pytest.mark.slow),
        pytest.param(
            "0.5 * (distance < 1.5)", 0.5 * (DISTANCES < 1.5) + 0.5 * np.eye(5), marks=pytest.mark.slow
        ),
    ],
    ids=["a number", "by distance", "the least", "singular", "without a diagonal"],
)
def test_patches_are_correlated_as_asked(correlation, right):
    noise = {"by": "patch", "correlation": correlation}
    model = noisy({"w": noise, "z": noise | {"timescale": 1}}, x=(0, "w")) | {"parameters": {"reach": 1}}
    outputs = {"x": "final(x)", "first": "at(z, 0)", "last": "final(z)"}
    result = run(model, 1, 0.25, outputs, network=LINE, axes={"reach": [2]}).squeeze("reach")
    for name in outputs:
        assert_allclose(np.cov(result[name].T), right, atol=0.04)


def test_a_maximum_and_a_first_passage_allow_for_the_path_between_steps(kernel_form):
    outputs = {"top": "peak(x)", "low": "trough(x)", "passed": "first_time(x > 1) <= 4"}
    result = run(noisy(x=(0, "w")), 4, 1, outputs)
    assert_follows(result.top, stats.halfnorm(scale=2).cdf)
    assert_follows(-result.low, stats.halfnorm(scale=2).cdf)
    assert_array_equal(result.passed, result.top > 1)


def test_a_population_falls_to_a_level_as_the_inverse_gaussian_says():
    model = noisy(x=(1, "0.6 * x * w"))
    outputs = {"low": "trough(x)", "when": "first_time(x < 0.5)", "never": "first_time(x <= 0) > 0"}
    result = run(model, 6, 1, outputs)
    fall, drift = np.log(2), 0.18
    passage = stats.invgauss(fall / drift / (fall / 0.6) ** 2, scale=(fall / 0.6) ** 2)
    for time in (1, 3, 6):
        assert_mean(result.when <= time, passage.cdf(time))
    assert_mean(result.low < 0.5, passage.cdf(6))
    assert not result.never.any()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("value", "weights"),
    [
        ("sum(x) / 2", np.full(5, 0.5)),
        ('x[patch="1"] - 2 * x[patch="3"] + sum(x)', np.array([2, 1, -1, 1, 1])),
        ("x - sum(x) / 5", np.eye(5)[0] - 0.2),
        ("3 * x", 3 * np.eye(5)[0]),
    ],
    ids=["a sum", "any one value", "coupled", "local"],
)
def test_the_path_of_any_combination_of_patches(value, weights):
    model = noisy({"w": {"by": "patch", "correlation": "exp(-distance / 2)"}}, x=(0, "w"))
    top = run(model, 2, 1, {"top": f"peak({value})"}, network=LINE).top.isel(patch=0, missing_dims="ignore")
    assert_follows(top, stats.halfnorm(scale=np.sqrt(2 * weights @ np.exp(-DISTANCES / 2) @ weights)).cdf)


def test_the_noise_is_the_same_whatever_the_events_the_outputs_and_the_method():
    plain = run(GEOMETRIC, 5, 0.1, n=50).x
    halving = GEOMETRIC | {"events": [{"at": [0.123, 2.05], "set": {"x": "x / 2"}}]}
    outputs = {"x": "final(x)", "others": "at(x, 1.01) + peak(x) + integral(x * (x > 1))"}
    assert_allclose(4 * run(halving, 5, 0.1, outputs, n=50).x, plain, 1e-8)
    assert_allclose(run(GEOMETRIC, 5, 0.1, n=50, time={"method": "adaptive"}).x, plain, 1e-8)
    assert_allclose(run(GEOMETRIC, 9, 0.1, {"x": "at(x, 5)"}, n=20).x, plain[:20], 1e-12)


def test_a_point_and_its_control_meet_the_same_noise():
    outputs = {"gap": "final(log(x)) / 0.5 - baseline(final(log(x))) / 0.2"}
    result = run(GEOMETRIC, 5, 0.1, outputs, n=40, baseline={"s": 0.2})
    assert_allclose(result.gap, 5 * (-0.025 / 0.5 - 0.08 / 0.2), 1e-8)


@pytest.mark.slow
def test_a_point_has_the_same_bits_in_any_company_and_any_kernel(request):
    model = noisy({"w": {}, "z": {"timescale": "tau"}}, x=(1, "x * (1 + z - x) + 0.3 * x * w"))
    model |= {"parameters": {"tau": 1}, "events": [{"every": "3 * tau", "set": {"x": "x / 2"}}]}
    outputs = {"top": "peak(x)", "level": "mean(x)", "when": "first_time(x < 0.3)"}
    taus = np.geomspace(0.1, 3, 13)
    alone = run(model, 10, 0.1, outputs, n=3, axes={"tau": taus[5:6]})
    request.getfixturevalue("tuned")
    together = run(model, 10, 0.1, outputs, n=7, axes={"tau": taus})
    for name in outputs:
        assert_array_equal(together[name][5:6, :3], alone[name])


@pytest.mark.slow
def test_the_stochastic_growth_rate_is_a_lyapunov_exponent():
    assert_mean(run(GEOMETRIC, 50, 0.25, {"rate": "lyapunov(10)"}, n=2000).rate, 0.1 - 0.125)


@pytest.mark.slow
def test_noise_with_a_delay_has_the_variance_of_kuchler_and_mensch():
    result = run(noisy(x=(0, "-delay(x, 0.73) + w")), 30, 0.1)
    assert_mean(result.x**2, (1 + np.sin(0.73)) / (2 * np.cos(0.73)), 0.003)


@pytest.mark.slow
def test_a_switch_on_a_noisy_state_gives_laplaces_distribution():
    assert_follows(run(noisy(x=(0, "-sign(x) + w")), 12, 0.01, n=3000).x, stats.laplace(scale=0.5).cdf)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["gillespie", "binomial"])
def test_coloured_noise_may_set_the_rate_of_individuals(method):
    """With a noise that hardly changes, arrivals are Poisson with a lognormal mean."""
    model = noisy({"z": {"timescale": 1e6}}, n=(0, 0)) | {
        "flows": {"arrival": {"to": "n", "rate": "exp(z / 2)"}}
    }
    result = run(model, 3, 0.5, time={"method": method})
    assert_mean(result.n, 3 * np.exp(1 / 8))
    assert_mean(result.n * (result.n - 1), 9 * np.exp(1 / 2))


def test_a_series_is_saved_at_the_ends_of_steps():
    result = run(noisy(x=(0, "w")), 3, 0.2, {"x": "series(x)", "step": "series(change(x))"})
    assert_allclose(result.time, np.arange(16) / 5)
    assert_mean(result.x**2, result.time)
    assert_allclose(result.step.cumsum("time"), result.x, atol=1e-12)


def test_a_noise_that_no_output_needs_adds_no_code():
    tables = {"time": {"stop": 2, "dt": 0.1}, "outputs": {"end": "final(x)"}}
    plain = source_of({"model": ode(x=(1, "-x"), y=(1, "-x")), **tables})
    assert source_of({"model": noisy(x=(1, "-x"), y=(1, "w")), **tables}).text == plain.text


@pytest.mark.parametrize("correlation", [1, pytest.param("exp(-distance / 1e12)", marks=pytest.mark.slow)])
def test_patches_with_the_same_noise_have_the_extremes_of_one(correlation):
    """Brownian motion's mean peak is √(2 / π), and it reaches -1 with the chance 2 Φ(-1)."""
    outputs = {
        "outer": "largest(peak(x))",
        "inner": "peak(largest(x))",
        "mean": "peak(sum(x) / 5)",
        "all_low": "first_time(largest(x) < -1) < 2",
    }
    model = noisy({"w": {"by": "patch", "correlation": correlation}}, x=(0, "w"))
    result = run(model, 1, 0.25, outputs, network=LINE)
    for name in ("outer", "inner", "mean"):
        assert_mean(result[name], np.sqrt(2 / np.pi))
    assert_mean(result.all_low, 2 * stats.norm.cdf(-1))


@pytest.mark.slow
def test_the_peak_of_the_largest_is_the_largest_peak_though_all_start_tied():
    outputs = {"outer": "largest(peak(x))", "inner": "peak(largest(x))", "low": "trough(smallest(x))"}
    model = noisy({"w": {"by": "patch", "correlation": 0.8}}, x=(1, "0.5 * x * w"))
    result = run(model, 1, 0.02, outputs, n=2000, network={"population": [1] * 30})
    assert_mean(result.inner - result.outer, 0, 0.01)
    assert result.low.min() > 0


def test_noise_in_a_season_that_fills_part_of_a_step_has_its_variance():
    model = noisy(x=(0, "w * (t % 1 < share)")) | {"parameters": {"share": 1}}
    result = run(model, 10, 0.1, axes={"share": [0.02, 0.08, 0.2, 0.22]})
    assert_mean(result.x**2, 10 * result.share)


def test_extremes_do_not_pass_a_level_at_which_the_noise_fades_out():
    model = noisy(s=(0.3, "sqrt(s) * w"), p=(0.5, "sqrt(p * (1 - p)) * w"))
    outputs = {"s": "trough(s)", "low": "trough(p)", "high": "peak(p)", "below": "first_time(s < 0) < 3"}
    result = run(model, 2, 0.1, outputs, n=2000)
    assert (result.s.min(), result.low.min(), result.high.max(), result.below.max()) == (0, 0, 1, 0)
    # A martingale that starts at 1/2 and ends at 0 or 1 reaches 0.8 with the chance 0.5 / 0.8.
    long = run(model, 20, 0.02, {"high": "peak(p) >= 0.8"}, n=8000)
    assert_mean(long.high, 0.625)
