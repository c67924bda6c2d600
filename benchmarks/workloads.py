"""What is computed, and how sweepcore computes it through its public interface."""

import tempfile
from functools import cache
from pathlib import Path

import numpy as np

PANELS = np.array([[0.1, 600, 100], [0.1, 200, 500], [0.2, 600, 100], [0.2, 200, 500]], float)
LORENZ = {
    "parameters": {"sigma": 10, "rho": 21, "beta": 8 / 3},
    "states": {
        "x": {"initial": 1, "rate": "sigma * (y - x)"},
        "y": {"initial": 0, "rate": "x * (rho - z) - y"},
        "z": {"initial": 0, "rate": "x * y - beta * z"},
    },
}
SEASONAL = {
    "parameters": {"beta": 60, "gamma": 26, "waning": 1, "caution": 8, "forcing": 0.2, "alpha": 0.9},
    "define": {"new": "beta * exp(forcing * sin(2 * pi * t) - caution * I) * S * I^alpha"},
    "states": {
        "S": {"initial": 0.4, "rate": "waning * (1 - S - I) - new"},
        "I": {"initial": 0.01, "rate": "new - gamma * I"},
    },
}
SPRAYING = {
    "parameters": {"threshold": 1, "kill": 1},
    "states": {"pest": {"initial": 20, "rate": "0.3 * pest * (1 - pest / 1000)"}},
    "events": [{"when": "pest >= threshold", "set": {"pest": "(1 - kill) * pest"}}],
}
SEIR_LATENCY, SEIR_RECOVERY, SEIR_SEEDS, SEIR_STOP = 1 / 3, 0.2, 10, 200
# Every outbreak has ended long before its stop.
OUTBREAK_PEOPLE, OUTBREAK_SEEDS, OUTBREAK_GAMMA, OUTBREAK_STOP = 10_000, 3, 0.2, 5000.0
NETWORK_GAMMA, NETWORK_STOP, NETWORK_SEEDS = 0.25, 100, 10


def robertson(y, k):
    """Robertson's reactions, as in the Bari test set (Mazzia and Magherini, 2008), where k is 0.04."""
    first, second, third = k * y[0], 3e7 * y[1] * y[1], 1e4 * y[1] * y[2]
    return third - first, first - third - second, second


def hires(y, k):
    """A plant's response to light, from the same set, where k is 280."""
    bound = k * y[5] * y[7]
    return (
        -1.71 * y[0] + 0.43 * y[1] + 8.32 * y[2] + 0.0007,
        1.71 * y[0] - 8.75 * y[1],
        -10.03 * y[2] + 0.43 * y[3] + 0.035 * y[4],
        8.32 * y[1] + 1.71 * y[2] - 1.12 * y[3],
        -1.745 * y[4] + 0.43 * y[5] + 0.43 * y[6],
        -bound + 0.69 * y[3] + 1.71 * y[4] - 0.43 * y[5] + 0.69 * y[6],
        bound - 1.81 * y[6],
        1.81 * y[6] - bound,
    )


# The rates, the first values and the end.
STIFF = {"robertson": (robertson, (1, 0, 0), 1e5), "hires": (hires, (1, 0, 0, 0, 0, 0, 0, 0.0057), 321.8122)}
_STIFF_RATES = {
    "robertson": ("1e4 * y2 * y3 - k * y1", "k * y1 - 1e4 * y2 * y3 - 3e7 * y2^2", "3e7 * y2^2"),
    "hires": (
        "-1.71 * y1 + 0.43 * y2 + 8.32 * y3 + 0.0007",
        "1.71 * y1 - 8.75 * y2",
        "-10.03 * y3 + 0.43 * y4 + 0.035 * y5",
        "8.32 * y2 + 1.71 * y3 - 1.12 * y4",
        "-1.745 * y5 + 0.43 * y6 + 0.43 * y7",
        "-k * y6 * y8 + 0.69 * y4 + 1.71 * y5 - 0.43 * y6 + 0.69 * y7",
        "k * y6 * y8 - 1.81 * y7",
        "-k * y6 * y8 + 1.81 * y7",
    ),
}

