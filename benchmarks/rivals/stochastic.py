"""Other ways to run the stochastic workloads. Each gives the number of cases, as (beta, replicate)."""

import numpy as np

from benchmarks.workloads import (
    OUTBREAK_GAMMA,
    OUTBREAK_PEOPLE,
    OUTBREAK_SEEDS,
    OUTBREAK_STOP,
    SEIR_LATENCY,
    SEIR_RECOVERY,
    SEIR_SEEDS,
    SEIR_STOP,
    age_groups,
)


def scalar_numba():
    """The direct method, with xoshiro256+ written into the loop and one random word for each use."""
    import numba

    u64 = np.uint64

    @numba.njit(inline="always")
    def advanced(a, b, c, d):
        uniform = (np.int64((a + d) >> u64(11)) + 0.5) * 2.0**-53
        c, d, shifted = c ^ a, d ^ b, b << u64(17)
        return uniform, a ^ d, b ^ c, c ^ shifted, (d << u64(45)) | (d >> u64(19))

    @numba.njit(fastmath=True, error_model="numpy")
    def cases(betas, replicates, state):
        found = np.empty((len(betas), replicates))
        a, b, c, d = state[0], state[1], state[2], state[3]
        for i, beta in enumerate(betas / OUTBREAK_PEOPLE):
            for k in range(replicates):
                s, infectious, t = float(OUTBREAK_PEOPLE - OUTBREAK_SEEDS), float(OUTBREAK_SEEDS), 0.0
                while infectious > 0:
                    infection = beta * s * infectious
                    total = infection + OUTBREAK_GAMMA * infectious
                    u, a, b, c, d = advanced(a, b, c, d)
                    v, a, b, c, d = advanced(a, b, c, d)
                    t -= np.log(u) / total
                    if t > OUTBREAK_STOP:
                        break
                    # Without a branch, which would be guessed wrong half of the time.
                    new = 1.0 * (v * total < infection)
                    s, infectious = s - new, infectious + 2 * new - 1
                found[i, k] = OUTBREAK_PEOPLE - OUTBREAK_SEEDS - s
        return found

    return lambda betas, replicates: cases(
        betas, replicates, np.random.SeedSequence(1).generate_state(4, u64)
    )


def rebop():
    """With mass action, and without the Dataset that its public `run` builds for each replicate."""
    from rebop import Gillespie

    def cases(betas, replicates):
        found = np.empty((len(betas), replicates))
        for i, beta in enumerate(betas):
            model = Gillespie()
            model.add_reaction(beta / OUTBREAK_PEOPLE, ["S", "I"], ["I", "I"])
            model.add_reaction(OUTBREAK_GAMMA, ["I"], [])
            model.gillespie.set_init({"S": OUTBREAK_PEOPLE - OUTBREAK_SEEDS, "I": OUTBREAK_SEEDS})
            for k in range(replicates):
                _, path = model.gillespie.run(
                    OUTBREAK_STOP, 1, params={}, seed=i * replicates + k, var_names=["S"]
                )
                found[i, k] = path["S"][0] - path["S"][-1]
        return found

    return cases


def batched_numpy(dt, batch):
    """Binomial steps of the SEIR by age. The chances that never change are computed once."""
    people, contacts = age_groups(16)
    people, random = people.round(), np.random.default_rng(1)
    mixing = (contacts / people).T
    onset, recovery = (-np.expm1(-rate * dt) for rate in (SEIR_LATENCY, SEIR_RECOVERY))

    def some(beta):
        s = np.tile(people.astype(int) - SEIR_SEEDS, (len(beta), 1))
        e, i = np.zeros_like(s), np.full_like(s, SEIR_SEEDS)
        for _ in range(round(SEIR_STOP / dt)):
            infected = random.binomial(s, -np.expm1(-dt * beta[:, None] * (i @ mixing)))
            ill, recovered = random.binomial(e, onset), random.binomial(i, recovery)
            s -= infected
            e += infected - ill
            i += ill - recovered
        return (people - SEIR_SEEDS - s).sum(axis=1)

    def cases(betas, replicates):
        every = np.repeat(betas, replicates)
        found = [some(every[first : first + batch]) for first in range(0, len(every), batch)]
        return np.concatenate(found).reshape(len(betas), replicates)

    return cases
