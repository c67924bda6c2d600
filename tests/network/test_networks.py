"""Networks of patches, stepped and analysed, against SciPy and the thesis."""

import tomllib

import numpy as np
import pytest
import scipy.special
from numpy.testing import assert_allclose
from scipy.optimize import brentq

import sweepcore
from sweepcore import InputError, sweep
from sweepcore.papers.thesis import PRINTED
from tests.helpers import ROOT, blocks, on_network, precisely

ANALYSIS = ("final_size", "theta", "R_star", "R0", "growth_rate")
TWO = [["1 - P12", "P12"], [0, 1]]


def random_network(seed, count, density=0.5):
    rng = np.random.default_rng(seed)
    shares = rng.random((count, count)) * (rng.random((count, count)) < density) + np.eye(count)
    parameters = {
        "beta": rng.uniform(0.5, 2, count),
        "gamma": rng.uniform(0.5, 1.5, count),
        "I0": np.eye(count)[1] * 3,
    }
    return rng.uniform(500, 5000, count), shares / shares.sum(axis=1, keepdims=True), parameters


def transmission(population, shares, beta, contact=1.0):
    crowd = population @ shares
    weights = np.broadcast_to(contact, (len(shares),) * 3) / np.where(crowd > 0, crowd, np.inf)
    return np.asarray(beta)[:, None] * np.einsum("ijk,ik,jk->ij", weights, shares, shares)


def recovered(population, matrix, gamma, seeds, times):
    """R by SciPy. `matrix` gives B at a time."""

    def rates(t, x):
        s, i, _ = x.reshape(3, -1)
        new = s * (matrix(t) @ i)
        return np.concatenate([-new, new - gamma * i, gamma * i])

    return precisely(
        rates, np.concatenate([population - seeds, seeds, 0 * population]), times, atol=1e-12
    ).reshape(3, -1)[2]


@pytest.mark.parametrize(
    ("count", "density", "contact"),
    [(3, 1, "places"), (7, 0.3, "places"), (31, 1, "places"), (4, 1, "table")],
    ids=["written out", "sparse", "dense", "full table"],
)
@pytest.mark.slow
def test_analysis_and_stepping_against_scipy(count, density, contact):
    population, shares, given = random_network(count, count, density)
    weights = np.random.default_rng(0).uniform(0.5, 1.5, (count,) * (3 if contact == "table" else 1))
    outputs = {name: name for name in ANALYSIS} | {"R": "final(R)"}
    result = on_network(
        population, shares, outputs, network={"contact": weights}, time={"stop": 20, "dt": 0.02}, **given
    )
    matrix, gamma = transmission(population, shares, given["beta"], weights), given["gamma"]
    for name, stop in (("R", 20), ("final_size", 3000)):
        assert_allclose(
            result[name], recovered(population, lambda t: matrix, gamma, given["I0"], [0, stop]), 1e-7
        )
    assert_allclose(result.theta, matrix @ (result.final_size.values / gamma), 1e-11)
    assert result.R_star == result.theta.min()
    assert_allclose(result.R0, max(abs(np.linalg.eigvals(population[:, None] * matrix / gamma))), 1e-11)
    assert_allclose(
        result.growth_rate, max(np.linalg.eigvals(population[:, None] * matrix - np.diag(gamma)).real), 1e-11
    )


def line(*away):
    return np.diag([1 - a for a in away] + [1]) + np.diag(away, 1)


