"""Many points at once in NumPy, with scipy.sparse or BLAS for the network's products."""

import numpy as np

from benchmarks.workloads import (
    NETWORK_GAMMA,
    NETWORK_SEEDS,
    NETWORK_STOP,
    SEIR_LATENCY,
    SEIR_RECOVERY,
    SEIR_SEEDS,
    SEIR_STOP,
    age_groups,
    network,
    network_files,
)

_POINTS_IN_CACHE = 8192


def mixing(workload):
    """x to P diag(1 / W) Pᵀ x: two sparse products, or one dense one with the matrices multiplied out."""
    return _exposure(*network(workload), is_dense=workload == "dense")


def _exposure(population, shares, *, is_dense=False):
    outward = shares.multiply(1 / (shares.T @ population)).tocsr()
    if is_dense:
        return (outward.toarray() @ shares.toarray().T).__matmul__
    inward = shares.T.tocsr()
    return lambda x: outward @ (inward @ x)


def seeded(workload):
    return _seeded(network(workload)[0])


def _seeded(population):
    infected = np.where(np.arange(len(population)) == 0, NETWORK_SEEDS, 0)
    return np.array([population - infected, infected])


def _epidemic(exposure, start, dt, batch):
    def cases(beta):
        def rates(s, i):
            new = exposure(i)
            new *= s
            new *= beta
            return new, new - NETWORK_GAMMA * i

        s, i = np.repeat(start[..., None], len(beta), axis=2)
        for _ in range(round(NETWORK_STOP / dt)):
            n1, g1 = rates(s, i)
            n2, g2 = rates(s - dt / 2 * n1, i + dt / 2 * g1)
            n3, g3 = rates(s - dt / 2 * n2, i + dt / 2 * g2)
            n4, g4 = rates(s - dt * n3, i + dt * g3)
            s -= dt / 6 * (n1 + 2 * (n2 + n3) + n4)
            i += dt / 6 * (g1 + 2 * (g2 + g3) + g4)
        return start.sum() - s.sum(axis=0)

    return lambda beta: np.concatenate([cases(beta[i : i + batch]) for i in range(0, len(beta), batch)])


def sparse(dt, batch):
    return _epidemic(mixing("sparse"), seeded("sparse"), dt, batch)


def dense(dt, batch):
    return _epidemic(mixing("dense"), seeded("dense"), dt, batch)


def point(dt):
    """One run on the sparse network, from its files."""
    import pandas as pd
    from scipy.sparse import csr_array

    zones_file, edges_file, _ = network_files()

    def run(beta):
        zones, edges = pd.read_csv(zones_file, index_col="patch"), pd.read_csv(edges_file)
        ends = tuple(zones.index.get_indexer(edges[name]) for name in ("origin", "destination"))
        population = zones["population"].to_numpy(float)
        shares = csr_array((edges["share"].to_numpy(), ends), (len(zones), len(zones)))
        return _epidemic(_exposure(population, shares), _seeded(population), dt, 1)(beta)

    return run


def ages(dt, batch):
    """The SEIR by age, with one BLAS product a stage, and all other arithmetic in place."""
    people, contacts = age_groups(16)
    mixing_by_age = contacts / people

    def cases(beta):
        x = np.zeros((4, len(people), len(beta)))
        x[0], x[2] = (people - SEIR_SEEDS)[:, None], SEIR_SEEDS
        k, stage, total = np.empty_like(x), np.empty_like(x), np.empty_like(x)

        def rates(y):
            np.matmul(mixing_by_age, y[2], out=k[0])
            k[0] *= y[0]
            k[0] *= beta
            np.multiply(y[1], SEIR_LATENCY, out=k[2])
            np.multiply(y[2], SEIR_RECOVERY, out=k[3])
            np.subtract(k[0], k[2], out=k[1])
            k[2] -= k[3]
            np.negative(k[0], out=k[0])

        for _ in range(round(SEIR_STOP / dt)):
            rates(x)
            total[:] = k
            for reach, weight in ((0.5, 2), (0.5, 2), (1, 1)):
                np.multiply(k, reach * dt, out=stage)
                stage += x
                rates(stage)
                for _ in range(weight):
                    total += k
            total *= dt / 6
            x += total
        return x[3].sum(axis=0)

    return lambda beta: np.concatenate([cases(beta[i : i + batch]) for i in range(0, len(beta), batch)])


def p12(passes):
    """The thesis's iteration from all ones."""

    def least_theta(beta_2, away):
        home, crowd = 1 - away, 1e4 * (1 + away)
        a11, a12 = 1.7 * (home / 1e4 + away * away / crowd) / 0.6, 1.7 * away / crowd / 2
        a21, a22 = beta_2 * away / crowd / 0.6, beta_2 / crowd / 2
        z1 = z2 = 1.0
        for _ in range(passes):
            z1, z2 = 1e4 - 9999 * np.exp(-(a11 * z1 + a12 * z2)), 1e4 - 1e4 * np.exp(-(a21 * z1 + a22 * z2))
        return np.minimum(a11 * z1 + a12 * z2, a21 * z1 + a22 * z2)

    def run(beta_2, P12):
        rows = max(_POINTS_IN_CACHE // len(P12), 1)
        return np.vstack([least_theta(beta_2[i : i + rows, None], P12) for i in range(0, len(beta_2), rows)])

    return run