# The ends of each numeric axis, and how many values the reference has along it.
RANGES = {
    "fig4": {"mu": (0, 0.8, 5), "dtau": (1, 100, 9)},
    "sir": {"duration": (10, 300, 9), "t_arrival": (0, 250, 17)},
    "lorenz": {"rho": (1, 21, 17)},
    "seasonal": {"forcing": (0, 0.4, 5), "alpha": (0.8, 0.99, 5)},
    "spraying": {"threshold": (100, 900, 9), "kill": (0.5, 0.9, 5)},
    "p12": {"beta_2": (0.05, 1.5, 9), "P12": (0.01, 1, 9)},
    "sparse": {"beta": (0.3, 0.6, 2)},
    "dense": {"beta": (0.3, 0.6, 2)},
    "point": {"beta": (0.45, 0.45, 1)},
    "robertson": {"k": (0.02, 0.08, 9)},
    "hires": {"k": (140, 560, 9)},
    "ages": {"beta": (0.02, 0.06, 9)},
}


def axes(workload, refinement):
    """The reference's grid with each interval cut in this many parts."""
    ranges = RANGES[workload].items()
    return {name: np.linspace(low, high, (count - 1) * refinement + 1) for name, (low, high, count) in ranges}


def at_reference(workload, values, refinement):
    return values[(..., *[slice(None, None, refinement)] * len(RANGES[workload]))]


@cache
def network(workload):
    """Populations, and a residence matrix: 2,850 patches with 110,000 edges, or 500 with all."""
    from scipy.sparse import csr_array
    from scipy.spatial import KDTree

    rng = np.random.default_rng(1)
    count = 2850 if workload == "sparse" else 500
    population = np.round(rng.lognormal(9.3, 0.8, count))
    if workload == "sparse":
        # Most links are local and some are far. Neighbours get near numbers, as zones sorted by province do.
        places = rng.random((count, 2))
        places = places[np.argsort(np.floor(places[:, 0] * 7) + places[:, 1])]
        ends = np.hstack([KDTree(places).query(places, 33)[1], rng.integers(count, size=(count, 6))])
    else:
        ends = (np.arange(count)[:, None] + np.arange(count)) % count
    weights = rng.random(ends.shape)
    weights[:, 0] = 2 * weights[:, 1:].sum(axis=1)
    weights /= weights.sum(axis=1, keepdims=True)
    return population, csr_array(
        (weights.ravel(), (np.repeat(np.arange(count), ends.shape[1]), ends.ravel()))
    )


@cache
def network_files():
    """The paths of the sparse network's two files, and their folder, which lasts as long as it is held."""
    population, shares = network("sparse")
    folder, edges = tempfile.TemporaryDirectory(), shares.tocoo()
    zones, links = Path(folder.name) / "zones.csv", Path(folder.name) / "edges.csv"
    rows = np.column_stack([np.arange(len(population)) + 1, population])
    np.savetxt(zones, rows, "%d,%d", header="patch,population", comments="")
    rows = np.column_stack([edges.row + 1, edges.col + 1, edges.data])
    np.savetxt(links, rows, "%d,%d,%.17g", header="origin,destination,share", comments="")
    return zones, links, folder


def _network_table(workload):
    if workload == "dense":
        population, shares = network(workload)
        return {"population": population, "residence": shares.toarray()}
    zones, links, _ = network_files()
    return {"population": {"file": zones}, "residence": {"file": links}}


def age_groups(count):
    """Each group's size, and a full matrix of contacts that favours people of like age."""
    ages = np.linspace(0, 80, count)
    contacts = 0.1 + np.exp(-abs(ages[:, None] - ages) / 10) * (1.5 - ages[:, None] / 80)
    return 1e5 * (1 - ages / 120), 12 * contacts / contacts.sum(axis=1).mean()