FORK = np.array([[0.5, 0.5, 0, 0], [0, 0.8, 0.1, 0.1], [0, 0, 1, 0], [0, 0, 0, 1]])
EXAMPLES = {
    "5.1": (line(0.1), [1.7, 0.5], [0.6, 2]),
    "5.2": (line(0.1), [1.7, 1], [0.6, 2]),
    "5.3": (line(0.5, 0.5), [1.7, 1, 0.7], [0.8, 2, 2]),
    "5.4": (line(0.3, 0.5), [1.7, 0.5, 0.7], [0.8, 2.3, 2]),
    "5.5": (line(0.1, 0.9), [1.7, 0.15, 1.5], [0.8, 3, 1]),
    "5.6": (FORK, [1.7, 1.1, 0.8, 0.5], [0.9, 2.5, 1.8, 1]),
    "5.7": (FORK, [1.7, 1.1, 0.8, 1], [0.9, 2.5, 1.8, 0.8]),
    "5.8a": (line(0.5, 0.5), [1.7, 1, 1], [0.9, 2, 2]),
    "5.8b": (line(0.5, 0.5), [1.7, 1, 1], [0.9, 0.5, 0.5]),
}


@pytest.mark.parametrize("example", EXAMPLES)
@pytest.mark.slow
def test_the_thesis_examples_as_corrected_and_as_printed(example):
    shares, beta, gamma = EXAMPLES[example]
    population, size = np.full(len(beta), 1e4), {"size": "final_size"}
    found = on_network(population, shares, size, beta=beta, gamma=gamma)["size"]
    matrix = transmission(population, shares, beta)
    assert_allclose(
        found, recovered(population, lambda t: matrix, np.array(gamma), np.eye(len(beta))[0], [0, 2000]), 1e-9
    )
    if example in ("5.3", "5.4", "5.5"):
        found = on_network(
            population, shares, size, network={"contact": [1, 1, 1 + shares[1, 2]]}, beta=beta, gamma=gamma
        )["size"]
    elif example in ("5.6", "5.7"):
        found = on_network(
            population, shares, {"R": "final(R)"}, time={"stop": 49.99, "dt": 0.01}, beta=beta, gamma=gamma
        ).R
    elif example.startswith("5.8"):
        longer = {
            "beta": beta + beta[1:],
            "gamma": gamma + gamma[1:],
            "network": {"contact": [1, 1, 1, 1, 0]},
        }
        found = on_network([1e4] * 4 + [0], line(*[0.5] * 4), size, **longer)["size"][:3]
    assert_allclose(found, PRINTED[example][0], 1e-9)


def test_r0_of_two_patches_in_closed_form():
    result = on_network(
        [1e4, 3e4], TWO, ["R0"], axes={"P12": np.linspace(0, 1, 21)}, beta=[1.7, 3], gamma=[0.6, 2]
    )
    for away, found in zip(result.P12.values, result.R0.values, strict=True):
        (a, b), (c, d) = (
            np.array([[1e4], [3e4]]) * transmission(np.array([1e4, 3e4]), line(away), [1.7, 3]) / [0.6, 2]
        )
        assert found == pytest.approx((a + d) / 2 + np.sqrt((a - d) ** 2 + 4 * b * c) / 2, rel=1e-13)


def test_a_supercritical_patch_stays_clean_only_beyond_reach():
    size = on_network(
        [1e4, 1e4], TWO, ["final_size"], axes={"P12": [0, 1e-30]}, beta=[1.7, 3], gamma=[0.6, 2]
    ).final_size
    assert size[0, 1] == 0
    assert_allclose(size[1, 1], brentq(lambda z: z + 1e4 * np.expm1(-1.5e-4 * z), 1, 1e4, xtol=1e-12), 1e-11)


def test_the_final_size_at_the_threshold():
    result = on_network([1e8], [[1]], ["final_size"], axes={"beta": [0.5, 0.999, 1, 1.001]}, gamma=1)
    right = [
        brentq(lambda z, b=b: z - 1 + (1e8 - 1) * np.expm1(-b * z / 1e8), 0, 1e8, xtol=1e-12)
        for b in result.beta.values
    ]
    assert_allclose(result.final_size[:, 0], right, 1e-9)


def test_the_thesis_iteration_pass_by_pass():
    found = on_network(
        [1e4, 1e4],
        line(0.1),
        {"z": "final_size_after(m)"},
        axes={"m": range(12)},
        beta=[1.7, 0.5],
        gamma=[0.6, 2],
    ).z
    size, matrix = np.ones(2), transmission(np.full(2, 1e4), line(0.1), [1.7, 0.5])
    for row in found:
        assert_allclose(row, size, 1e-10)
        size = 1e4 - [9999, 1e4] * np.exp(-matrix @ (size / [0.6, 2]))


