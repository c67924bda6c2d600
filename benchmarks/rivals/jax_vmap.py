"""RK4 in plain JAX, under vmap and jit, in batches of points that take about the same steps."""

import jax
import jax.numpy as jnp
import numpy as np

from benchmarks.workloads import PANELS

jax.config.update("jax_enable_x64", True)


def _step(rates, t, h, x):
    def moved(by, k):
        return tuple(value + by * slope for value, slope in zip(x, k, strict=True))

    k1 = rates(t, *x)
    k2 = rates(t + h / 2, *moved(h / 2, k1))
    k3 = rates(t + h / 2, *moved(h / 2, k2))
    k4 = rates(t + h, *moved(h, k3))
    return moved(h / 6, [a + 2 * b + 2 * c + d for a, b, c, d in zip(k1, k2, k3, k4, strict=True)])


def _advance(rates, start, end, dt, x):
    steps = jnp.maximum(jnp.ceil((end - start) / dt - 1e-9), 1).astype(int)
    h = (end - start) / steps
    return jax.lax.fori_loop(0, steps, lambda i, x: _step(rates, start + i * h, h, x), x)


def _in_batches(point, batch):
    mapped = jax.jit(jax.vmap(point))

    def run(**axes):
        grids = np.meshgrid(*axes.values(), indexing="ij")
        columns = [np.pad(grid.ravel(), (0, -grid.size % batch), "edge").reshape(-1, batch) for grid in grids]
        values = np.concatenate([mapped(*parts) for parts in zip(*columns, strict=True)])
        return values[: grids[0].size].reshape(grids[0].shape)

    return run


def fig4(dt):
    def abundance(p, k_a, k_b, mu, dtau, closing):
        def rates(t, a, b, area):
            eta = 1 - closing * t if closing else 1
            return (
                0.1 * a * (1 - (a + eta * b) / (k_a + eta * k_b)),
                0.1 * b * (1 - (eta * a + b) / (eta * k_a + k_b)),
                a + b,
            )

        def segment(carried):
            t, k, x = carried
            end = jnp.minimum(k * dtau, jnp.where(t < 150, 150, 200))
            a, b, area = _advance(rates, t, end, dt, x)
            due = end == k * dtau
            keep, move = jnp.where(due, 1 - p - mu, 1), jnp.where(due, p, 0)
            return end, k + due, (keep * a + move * b, keep * b + move * a, jnp.where(end == 150, 0, area))

        return (
            jax.lax.while_loop(lambda carried: carried[0] < 200, segment, (0.0, 1, (100.0, 50.0, 0.0)))[2][2]
            / 50
        )

    def effect(*point):
        return abundance(*point, 1 / 200) - abundance(*point, 0)

    # A batch shares its period, so its clock stays a scalar.
    column = jax.jit(jax.vmap(effect, (0, 0, 0, 0, None)))

    def run(mu, dtau):
        settings = [jnp.asarray(x) for x in (*np.repeat(PANELS, len(mu), axis=0).T, np.tile(mu, len(PANELS)))]
        return np.stack([column(*settings, period) for period in dtau], axis=-1).reshape(
            len(PANELS), len(mu), -1
        )

    return run


def lorenz(dt, batch):
    def final(rho):
        def rates(t, x, y, z):
            return 10 * (y - x), x * (rho - z) - y, x * y - 8 / 3 * z

        return _advance(rates, 0.0, 1.0, dt, (1.0, 0.0, 0.0))[0]

    return _in_batches(final, batch)


def seasonal(dt, batch):
    def cases(forcing, alpha):
        def rates(t, s, i, total):
            new = 60 * jnp.exp(forcing * jnp.sin(2 * jnp.pi * t) - 8 * i) * s * i**alpha
            return 1 - s - i - new, new - 26 * i, new

        return _advance(rates, 0.0, 5.0, dt, (0.4, 0.01, 0.0))[2]

    return _in_batches(cases, batch)
