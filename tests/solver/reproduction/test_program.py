"""R0 and the growth rate, against closed forms and NumPy's eigenvalues, by the dense and the sparse route."""

import tracemalloc
import warnings

import numpy as np
import pytest

from sweepcore import InputError, sweep
from sweepcore.solver.reproduction import closed_form, large, program, sparse_maps

BOTH = {"R0": "R0", "growth": "growth_rate"}
SEIR = {
    "parameters": {"beta": 0.5, "sigma": 0.1, "gamma": 0.2, "mu": 0.05, "size": 1000},
    "states": {
        "S": {"initial": 700, "rate": "mu * size - beta * S * I / size - mu * S"},
        "E": {"initial": 0, "rate": "beta * S * I / size - (sigma + mu) * E"},
        "I": {"initial": 9, "rate": "sigma * E - (gamma + mu) * I"},
    },
    "reproduction": {
        "infected": ["E", "I"],
        "new": {"E": "beta * S * I / size"},
        "disease_free": {"S": "size"},
    },
}


@pytest.fixture(params=["as chosen", "dense", "elimination", "arnoldi"])
def route(request, monkeypatch):
    if request.param == "as chosen":
        return
    monkeypatch.setattr(closed_form, "_MOST_STATES", 0)
    monkeypatch.setattr(program, "LARGEST_DENSE", 10**3 if request.param == "dense" else 0)
    monkeypatch.setattr(large, "_CHEAP_ELIMINATION", 0 if request.param == "arnoldi" else 10**9)
    monkeypatch.setattr(sparse_maps, "_LONG", 4)


def radius(matrix):
    return abs(np.linalg.eigvals(matrix)).max()


def complaint(model, **parameters):
    """Why the one point has no R0. A formula is refused before the run, and a solver fails during it."""
    with warnings.catch_warnings(action="error"), pytest.raises((InputError, UserWarning)) as raised:
        sweep(model, parameters=parameters)
    return str(raised.value)


def linear_model(new, moves, exits):
    """I' = F I + M I - exits I, by group."""
    matrices = {
        name: {"by": ["g", "g"], "default": np.array(x, float)} for name, x in {"F": new, "M": moves}.items()
    }
    return {
        "groups": {"g": len(new)},
        "parameters": matrices | {"exits": {"by": "g", "default": exits}, "k": 1},
        "states": {"I": {"by": "g", "initial": 0, "rate": "k * F @ I + M @ I - exits * I"}},
        "reproduction": {"infected": "I", "new": {"I": "k * F @ I"}},
    }


def test_an_seir_with_deaths(route):
    result = sweep(SEIR, axes={"beta": [0, 0.2, 0.5], "sigma": [0.1, 3]}, outputs=BOTH)
    beta, sigma = result.beta, result.sigma
    assert np.allclose(result.R0, beta * sigma / (sigma + 0.05) / 0.25, 1e-13, 0)
    growth = np.sqrt(beta * sigma + (sigma - 0.2) ** 2 / 4) - (sigma + 0.3) / 2
    assert np.allclose(result.growth, growth, 1e-12, 1e-14)


@pytest.mark.parametrize("seed", range(6))
def test_random_matrices(seed, route):
    random, size = np.random.default_rng(seed), (3, 7, 40)[seed % 3]
    new, moves = random.lognormal(0, 2, (2, size, size)) * (random.random((2, size, size)) < 2.5 / size)
    exits = moves.sum(axis=0) + random.lognormal(0, 1, size)
    result = sweep(linear_model(new, moves, exits), axes={"k": [0.01, 1]}, outputs=BOTH)
    transitions = np.diag(exits) - moves
    assert np.allclose(result.R0, result.k * radius(new @ np.linalg.inv(transitions)), 1e-9, 0)
    growth = [np.linalg.eigvals(k * new - transitions).real.max() for k in result.k.values]
    assert np.allclose(result.growth, growth, 1e-9, 1e-10)