def test_renaming_and_reordering_only_permutes():
    population, shares, given = random_network(5, 7, 0.3)
    names, order = np.array(list("abcdefg")), np.random.default_rng(0).permutation(7)
    first = on_network(population, shares, ANALYSIS, network={"patches": names}, **given)
    moved = {key: values[order] for key, values in given.items()}
    second = on_network(
        population[order],
        shares[order][:, order],
        ANALYSIS,
        network={"patches": np.char.upper(names[order])},
        **moved,
    )
    for name in ANALYSIS:
        assert_allclose(
            second[name].sortby("patch") if second[name].dims else second[name], first[name], 1e-12
        )


@pytest.mark.slow
def test_a_users_model_with_a_cordon_and_events_by_patch(stepping):
    population, shares, given = random_network(2, 5)
    model = {
        "parameters": {"beta": given["beta"], "day": [3, 4.5, 1.1, 9, 9]},
        "define": {"new": "S * visited(beta * present(I) / present(N))"},
        "states": {"S": {"initial": "N - 1", "rate": "-new"}, "I": {"initial": 1, "rate": "new - I / 2"}},
        "events": [{"at": "day", "set": {"S": "0.8 * S"}}],
    }
    network = {"population": population, "residence": shares, "travel": "clip(1 - t / 6.1, 0, 1)"}
    outputs = {"cases": "integral(new)", "all": "sum(cases)", "I": "series(I)", "top": "peak(I)"}
    result = sweep(model, network=network, time={"stop": 30, "save_every": 0.02, **stepping}, outputs=outputs)

    def rates(t, x):
        s, i, _ = x.reshape(3, -1)
        blend = max(1 - t / 6.1, 0) * (shares - np.eye(5)) + np.eye(5)
        new = s * (blend @ (given["beta"] * (i @ blend) / (population @ blend)))
        return np.concatenate([-new, new - i / 2, new])

    def jump(t, x):
        return x * np.append(np.where(np.array(model["parameters"]["day"]) == t, 0.8, 1), np.ones(10))

    right = precisely(rates, [*population - 1, *[1] * 5, *[0] * 5], [0, 1.1, 3, 4.5, 6.1, 9, 30], jump)[10:]
    assert_allclose(result.cases, right, 1e-7)
    assert_allclose(result["all"], right.sum(), 1e-7)
    assert result.I.dims == ("patch", "time")
    assert (result.top >= result.I.max("time")).all()
    assert_allclose(result.top, result.I.max("time"), 1e-4)


def test_a_chain_of_30000_patches(here):
    count = 30_000
    (here / "edges.csv").write_text(
        "from,to,share\n" + "".join(f"{i},{i + 1},0.5\n" for i in range(1, count))
    )
    network = {"population": [1e4] * count, "residence": {"file": "edges.csv"}, "remainder": "home"}
    result = sweep(
        "metapopulation_sir",
        network=network,
        parameters={"beta": 1},
        axes={"gamma": [0.5, 2]},
        outputs={"z": "final_size", "R0": "R0"},
    )
    assert_allclose(result.R0, [2, 0.5], 1e-10)
    assert_allclose(
        result.z[0, 20:], brentq(lambda z: z + 1e4 * np.expm1(-2e-4 * z), 1, 1e4, xtol=1e-12), 1e-10
    )
    # Each case causes half a case, wherever that is.
    assert_allclose(result.z[1].sum(), 2, 1e-3)


def test_an_impossible_matrix_fails_only_its_points():
    with pytest.warns(UserWarning, match="P12 = 1.5: an entry is -0.5"):
        result = on_network([1e4, 1e4], TWO, ["R0"], axes={"P12": [0.5, 1.5]})
    assert_allclose(result.R0, [1.5, np.nan])


