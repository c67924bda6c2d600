"""An outbreak that a data series drives, compared with weekly counts that go on long after it has ended.

By then a week adds less to the running total C than its last digit.
"""

import numpy as np

from tests.solver.hunt.case import POINTS, Case, log_uniform, pick, solved, sweep_of

OUTPUTS = {
    "total": "final(C)",
    "logs": "sum_at(log(change(C)), cases)",
    "likelihood": "sum_at(cases(t) * log(change(C)) - change(C), cases)",
    "squares": "sum_at((change(C) - cases(t))^2, cases)",
}


def outbreak(seed):
    rng = np.random.default_rng(seed)
    ages, between = pick(rng, [(1, "linear"), (1, "step"), (3, "linear")])
    times = 7.0 * np.arange(pick(rng, [9, 21, 31]))
    weather, cases = rng.uniform(0.8, 1.2, len(times)), rng.poisson(1 + 300 * np.exp(-times[1:] / 10))
    N, g = log_uniform(rng, 1e3, 1e7), rng.uniform(0.3, 0.6)
    contact = rng.dirichlet(np.ones(ages), ages)

    parameters, by, groups, met = {"N": N, "g": g}, {}, {}, "I"
    if ages > 1:
        by, groups, met = {"by": "age"}, {"age": ages}, "(contact @ I)"
        parameters["contact"] = {"by": ["age", "age"], "default": contact.tolist()}
    states = {
        "S": {"initial": "N", "rate": "-new", **by},
        "I": {"initial": "2 * position(age)" if by else 2, "rate": "new - g * I", **by},
        "C": {"initial": 0, "rate": "new", **by},
    }

    def right(R):
        """Each week is solved alone, with a total that starts from 0."""

        def rates(t, state, week):
            S, I, _ = state.reshape(3, ages)
            forcing = weather[week] if between == "step" else np.interp(t, times, weather)
            new = R * g * forcing * S * (contact @ I) / N
            return np.concatenate([-new, new - g * I, new])

        S, I, counts = np.full(ages, N), 2.0 * np.arange(1, ages + 1), []
        for week in range(len(cases)):
            start = np.concatenate([S, I, np.zeros(ages)])
            end = solved(rates, times[week : week + 2], start, atol=1e-18 * I.min(), args=(week,)).y[:, -1]
            S, I, count = end.reshape(3, ages)
            counts.append(count)
        counts, seen = np.array(counts), cases[:, None]
        terms = counts, np.log(counts), seen * np.log(counts) - counts, (counts - seen) ** 2
        return {name: term.sum(axis=0).squeeze() for name, term in zip(OUTPUTS, terms, strict=True)}

    define = {"new": f"R * g * weather(t) * S * {met} / N"}
    tables = sweep_of(
        parameters, states, OUTPUTS, "R", rng.uniform(1.5, 5, POINTS), define=define, groups=groups
    )
    tables["data"] = {
        "weather": {"times": times.tolist(), "values": weather.tolist(), "between": between},
        "cases": {"times": times[1:].tolist(), "values": cases.tolist()},
    }
    return Case(tables, times[-1], right)