@pytest.mark.parametrize(
    ("new", "root"),
    [
        (np.roll(np.diag([1e6, 2e-6, 4.0]), 1, axis=1), 2),
        (np.kron(np.eye(20), [[0, 9], [1, 0]]) + np.eye(40, k=2), 3),
        (np.eye(40, k=1), 0),
        (np.zeros((3, 3)), 0),
        (np.diag([1, 3, 2.0]), 3),
        (np.array([[1, 2, 1e100], [2, 1, 1e100], [0, 0, 0]]), 3),
        (100 * np.eye(60, k=1) + 0.01 * np.eye(60, k=-1), 2 * np.cos(np.pi / 61)),
    ],
    ids=["periodic", "defective", "nilpotent", "zero", "apart", "guarded", "river"],
)
@pytest.mark.slow
def test_matrices_that_defeat_iterations_or_qr(new, root, route):
    result = sweep(linear_model(new, 0 * new, np.full(len(new), 0.5)), outputs=BOTH)
    assert pytest.approx(2 * root, rel=1e-10, abs=0) == result.R0
    assert result.growth == pytest.approx(root - 0.5, rel=1e-10)


def test_a_points_bits_do_not_depend_on_its_neighbours():
    random = np.random.default_rng(0)
    model, k = (
        linear_model(random.random((12, 12)), np.eye(12, k=1), np.full(12, 2)),
        np.geomspace(1e-3, 9, 70),
    )
    together = sweep(model, axes={"k": k}, outputs=BOTH)
    for i in (0, 41, 69):
        alone = sweep(model, axes={"k": k[i : i + 1]}, outputs=BOTH)
        assert (alone.R0.item(), alone.growth.item()) == (together.R0[i], together.growth[i])


HOST_AND_VECTOR = {
    "groups": {"age": 2},
    "parameters": {
        "bites": {"by": "age", "default": [0.2, 0.5]},
        "density": "1 + mod(7 * patch_number, 5)",
        "flight": 0.05,
    },
    "define": {"hosts": "where(present(N) > 0, present(N), 1)"},
    "states": {
        "H": {"by": "age", "initial": 0, "rate": "bites * (N / 2 - H) * visited(V / hosts) - 0.1 * H"},
        "V": {
            "initial": 0,
            "rate": "(density * N - V) * present(sum(bites * H, age)) / hosts - 0.2 * V + flight * (sum(V) / sum(N > 0) - V)",
        },
    },
    "reproduction": {
        "infected": ["H", "V"],
        "new": {
            "H": "bites * N / 2 * visited(V / hosts)",
            "V": "density * N * present(sum(bites * H, age)) / hosts",
        },
    },
}


def test_hosts_by_age_and_vectors_on_a_network(route):
    random, n = np.random.default_rng(1), 17
    shares, people = (
        random.random((n, n)) * (random.random((n, n)) < 0.2) + np.eye(n),
        random.uniform(1e2, 1e4, n),
    )
    shares /= shares.sum(axis=1, keepdims=True)
    result = sweep(HOST_AND_VECTOR, network={"population": people, "residence": shares}, outputs=BOTH)
    hosts, bites, vectors = (
        shares.T @ people,
        np.array([[0.2, 0.5]]),
        (1 + 7 * np.arange(1, n + 1) % 5) * people,
    )
    new = np.block(
        [
            [np.zeros((2 * n, 2 * n)), np.kron(people[:, None] / 2 * shares / hosts, bites.T)],
            [np.kron((vectors / hosts)[:, None] * shares.T, bites), np.zeros((n, n))],
        ]
    )
    transitions = np.diag([0.1] * 2 * n + [0.25] * n)
    transitions[2 * n :, 2 * n :] -= 0.05 / n
    assert pytest.approx(radius(new @ np.linalg.inv(transitions)), rel=1e-10) == result.R0
    assert result.growth == pytest.approx(np.linalg.eigvals(new - transitions).real.max(), rel=1e-10)


def test_a_signed_sum_of_matrices(route):
    home, school = np.random.default_rng(2).random((2, 6, 6))
    model = linear_model(home + school, school, np.ones(6))
    model["states"]["I"]["rate"] = "(F - k * M) @ I - I"
    model["reproduction"]["new"]["I"] = "(F - k * M) @ I"
    with pytest.warns(UserWarning, match="new infections are negative"):
        result = sweep(model, axes={"k": [0.5, 1, 50]})
    assert np.allclose(result.R0, [radius(home + school / 2), radius(home), np.nan], 1e-10, 0, equal_nan=True)


