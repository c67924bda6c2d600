"""The generators against their published vectors, and the variates against SciPy's distributions."""

import numpy as np
import pytest
from scipy import stats

from sweepcore.backend import generators
from sweepcore.backend.compiler import compile_source
from sweepcore.backend.kernel import Interrupt, Kernel, KernelHeader, aligned
from sweepcore.backend.processor import processor
from sweepcore.backend.source import FIRST_ARRAY_SLOT, Source, VectorFunction
from tests.distributions import fits, follows, has_mean

# Key, counter and output, from Random123's known-answer tests (Salmon and others, 2011).
PHILOX = [
    ((0, 0), (0, 0, 0, 0), (0x6627E8D5_E169C58D, 0xBC57AC4C_9B00DBD8)),
    ((2**32 - 1,) * 2, (2**32 - 1,) * 4, (0x408F276D_41C83B0E, 0xA20BC7C6_6D5451FD)),
    (
        (0xA4093822, 0x299F31D0),
        (0x243F6A88, 0x85A308D3, 0x13198A2E, 0x03707344),
        (0xD16CFE09_94FDCCEB, 0x5001E420_24126EA1),
    ),
]
# What Blackman and Vigna's reference code gives from the state (1, 2).
XOROSHIRO = [393217, 669327710093319, 1732421326133921491, 11394790081659126983, 9555452776773192676]


def compiled(*formulas, **functions):
    """A function of arrays, which the formulas call x[0], x[1] and so on. It gives a row for each formula."""
    lines = [f"{name} = rows(table, {FIRST_ARRAY_SLOT + i}, tile)" for i, name in enumerate("xy")]
    lines += [f"y[{i}] = {formula}" for i, formula in enumerate(formulas)]
    text = "def kernel(table, tiles):\n    for tile in range(tiles):\n" + "".join(
        f"        {x}\n" for x in lines
    )
    built = compile_source(
        Source(
            text,
            {k: VectorFunction(f, 1) for k, f in functions.items()},
            2,
            1,
            False,
            processor().register_width,
        )
    )
    width = 2 * processor().register_width
    kernel = Kernel(KernelHeader(built.symbol, width, 0, 1), built.code)

    def call(*arguments):
        rows = np.array(np.broadcast_arrays(*map(np.atleast_1d, arguments)), float)
        count, tiles = rows.shape[1], -(-rows.shape[1] // width)
        x, y = aligned(tiles, len(rows), width), aligned(tiles, len(formulas), width)
        x[:] = (
            np.pad(rows, ((0, 0), (0, -count % width)), "edge")
            .reshape(len(rows), tiles, width)
            .swapaxes(0, 1)
        )
        kernel(tiles, [x, y], [], Interrupt())
        return y.swapaxes(0, 1).reshape(len(formulas), -1)[:, :count]

    return call


def test_philox_gives_its_published_vectors():
    words = ", ".join(f"x[{i}]" for i in range(6))
    halves = {f"half{i}": lambda *x, i=i: generators.philox(x)[i].reinterpreted() for i in (0, 1)}
    inputs = np.array([(*key, *counter) for key, counter, _ in PHILOX], float).T
    right = np.array([output for *_, output in PHILOX], np.uint64).T
    assert (compiled(f"half0({words})", f"half1({words})", **halves)(*inputs).view(np.uint64) == right).all()
    assert (generators.uniforms_in_numpy(inputs) == ((right >> 12) + 0.5) / 2**52).all()


def test_xoroshiro_gives_its_published_vector():
    parts = {f"part{i}": lambda *x, i=i: generators.xoroshiro(*x)[i] for i in (1, 2)}
    parts["part0"] = lambda *x: generators.xoroshiro(*x)[0].reinterpreted()
    step = compiled(*(f"part{i}(x[0], x[1])" for i in range(3)), **parts)
    state, found = np.array([1, 2], np.uint64).view(float), []
    for _ in XOROSHIRO:
        bits, *state = step(*state)
        found += bits.view(np.uint64).tolist()
    assert found == XOROSHIRO


def test_a_uniform_number_is_never_0_or_1():
    bits = np.array([0, 2**64 - 1], np.uint64).view(float)
    found = compiled("uniform(x[0])", uniform=lambda x: generators.uniform(x.reinterpreted()))(bits)
    assert found.tolist() == [[2.0**-53, 1 - 2.0**-53]]


@pytest.fixture(scope="module")
def draw():
    words = "x[2], x[2], x[3], x[2], x[2], x[2]"
    kernel = compiled(f"binomial(x[0], x[1], {words})", f"poisson(x[0] * x[1], {words})")
    return lambda n, p, count=1_000_000: kernel(n, p, 7, np.arange(count))


@pytest.mark.parametrize(
    ("n", "p"),
    [
        *(
            (1, 0.3),
            (3, 0.9),
            (19, 0.5),
            (20, 0.5),
            (21, 0.52),
            (40, 0.25),
            (1000, 0.00999),
            (1000, 0.01),
            (150, 0.93),
        ),
        *(
            (10**4, 0.4),
            (10**9, 1e-12),
            (10**9, 9.9e-9),
            (10**9, 1.1e-8),
            (10**9, 0.3),
            (10**9, 1 - 2e-8),
            (10**14, 0.5),
        ),
    ],
)
@pytest.mark.slow
def test_variates_follow_their_distributions(draw, n, p):
    for found, law in zip(draw(n, p), (stats.binom(n, p), stats.poisson(n * p)), strict=True):
        assert (found == found.round()).all()
        assert has_mean(found, law.mean()) and has_mean((found - law.mean()) ** 2, law.var())
        if law.std() < 300:
            values = np.arange(
                max(int(law.mean() - 12 * law.std()) - 12, 0), law.mean() + 12 * law.std() + 12
            )
            assert fits(found, dict(zip(values, law.pmf(values), strict=True)))
        else:
            # SciPy's quantiles fail at such sizes, where the skewness is far below what this could see.
            assert follows(found + 0.5, stats.norm(law.mean() + 0.5, law.std()))


def test_certain_outcomes(draw):
    n, p = np.array([0, 0, 5, 5, 1e9, 1e9]), np.array([0, 0.5, 0, 1, 0, 1])
    binomial, poisson = draw(n, p, len(n))
    assert binomial.tolist() == [0, 0, 0, 5, 0, 1e9] and poisson[[0, 1, 2, 4]].tolist() == [0] * 4


def test_a_variate_does_not_depend_on_its_neighbours(draw):
    n = np.resize([3, 40, 1e6, np.nan, 0], 5000)
    mixed = draw(n, 0.4, len(n))
    for each in (3, 40, 1e6):
        assert (mixed[:, n == each] == draw(each, 0.4, len(n))[:, n == each]).all()