def seir_by_age(count, force="C @ (I / size)", size="people"):
    """An SEIR model with so many age groups. Its sweep gives `beta`."""
    people, contacts = age_groups(count)
    equations = {
        "S": (f"size - {SEIR_SEEDS}", "-new"),
        "E": (0, f"new - {SEIR_LATENCY} * E"),
        "I": (SEIR_SEEDS, f"{SEIR_LATENCY} * E - {SEIR_RECOVERY} * I"),
        "R": (0, f"{SEIR_RECOVERY} * I"),
    }
    return {
        "groups": {"age": count},
        "parameters": {
            "people": {"by": "age", "default": people.tolist()},
            "C": {"by": ["age", "age"], "default": contacts.tolist()},
        },
        "define": {"size": size, "new": f"beta * S * {force}"},
        "states": {name: {"by": "age", "initial": x, "rate": rate} for name, (x, rate) in equations.items()},
    }


def seir_flows(count):
    """The same SEIR as flows of whole people."""
    model = seir_by_age(count, size="round(people)")
    rates = {"infection": "new", "onset": f"{SEIR_LATENCY} * E", "recovery": f"{SEIR_RECOVERY} * I"}
    return model | {
        "states": {
            name: {"by": "age", "initial": state["initial"]} for name, state in model["states"].items()
        },
        "flows": {
            name: {"from": "SEI"[i], "to": "EIR"[i], "rate": rates[name]} for i, name in enumerate(rates)
        },
    }


def outbreak():
    """An SIR as flows. Its sweep gives `beta`."""
    return {
        "states": {"S": {"initial": OUTBREAK_PEOPLE - OUTBREAK_SEEDS}, "I": {"initial": OUTBREAK_SEEDS}},
        "flows": {
            "infection": {"from": "S", "to": "I", "rate": f"beta * S * I / {OUTBREAK_PEOPLE}"},
            "recovery": {"from": "I", "rate": f"{OUTBREAK_GAMMA} * I"},
        },
    }


def tables(workload, stepping):
    """The sweep without its numeric axes. Its output is `y`."""
    if workload == "fig4":
        panels = {
            name: dict(zip(("p", "K_A", "K_B"), row, strict=True))
            for name, row in zip("abcd", PANELS, strict=True)
        }
        return {
            "model": "impulsive_logistic",
            "parameters": {"q": "p"},
            "axes": {"panel": panels},
            "time": {"stop": 200, **stepping},
            "baseline": {"fragmented": 0},
            "outputs": {"y": "mean(total, 150, 200) - baseline(mean(total, 150, 200))"},
        }
    if workload == "p12":
        return {
            "model": "metapopulation_sir",
            "parameters": {"beta": [1.7, "beta_2"], "gamma": [0.6, 2]},
            "network": {"population": [1e4, 1e4], "residence": [["1 - P12", "P12"], [0, 1]]},
            "outputs": {"y": "R_star"},
        }
    if workload in ("sparse", "dense", "point"):
        return {
            "model": "metapopulation_sir",
            "parameters": {"gamma": NETWORK_GAMMA, "I0": {"1": NETWORK_SEEDS}},
            "network": _network_table(workload),
            "time": {"stop": NETWORK_STOP, "estimate_error": workload != "point", **stepping},
            "outputs": {"y": "final(sum(N - S))"},
        }
    if workload in STIFF:
        _, start, stop = STIFF[workload]
        pairs = enumerate(zip(start, _STIFF_RATES[workload], strict=True), 1)
        model = {"states": {f"y{i}": {"initial": x, "rate": rate} for i, (x, rate) in pairs}}
        return {"model": model, "time": {"stop": stop, **stepping}, "outputs": {"y": "final(y1)"}}
    model, stop, output = {
        "sir": ("fragmented_sir", 500, "integral(I)"),
        "lorenz": (LORENZ, 1, "final(x)"),
        "seasonal": (SEASONAL, 5, "integral(new)"),
        "ages": (seir_by_age(16), SEIR_STOP, "final(sum(R))"),
        "spraying": (SPRAYING, 100, "final(pest)"),
    }[workload]
    return {"model": model, "time": {"stop": stop, **stepping}, "outputs": {"y": output}}


def with_sweepcore(workload, stepping, grid, **options):
    import sweepcore

    sweep = tables(workload, stepping)
    return sweepcore.sweep(**sweep | {"axes": sweep.get("axes", {}) | grid}, **{"progress": False} | options)[
        "y"
    ]
