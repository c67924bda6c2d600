"""Posterior draws of whole sweeps, against closed forms, quadrature and calibration, and as an axis of everything else."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.integrate import cumulative_trapezoid

from sweepcore import sweep
from tests.distributions import follows, uncorrelated
from tests.fits import HEIGHTS, SD, TIMES, are_draws_of, line, line_posterior

pytestmark = pytest.mark.filterwarnings("error:The fit")


def by_quadrature(draws, log_density, low, high):
    """Whether the draws are those of a density in one dimension."""
    grid = np.linspace(low, high, 20_001)
    logs = np.array(log_density(grid))
    total = cumulative_trapezoid(np.exp(logs - logs.max()), initial=0)
    return are_draws_of(np.interp(draws, grid, total / total[-1]), stats.uniform())


def test_a_line_has_its_conjugate_posterior():
    result = line(outputs={"last": "final(x)", "deviance": "-2 * log_likelihood"})
    mean, covariance = line_posterior()
    for name, weights in {"a": [1, 0], "b": [0, 1], "last": [1, 10]}.items():
        assert are_draws_of(result[name], stats.norm(mean @ weights, np.sqrt(weights @ covariance @ weights)))
    right = stats.norm.logpdf(HEIGHTS, result.a.values[:, None] + np.outer(result.b, TIMES), SD).sum(axis=1)
    assert_allclose([result.log_likelihood, result.deviance / -2], [right, right], 1e-9)
    assert (result.sizes["draw"], result.fit_status, result.a.dims) == (2000, 0, ("draw",))
    assert result.a_ess > 1000 and result.b_rhat < 1.01


@pytest.mark.slow
def test_scenarios_controls_thresholds_and_optima_carry_the_draws():
    result = line(
        fit={"parameters": {"boost": 0}},
        axes={"boost": np.linspace(-1, 1, 5)},
        baseline={"b": "b / 2"},
        outputs={"last": "final(x)", "gain": "last - baseline(last)", "loss": "(last - 8)^2"},
        thresholds={
            "enough": {"along": "boost", "where": "last > 8"},
            "safe": {"along": "boost", "where": "low > 8 * slope"},
        },
        summaries={
            "low": {"of": "last", "over": "draw", "take": [0.05]},
            "slope": {"of": "b", "over": "draw", "take": "mean"},
            "best": {"of": "loss", "over": "boost", "take": "min", "refine": True},
        },
    )
    last = result.a + 10 * result.b
    assert (result.a.dims, result["last"].dims) == (("draw",), ("boost", "draw"))
    assert_allclose(result.gain, 5 * result.b.broadcast_like(result.gain), 1e-9)
    assert_allclose([result.enough, result.best_boost], [(8 - last) / 10] * 2, atol=1e-6)
    assert_allclose(result.safe, (8 * result.b.mean() - last.quantile(0.05)) / 10, atol=1e-6)


@pytest.mark.slow
def test_there_is_a_fit_for_each_setting_that_the_likelihood_reads():
    cases = {"none": {"boost": 0}, "some": {"boost": "sd"}}
    result = line(
        fit={"parameters": {"policy": "none"}}, axes={"policy": cases, "sd": [0.2, 1.5]}, replicates={"n": 2}
    )
    assert (result.b.dims, result.fit_status.dims, result.b_ess.dims) == (("sd", "draw"), ("sd",), ("sd",))
    for sd in (0.2, 1.5):
        own, (mean, covariance) = result.sel(sd=sd), line_posterior(sd)
        assert are_draws_of(own.b, stats.norm(mean[1], covariance[1, 1] ** 0.5))
        assert_allclose(own["last"].sel(policy="some", replicate=2), own.a + 10 * (own.b + sd), 1e-9)
    assert "There are 2 fits, one for each setting of sd" in result.attrs["notes"]


@pytest.mark.slow
def test_rates_by_group_and_patch_from_weekly_counts_with_gaps(here):
    counts = {"young": [3, 5, "NA", 4], "old": [20, 31, 26, 22]}
    rows = [f"2024-W0{week + 2},{age},{n}" for age, own in counts.items() for week, n in enumerate(own)]
    (here / "cases.csv").write_text("\n".join(["week,age,cases", *rows]))
    gamma = {"distribution": "gamma", "shape": 2, "scale": 1}
    result = sweep(
        {
            "groups": {"age": ["young", "old"]},
            "states": {"C": {"by": "age", "initial": 0, "rate": "rate"}, "D": {"initial": 0, "rate": "loss"}},
        },
        network={"population": {"north": 1, "south": 1}},
        data={
            "cases": {"file": "cases.csv", "by": "age"},
            "lost": {"times": [10], "values": {"south": [50], "north": [0]}, "by": "patch"},
        },
        time={"origin": "2024-01-01", "stop": 60},
        fit={
            "priors": {"rate": gamma | {"by": "age"}, "loss": gamma | {"by": "patch"}},
            "observe": {
                "cases": {"distribution": "poisson", "mean": "sum(change(C), patch)"},
                "lost": {"distribution": "poisson", "mean": "D"},
            },
        },
        outputs={"total": "final(C)", "weekly": "series(predicted(cases))"},
    )
    assert are_draws_of(result.rate.sel(age="young"), stats.gamma(14, scale=1 / 43))
    assert are_draws_of(result.rate.sel(age="old"), stats.gamma(101, scale=1 / 57))
    assert are_draws_of(result.loss.sel(patch="north"), stats.gamma(2, scale=1 / 11))
    assert are_draws_of(result.loss.sel(patch="south"), stats.gamma(52, scale=1 / 11))
    assert_allclose(result.total.sel(patch="south"), 60 * result.rate, 1e-9)
    assert (result.time.diff("time") == 7).all()
    assert follows(result.weekly.sel(age="old", time=21), stats.nbinom(101, 57 / 71))


@pytest.mark.slow
@pytest.mark.parametrize("time", [{"method": "stiff"}, {"dt": 0.002}, {"tolerance": 1e-7}])
def test_an_equilibrium_that_an_event_disturbs(time):
    """x rests at 4 / k, and is halved at 1 and at 3. The fast y follows it."""
    times, values = np.array([0, 1, 2, 3]), np.array([5.2, 2.4, 3.9, 2.2])
    model = {
        "states": {"x": {"initial": 1, "rate": "4 - k * x"}, "y": {"initial": 0, "rate": "500 * (x - y)"}},
        "events": [{"at": [1, 3], "set": {"x": "kept * x"}}],
        "parameters": {"kept": 0.5},
    }
    result = sweep(
        model,
        data={"seen": {"times": times, "values": values}},
        equilibria={"rest": {"present": ["x", "y"], "parameters": {"kept": 1}}},
        time={"stop": 5, "initial": "rest"} | time,
        fit={
            "priors": {"k": {"low": 0.2, "high": 3}},
            "observe": {"seen": {"distribution": "lognormal", "meanlog": "log(x + 1e-30 * y)", "sdlog": 0.2}},
        },
        outputs={"level": "rest(y)"},
    )

    def log_likelihood(k):
        shares = [1 + 0 * k, 0.5 + 0 * k, 1 - np.exp(-k) / 2, (1 - np.exp(-2 * k) / 2) / 2]
        return stats.lognorm.logpdf(values[:, None], 0.2, scale=4 / k * shares).sum(axis=0)

    assert_allclose(result.log_likelihood, log_likelihood(result.k.values), atol=1e-5)
    assert by_quadrature(result.k, log_likelihood, 0.2, 3)
    assert_allclose(result.level, 4 / result.k, 1e-9)


@pytest.mark.slow
def test_a_fitted_start_leaves_out_no_row():
    """The first row fits badly, so a run that began after it would be the likelier."""
    result = sweep(
        {"states": {"x": {"initial": 0, "rate": 1}}},
        data={"y": {"times": [1, 3, 4], "values": [1, 1.5, 2.5]}},
        time={"start": "first", "stop": 5},
        fit={
            "priors": {"first": {"low": -3, "high": 2}},
            "observe": {"y": {"distribution": "normal", "mean": "x", "sd": 0.3}},
        },
    )
    assert are_draws_of(result["first"], stats.truncnorm(-np.inf, 0, 1, 0.3 / 3**0.5))
    assert "after the first row" in result.attrs["notes"]


@pytest.mark.slow
def test_predictions_have_the_predictive_distribution_and_share_their_luck():
    outputs = {
        "seen": "series(predicted(y))",
        "end": "final(2 * predicted(y))",
        "same": "end - baseline(end)",
    }
    result = line(outputs=outputs, baseline={"boost": 1}, time={"stop": 10, "save_every": 5})
    mean, covariance = line_posterior()
    assert are_draws_of(
        result.seen[:, 2], stats.norm(mean @ [1, 10], np.hypot(SD, np.sqrt([1, 10] @ covariance @ [1, 10])))
    )
    assert_allclose([result.end, result.same], [2 * result.seen[:, 2], np.full(2000, -20)], 1e-9)
    noise = result.seen - result.a - result.b * result.time
    assert uncorrelated(noise[:, 0], noise[:, 1]) and uncorrelated(noise[1:, 0], noise[:-1, 0])
    assert "warnings" not in result.attrs


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The fit")
@pytest.mark.parametrize(("size", "is_calibrated"), [(5, True), (500, False)])
def test_simulation_based_calibration(size, is_calibrated):
    """Data are drawn from the priors, so the true values' ranks among the draws are uniform (Talts and others, 2018).

    A fit that takes the counts to be less dispersed than they are must fail that.
    """
    random, times, ranks = np.random.default_rng(3), np.arange(1.0, 9), []
    for seed in range(100):
        r, first = random.lognormal([-0.5, 2], [0.4, 0.5])
        mean = 200 / (1 + (200 / first - 1) * np.exp(-r * times))
        result = sweep(
            {
                "states": {"x": {"initial": "first", "rate": "r * x * (1 - x / 200)"}},
                "parameters": {"size": size},
            },
            data={"y": {"times": times, "values": random.negative_binomial(5, 5 / (5 + mean))}},
            time={"stop": 8, "estimate_error": False},
            fit={
                "seed": seed,
                "priors": {
                    "r": {"distribution": "lognormal", "meanlog": -0.5, "sdlog": 0.4},
                    "first": {"distribution": "lognormal", "meanlog": 2, "sdlog": 0.5},
                },
                "observe": {"y": {"distribution": "negative_binomial", "mean": "x", "size": "size"}},
            },
            outputs={"both": "r + log(first)"},
            workers=1,
        )
        ranks.append(
            [
                (result.r < r).mean(),
                (result["first"] < first).mean(),
                (result.both < r + np.log(first)).mean(),
            ]
        )
    # Ranks that are too often extreme show best in their distance from the middle.
    tests = [
        stats.kstest(x, "uniform").pvalue for own in np.transpose(ranks) for x in (own, abs(2 * own - 1))
    ]
    assert (min(tests) > 0.002) == is_calibrated


@pytest.mark.slow
def test_a_prediction_reads_a_named_interval_as_its_row_does():
    """A fifth of the cases is reported on the days that begin at 5 and 6."""
    result = sweep(
        {"states": {"C": {"initial": 0, "rate": "rate"}}},
        data={"y": {"times": [3, 4, 5, 6, 7], "values": [1010, 980, 195, 205, 1003], "interval": 1}},
        time={"stop": 8},
        fit={
            "priors": {"rate": {"low": 0, "high": 5000}},
            "observe": {"y": {"distribution": "poisson", "mean": "where(5 <= t < 7, 0.2, 1) * change(C)"}},
        },
        outputs={"seen": "series(predicted(y))", "end": "final(C)"},
        summaries={"most": {"of": "end", "over": "draw", "take": "max"}},
    )
    assert_allclose(result.seen.mean("draw")[4:], [998, 998, 199.6, 199.6, 998], 0.01)
    assert result.most_rate == result.rate.max()
