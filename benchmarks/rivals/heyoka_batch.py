"""heyoka's Taylor integrator in batch mode. Points in a batch share their events where they can."""

import itertools

import heyoka as hy
import numpy as np

from benchmarks.workloads import PANELS


def _integrator(system, tolerance, batch, **events):
    # Written out in full, the widest batches take minutes to compile.
    options = {"tol": tolerance, "fast_math": True, "compact_mode": batch > 64}
    return hy.taylor_adaptive_batch(system, np.ones((len(system), batch)), **options, **events)


def _restart(integrator, time, state, parameters):
    integrator.set_time(time)
    for row, value in zip(integrator.state, state, strict=True):
        row[:] = value
    integrator.pars[:] = parameters


def _batched(solve, batch, *columns):
    padded = np.pad(columns, ((0, 0), (0, -len(columns[0]) % batch)), "edge")
    return np.concatenate([solve(*padded[:, i : i + batch]) for i in range(0, padded.shape[1], batch)])[
        : len(columns[0])
    ]


def _over_grid(solve, batch):
    def run(**axes):
        grids = np.meshgrid(*axes.values(), indexing="ij")
        return _batched(solve, batch, *(grid.ravel() for grid in grids)).reshape(grids[0].shape)

    return run


def fig4(tolerance, batch):
    a, b, area = hy.make_vars("a", "b", "area")
    k_a, k_b = hy.par[0], hy.par[1]

    def system(eta):
        growth_a, growth_b = 1 - (a + eta * b) / (k_a + eta * k_b), 1 - (eta * a + b) / (eta * k_a + k_b)
        return [(a, 0.1 * a * growth_a), (b, 0.1 * b * growth_b), (area, a + b)]

    fragmented, control = (_integrator(system(eta), tolerance, batch) for eta in (1 - hy.time / 200, 1.0))

    def column(mu, dtau):
        impulses = {k * dtau for k in range(1, int(200 / dtau) + 1)}
        stops = sorted({150.0, 200.0} | impulses)

        def abundance(integrator, p, capacities, keep):
            _restart(integrator, 0.0, (100, 50, 0), capacities)
            x = integrator.state
            for end in stops:
                integrator.propagate_until(end)
                if end == 150:
                    x[2] = 0
                if end in impulses:
                    x[:2] = keep * x[:2] + p * x[1::-1]
            return x[2] / 50

        def effect(p, k_a, k_b, mu):
            return abundance(fragmented, p, (k_a, k_b), 1 - p - mu) - abundance(
                control, p, (k_a, k_b), 1 - p - mu
            )

        return _batched(effect, batch, *np.repeat(PANELS, len(mu), axis=0).T, np.tile(mu, len(PANELS)))

    return lambda mu, dtau: np.stack([column(mu, period) for period in dtau], -1).reshape(
        len(PANELS), len(mu), -1
    )


def sir(tolerance, batch):
    s_a, s_b, i_a, i_b, area = hy.make_vars("s_a", "s_b", "i_a", "i_b", "area")

    def system(eta):
        new_a = 20 / (6e8 + eta * 1e8) * (i_a + eta * i_b) * s_a
        new_b = 20 / (1e8 + eta * 6e8) * (i_b + eta * i_a) * s_b
        rates = (
            1e-3 * (6e6 - s_a) - new_a,
            1e-3 * (1e6 - s_b) - new_b,
            new_a - 0.011 * i_a,
            new_b - 0.011 * i_b,
        )
        # The burden is scaled down to the others' size: heyoka's tolerance is relative to the largest value.
        return list(zip((s_a, s_b, i_a, i_b, area), (*rates, 1e-3 * (i_a + i_b)), strict=True))

    etas = 1.0, (hy.par[0] + hy.par[1] * hy.time) ** 75, 0.0
    phases = [_integrator(system(eta), tolerance, batch) for eta in etas]

    def burden(duration, arrival):
        state = (6e6 - 100, 1e6 - 100, 100, 100, 0)
        times = itertools.pairwise(np.maximum(time, arrival) for time in (0.0, 100.0, 100 + duration, 500.0))
        for phase, (start, end) in zip(phases, times, strict=True):
            if (end > start).any():
                ramp = np.where(end > start, [(100 + duration) / duration, -1 / duration], [[1], [0]])
                _restart(phase, start, state, ramp[: len(phase.pars)])
                phase.propagate_until(end)
                state = phase.state
        return 1e3 * state[4]

    return _over_grid(burden, batch)


def _smooth(system, start, stop, pick, tolerance, batch):
    integrator = _integrator(system, tolerance, batch)

    def final(*parameters):
        _restart(integrator, 0.0, start, parameters)
        integrator.propagate_until(stop)
        return integrator.state[pick].copy()

    return _over_grid(final, batch)


def lorenz(tolerance, batch):
    x, y, z = hy.make_vars("x", "y", "z")
    system = [(x, 10 * (y - x)), (y, x * (hy.par[0] - z) - y), (z, x * y - 8 / 3 * z)]
    return _smooth(system, (1, 0, 0), 1.0, 0, tolerance, batch)


def seasonal(tolerance, batch):
    s, i, cases = hy.make_vars("s", "i", "cases")
    new = 60 * hy.exp(hy.par[0] * hy.sin(2 * np.pi * hy.time) - 8 * i) * s * i ** hy.par[1]
    return _smooth(
        [(s, 1 - s - i - new), (i, new - 26 * i), (cases, new)], (0.4, 0.01, 0), 5.0, 2, tolerance, batch
    )


def spraying(tolerance, batch):
    pest, survival = hy.make_vars("pest"), np.empty(batch)

    def spray(integrator, sign, lane):
        state[lane] *= survival[lane]
        return True

    event = hy.t_event_batch(pest - hy.par[0], callback=spray, direction=hy.event_direction.positive)
    integrator = _integrator([(pest, 0.3 * pest * (1 - pest / 1000))], tolerance, batch, t_events=[event])
    state = integrator.state[0]

    def final(threshold, kill):
        _restart(integrator, 0.0, (20,), (threshold,))
        survival[:] = 1 - kill
        integrator.reset_cooldowns()
        integrator.propagate_until(100.0)
        return state.copy()

    return _over_grid(final, batch)
