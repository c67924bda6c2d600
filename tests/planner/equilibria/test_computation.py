"""What outputs can ask of [equilibria], with the rest of a sweep, and what is refused."""

import pickle

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from sweepcore import InputError, function, sweep
from tests.helpers import ode, precisely

SIR = ode(
    S=(0.99, "mu * (1 - p) - new - mu * S"),
    I=(0.01, "new - (20 + mu) * I"),
    C=(7, "new"),
    parameters={"p": 0, "mu": 0.02, "beta": 100},
) | {"define": {"new": "beta * S * I"}}
ENDEMIC = {"endemic": {"present": ["I"]}}
BUDWORM = ode(x=(1, "r * x * (1 - x / 10) - x^2 / (1 + x^2)"), parameters={"r": 0.5})
ALL = {"all": {"present": "x", "within": {"x": [0, 10]}}}


def endemic(p=0, beta=100):
    return 0.02 * (1 - p) / 20.02 - 0.02 / beta


def budworm(r):
    roots = np.roots([-r / 10, r, -r / 10 - 1, r])
    return np.sort(np.where(roots.imag == 0, roots.real, np.nan))


def test_a_value_is_nan_where_there_is_none_whatever_it_reads():
    outputs = {
        "I": "endemic(I)",
        "many": "endemic(I > 1e-4)",
        "p2": "endemic(2 * p)",
        "holds": "stable(endemic)",
    }
    result = sweep(SIR, axes={"p": [0.2, 0.75, 0.9]}, equilibria=ENDEMIC, outputs=outputs)
    expected = [[endemic(0.2), endemic(0.75)], [1, 0], [0.4, 1.5], [1, 1]]
    assert_allclose([result[name] for name in outputs], np.c_[expected, [np.nan] * 4], 1e-12)
    assert_array_equal(result.status, 0)
    assert "notes" not in result.attrs


def test_the_control_and_an_entry_each_have_their_own_parameters():
    result = sweep(
        SIR,
        axes={"p": [0.2, 0.4]},
        baseline={"beta": "2 * beta"},
        equilibria=ENDEMIC | {"half": {"present": "I", "parameters": {"p": "p / 2"}}},
        outputs={
            "half": "half(I)",
            "used": "half(p)",
            "control": "baseline(endemic(I))",
            "both": "baseline(half(I))",
        },
    )
    p = result.p.values
    assert_allclose(
        [result.half, result.used, result.control, result.both],
        [endemic(p / 2), p / 2, endemic(p, 200), endemic(p / 2, 200)],
        1e-12,
    )


def test_a_run_starts_from_an_equilibrium_and_a_running_total_from_its_own_value(stepping):
    def rates(t, x):
        return [0.02 * 0.7 - 100 * x[0] * x[1] - 0.02 * x[0], (100 * x[0] - 20.02) * x[1], 100 * x[0] * x[1]]

    with pytest.warns(
        UserWarning,
        match="1 of 2 points failed as invalid.* at beta = 10: the equilibrium or orbit that is needed",
    ):
        result = sweep(
            SIR,
            parameters={"p": 0.3},
            axes={"beta": [10, 100]},
            equilibria={"before": {"present": "I", "parameters": {"p": 0}}},
            time={"stop": 5, "initial": "before", **stepping},
            outputs={name: f"final({name})" for name in "SIC"},
        )
    assert_allclose(
        [result[name][1] for name in "SIC"], precisely(rates, [0.2002, endemic(), 7], [0, 5]), 1e-7
    )


@pytest.mark.slow
def test_the_other_method_and_the_control_start_there_too():
    result = sweep(
        SIR,
        axes={"p": np.linspace(0, 0.5, 40)},
        baseline={"p": 0},
        equilibria={"before": {"present": "I", "parameters": {"p": 0}}},
        time={"stop": 5, "initial": "before", "estimate_error": "all"},
        outputs={"I": "final(I)", "control": "baseline(peak(I))"},
    )
    assert_allclose(result.control, endemic(), 1e-7)
    assert (result.I_error < 1e-6 * result.I).all()


@pytest.mark.slow
def test_random_runs_start_from_the_nearest_whole_numbers():
    flows = {"birth": {"to": "x", "rate": "b"}, "death": {"from": "x", "rate": "0.3 * x"}}
    result = sweep(
        {"states": {"x": {"initial": 0}}, "flows": flows},
        axes={"b": [5, 10]},
        replicates={"n": 3},
        equilibria={"rest": {}},
        time={"stop": 1, "method": "gillespie", "initial": "rest"},
        outputs={"first": "at(x, 0)", "rest": "rest(x)"},
    )
    assert_array_equal(result.first, [[17] * 3, [33] * 3])
    assert_allclose(result.rest[:, 0], [50 / 3, 100 / 3], 1e-14)