@pytest.mark.parametrize(
    ("rate", "new", "cause", "growth_alone"),
    [
        ("k * I", "k * I", "would not die out", 2),
        ("k * I + 3 * I - I", "k * I", "would not die out", 4),
        ("k * sqrt(I) - I", "k * sqrt(I)", "no finite derivative", None),
        ("-k * I - I", "-k * I", "are negative", None),
    ],
)
def test_what_the_theory_does_not_cover_is_flagged(rate, new, cause, growth_alone, route):
    model = {
        "states": {"I": {"initial": 1, "rate": rate}},
        "reproduction": {"infected": "I", "new": {"I": new}},
    }
    assert cause in complaint(model, k=2)
    if growth_alone:
        assert sweep(model, parameters={"k": 2}, outputs={"r": "growth_rate"}).r == pytest.approx(
            growth_alone
        )


def test_infected_who_only_pass_between_two_states_never_recover(route):
    rates = {"A": "k * A - 0.3 * A + 0.7 * B", "B": "(0.1 + 0.2) * A - 0.1 * 7 * B"}
    model = {"states": {name: {"initial": 0, "rate": rate} for name, rate in rates.items()}}
    model["reproduction"] = {"infected": ["A", "B"], "new": {"A": "k * A"}}
    assert "would not die out" in complaint(model, k=1)


def test_hosts_and_vectors_with_latent_states(route):
    """Ross and Macdonald's R0, as the square root that counts each of the two generations."""
    rates = {
        "E": "a * V - 0.5 * E",
        "H": "0.4 * E - 0.1 * H",
        "L": "3 * a * H - 0.3 * L",
        "V": "0.1 * L - 0.2 * V",
    }
    model = {"states": {name: {"initial": 0, "rate": rate} for name, rate in rates.items()}}
    model["reproduction"] = {"infected": list(rates), "new": {"E": "a * V", "L": "3 * a * H"}}
    result = sweep(model, axes={"a": [0.01, 0.3]})
    assert np.allclose(result.R0, result.a * np.sqrt(0.8 / 0.1 * 3 / 3 / 0.2), 1e-13, 0)
    loop = np.prod([result.growth_rate + x for x in (0.5, 0.1, 0.3, 0.2)], axis=0)
    assert np.allclose(loop, 0.12 * result.a**2, 1e-10, 0)


@pytest.mark.parametrize("shape", ["star", "ring", "random"])
@pytest.mark.slow
def test_a_large_network_stays_sparse(shape, here):
    n = 6000
    homes = np.arange(n)
    works = {"star": 0 * homes, "ring": (homes + 1) % n, "random": np.random.default_rng(0).permutation(n)}[
        shape
    ]
    ends = list(zip(homes, works, strict=True))
    if shape == "random":
        ends += [(i, i * i % n) for i in homes]
    (here / "links.csv").write_text(
        "from,to,share\n" + "".join(f"p{i},p{j},0.1\n" for i, j in set(ends) if i != j)
    )
    (here / "people.csv").write_text("patch,people\n" + "".join(f"p{i},{100 + i % 89}\n" for i in homes))
    tables = {
        "network": {
            "population": {"file": "people.csv"},
            "residence": {"file": "links.csv"},
            "remainder": "home",
        },
        "parameters": {"beta": "1 + 0.3 * sin(patch_number ^ 2)", "gamma": "1 + 0.2 * cos(patch_number ^ 3)"},
        "outputs": BOTH,
    }
    model = {
        "states": {"I": {"initial": 0, "rate": "beta * N * exposure(I) - gamma * I"}},
        "reproduction": {"infected": "I", "new": {"I": "beta * N * exposure(I)"}},
    }
    tracemalloc.start()
    found = sweep(model, **tables)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    # The built-in model's R0 comes from conjugate gradients on a symmetric form, and shares no code with this.
    expected = sweep("metapopulation_sir", **tables)
    assert np.allclose([found.R0, found.growth], [expected.R0, expected.growth], 1e-9, 0)
    assert peak < 8 * n * n / 4