@pytest.mark.slow
def test_travel_that_leaves_its_range_is_invalid():
    with pytest.warns(UserWarning, match="travel"):
        result = on_network(
            [9, 9],
            line(0.5),
            {"R": "final(R)"},
            network={"travel": "1 - t / T"},
            axes={"T": [1, 9]},
            time={"stop": 2, "dt": 0.1},
        )
    assert result.status.values.tolist() == [1, 0]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"network": {"travel": "exp(-t)"}}, r"final\(R\)"),
        ({"network": {"residence": [[0.7, 0.6], [0, 1]]}}, "residence: in patch '1', the shares sum to 1.3"),
        ({"network": {"residence": [[0.7, 0], [0, 1]]}}, "remainder"),
        ({"network": {"residence": [[1, 0]]}}, "2 rows of 2"),
        ({"network": {"travel": 3}}, "share of -0.5 at home"),
        ({"network": {"contact": [[1, 1], [1, 1]]}}, "2 × 2 × 2"),
        ({"beta": [1, 2, 3]}, "3 values for 2 patches"),
        ({"beta": [1, -2]}, "in patch '2', beta is -2"),
        ({"I0": {"3": 1}}, "no patch '3'"),
        ({"N": 5}, r"comes from \[network\]"),
    ],
    ids=lambda x: x if isinstance(x, str) else "",
)
def test_bad_networks(changes, words):
    with pytest.raises(InputError, match=words):
        on_network([10, 10], line(0.5), ["final_size"], **changes)


def test_rounding_leaves_nobody_at_home():
    network = {"population": ["size", 1000, 1000], "commuters": [[0, 0, "size"], [1000, 0, 0], [0, 0, 0]]}
    result = sweep(
        "metapopulation_sir", network=network, axes={"size": [48, 49, 98, 103]}, outputs={"z": "final_size"}
    )
    assert result.z.sel(patch="2").values.tolist() == [0] * 4


@pytest.mark.slow
def test_a_contact_weight_that_turns_negative_is_invalid():
    with pytest.warns(UserWarning, match="contact became negative"):
        result = on_network(
            [100, 100],
            [[0.9, 0.1], [0, 1]],
            {"z": "final(R)"},
            network={"contact": "1 - t / end"},
            axes={"end": [5, 7]},
            time={"stop": 6, "dt": 0.05},
        )
    assert result.status.values.tolist() == [1, 0]


def test_a_full_contact_table_where_whole_blocks_are_invalid():
    with pytest.warns(UserWarning, match="invalid"):
        result = on_network(
            [100, 100],
            [[1, 0], [0, 1]],
            ["R0"],
            network={"contact": np.ones((2, 2, 2))},
            axes={"I0": [*range(101, 3000), 1]},
        )
    assert_allclose(result.R0, [np.nan] * 2899 + [1.5])


@pytest.mark.slow
def test_the_cordon_example_runs_until_its_epidemics_are_over():
    """Without travel, each town has R0 = 1.8, and its share infected solves z = 1 - exp(-1.8 z)."""
    result = sweepcore.run(ROOT / "configs" / "cordon.toml")
    share = 1 + scipy.special.lambertw(-1.8 * np.exp(-1.8)).real / 1.8
    assert np.allclose(result.so_far.sel(time=[250, 400]), 100 * share, 0, 0.3)
    assert (result.arrival.max("patch").diff("closing") < 0).all()


@pytest.mark.slow
def test_the_manuals_moves_along_a_list_of_edges(here):
    found = blocks("docs/networks.md")
    (here / "moves.csv").write_text(next(code for kind, code, _ in found if kind == "csv"))
    result = sweep(**tomllib.loads(next(code for _, code, _ in found if "moves.csv" in code)))
    # Each of the ten animals moves on before it recovers with these chances, whatever the others do.
    each = np.array([1, 1 / 6, 1 / 12, 1 / 24])
    assert_allclose(result.risk, 1 - (1 - each) ** 10, atol=0.04)