@pytest.mark.filterwarnings("ignore:top has left out")
def test_branches_are_summarised_exported_stored_and_extended(here, command):
    tables = {
        "equilibria": ALL,
        "outputs": {"level": "all(x)"},
        "summaries": {"top": {"of": "level", "over": "branch", "take": "max"}},
    }
    sweep(BUDWORM, axes={"r": [0.3, 0.5]}, out="b.zarr", **tables)
    result = sweep(BUDWORM, axes={"r": [0.3, 0.5, 0.7]}, out="b.zarr", extend=True, **tables)
    levels = np.array([budworm(r) for r in (0.3, 0.5, 0.7)])
    assert result.level.dims == ("r", "branch")
    assert_allclose(result.level, levels, 1e-12)
    assert_allclose(result.top, np.nanmax(levels, axis=1), 1e-12)
    assert_array_equal(result.all_stable[1], [1, 0, 1])
    assert command("export", "b.zarr", "-o", "b.csv")[0] == 0
    assert "r,branch," in (here / "b.csv").read_text("utf-8-sig")


def test_a_warning_of_an_earlier_result_outlasts_its_extension(here):
    tables = {"equilibria": {"all": ALL["all"] | {"most": 2}}, "outputs": {"level": "all(x)"}, "out": "b.nc"}
    with pytest.warns(UserWarning, match="all has more than 2 branches"):
        sweep(BUDWORM, axes={"r": [0.3, 0.5]}, **tables).close()
    with pytest.warns(UserWarning, match="Before the result was extended, all has more than 2 branches"):
        sweep(BUDWORM, axes={"r": [0.3, 0.5, 0.7]}, extend=True, **tables).close()


@pytest.mark.slow
def test_a_cluster_gives_the_same_bits():
    from distributed import Client

    model = BUDWORM | {
        "events": [{"every": 1, "set": {"x": "(1 - c) * x"}}],
        "parameters": {"r": 1, "c": 0.1},
    }
    entries = {"all": ALL["all"] | {"parameters": {"c": 0}}, "orbit": {"present": "x", "period": 1}}
    tables = {
        "axes": {"r": np.linspace(0.05, 0.8, 50)},
        "equilibria": entries,
        "outputs": {"level": "all(x)", "mean": "orbit(mean(x))"},
    }
    with Client(n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address=None) as client:
        xr.testing.assert_equal(sweep(model, client=client, **tables), sweep(model, **tables))


def test_a_function_has_branches_and_can_be_pickled():
    solve = pickle.loads(pickle.dumps(function(BUDWORM, "r", equilibria=ALL, outputs={"level": "all(x)"})))
    assert solve.dims["level"] == ("branch",)
    assert_allclose(solve(r=0.45)["level"], budworm(0.45), 1e-12)


def test_draws_may_set_a_name_that_only_an_entry_reads():
    result = sweep(
        SIR,
        axes={"draw": {"cover": [0.1, 0.5]}},
        equilibria={"later": {"present": "I", "parameters": {"p": "cover"}}},
        outputs={"I": "later(I)"},
    )
    assert_allclose(result.I, endemic(np.array([0.1, 0.5])), 1e-12)


def test_without_outputs_each_entry_gives_its_states_and_its_stability():
    result = sweep(SIR, equilibria=ENDEMIC)
    assert set(result.data_vars) == {
        "status",
        "endemic_I",
        "endemic_count",
        "endemic_eigenvalue",
        "endemic_stable",
    }


def test_count_still_counts_events_and_the_users_own_names_win():
    model = ode(
        [{"name": "tick", "every": 1, "set": {"n": "n + 1"}}], {"stable": 3}, x=(1, "stable - x"), n=(0, 0)
    )
    outputs = {"ticks": "count(tick)", "rest": "count(rest)", "own": "stable * stable(rest)", "x": "rest(x)"}
    result = sweep(model, equilibria={"rest": {}}, time={"stop": 4.5}, outputs=outputs)
    assert [result[name].item() for name in outputs] == [4, 1, 3, 3]


def test_an_equilibrium_at_which_a_trigger_would_fire_does_not_count():
    model = ode([{"when": "x >= level", "set": {"x": "x / 2"}}], x=(1, "x * (1 - x / 10)"))
    result = sweep(model, axes={"level": [5, 20]}, equilibria={"e": {"present": "x"}}, outputs={"x": "e(x)"})
    assert_allclose(result.x, [np.nan, 10])


def test_bounds_and_states_that_nothing_changes_are_respected():
    model = ode(x=(0.1, "x * (K - x)"), K=("2 * size", 0))
    model["states"]["x"]["max"] = 1
    result = sweep(
        model,
        axes={"size": [0.3, 0.8]},
        equilibria={"e": {"present": "x"}},
        outputs={"x": "e(x)", "share": "e(x / K)"},
    )
    assert_allclose([result.x, result.share], [[0.6, np.nan], [1, np.nan]])


def test_seasons_and_events_that_an_entry_turns_off_are_no_obstacle():
    model = ode(
        [{"at": 3, "set": {"x": "(1 - c) * x"}}], {"a": 0.5, "c": 0.2}, x=(1, "x * (2 + a * sin(t) - x)")
    )
    entry = {"present": "x", "parameters": {"a": 0, "c": 0}}
    assert_allclose(sweep(model, equilibria={"e": entry}, outputs={"x": "e(x)"}).x, 2)


SEIR = ode(S=(1, "1 - S - 3 * S * I"), E=(0, "3 * S * I - E"), I=(0.1, "E - I"))
LOGISTIC = {"x": (1, "x * (1 - x)")}
HALVED = {"x": "x / 2"}


@pytest.mark.parametrize(
    ("model", "entry", "output", "words"),
    [
        (SIR, {"present": "i"}, "e(I)", "equilibria.e.present: 'i' is not a state. Did you mean 'I'"),
        (SIR, {"present": "I", "absent": "I"}, "e(I)", "I is absent"),
        (SIR, {"present": "C"}, "e(I)", "no rate depends on C"),
        (SIR, {"initial": {"I": 1}}, "e(I)", "Where to start is its 'guess'"),
        (SIR, {"most": 2}, "e(I)", "goes with a box"),
        (SIR, {"within": {"I": 3}}, "e(I)", "its least and its greatest value"),
        (SIR, {"within": {"I": [1, 0]}}, "e(I)", "the box of I goes from 1 to 0"),
        (SIR, {"within": {"I": [0, "S"]}}, "e(I)", "S changes during a run"),
        (SIR, {"parameters": {"P": 0}}, "e(I)", "equilibria.e.parameters.P: the model has no parameter 'P'"),
        (SIR, {"parameters": {"S": 0}}, "e(I)", "S is a state, not a parameter"),
        (SIR, {}, "e(C)", "C is a running total"),
        (SIR, {"period": 1}, "e(final(C))", "integral"),
        (SIR, {}, "e(mean(I))", "nothing changes at an equilibrium"),
        (SIR, {}, "e", r"It is an equilibrium. Say what you want of it: e\(x\)"),
        (SIR, {}, "stable(ee)", "takes the name of an entry"),
        (SIR, {}, "multiplier(e)", "only an orbit has multipliers"),
        (SIR, {}, "invasion(e)", "no absent state"),
        (SIR, {}, "final(e(I))", r"e\(\) works only in \[outputs\]"),
        (SIR, {"period": 0}, "e(I)", "the period is 0"),
        (SIR, {"period": 1}, "e(lyapunov(0))", r"eigenvalue\(e\)"),
        (SIR, {"period": 1, "within": {"I": [0, 1]}}, "e(series(I))", "both time and branch"),
        (SEIR, {"absent": "I"}, "invasion(e)", "I would not stay at 0, as it is fed by way of E"),
        (SEIR, {"absent": "I", "period": 1}, "e(S)", "I would not stay at 0"),
        (ode(x=(1, "x * (2 + sin(t) - x)")), {}, "e(x)", "changes in time.*add a period"),
        (ode(x=(1, "x * (2 + sin(t) - x)")), {"period": 6.28}, "e(x)", "do not repeat after 6.28"),
        (ode(x=(1, "x * (2 + (t > 100) - x)")), {"period": 1}, "e(x)", "do not repeat after 1"),
        (ode([{"every": 2, "set": HALVED}], **LOGISTIC), {}, "e(x)", "event 1 fires regularly.*add a period"),
        (ode([{"every": 2, "set": HALVED}], **LOGISTIC), {"period": 3}, "e(x)", "an event fires every 2"),
        (ode([{"at": 2, "set": HALVED}], **LOGISTIC), {"period": 3}, "e(x)", "fires only at some times"),
        (ode([{"rate": 2, "set": HALVED}], **LOGISTIC), {"period": 3}, "e(x)", "is random"),
        (
            ode([{"when": "x > 2", "set": {"on": 1}}], x=(1, "3 - on - x"), on=(0, 0)),
            {},
            "e(x)",
            "depend on the past",
        ),
    ],
)
def test_a_mistake_is_refused_with_its_cause(model, entry, output, words):
    with pytest.raises(InputError, match=words):
        sweep(model, equilibria={"e": entry}, outputs={"y": output})


@pytest.mark.parametrize(
    ("tables", "words"),
    [
        ({"equilibria": {"present": ["I"]}}, "a name of its own"),
        ({"equilibria": {"mean": {}}}, "mean is a function already"),
        ({"outputs": {"y": "eigenvalue(endemic)"}}, r"\[equilibria\]"),
        ({"equilibria": ENDEMIC, "time": {"stop": 1, "initial": "endemik"}}, "Did you mean 'endemic'"),
        (
            {"equilibria": {"all": {"within": {"I": [0, 1]}}}, "time": {"stop": 1, "initial": "all"}},
            "several",
        ),
        (
            {
                "equilibria": {"all": {"within": {"I": [0, 1]}}},
                "axes": {"branch": [1]},
                "outputs": {"y": "all(I) + branch"},
            },
            "Rename the axis",
        ),
    ],
)
def test_a_mistake_in_the_tables_is_refused(tables, words):
    with pytest.raises(InputError, match=words):
        sweep(SIR, **tables)
