"""Finds the terms of a rate that a [reproduction] table lists as new infections, however it has written them."""

from collections import Counter
from typing import NamedTuple

import numpy as np

from sweepcore.inputs.grid import Grid
from sweepcore.language.checks import Check, escape_braces
from sweepcore.language.evaluate import Evaluator
from sweepcore.language.graph import Node, T, fixed_array, fold, number
from sweepcore.language.operations import ADD, Array
from sweepcore.language.spaces import Space
from sweepcore.language.syntax import Expression
from sweepcore.language.terms import expanded_terms, terms_of
from sweepcore.language.traverse import substitute
from sweepcore.planner.reproduction.disease_free import DiseaseFree

_POINTS, _MOST_TERMS = 12, 28
# Two sums are equal if they differ by less than this share of their terms.
_SAME = 1e-10


class SplitRate(NamedTuple):
    """The linear parts of a rate's `new` infections and of its other `changes`, and the `checks` that they are right.

    `terms` has those two parts of the rate itself.
    """

    new: Node
    changes: Node
    checks: list[Check]
    terms: tuple[Node, Node]


def split_rate(
    free: DiseaseFree, state: Node, name: str, new: Node, written: Expression, grid: Grid
) -> SplitRate:
    """Splits a state's rate into the terms that add up to `new` and the rest.

    Unless `new` is made of the rate's own terms, those are found at a few points, and checked at all.
    """
    rate = free.rates[state]
    terms, listed = Counter(terms_of(rate)), Counter(terms_of(new))
    if listed <= terms:
        own, others = (fold(ADD, part.elements()) for part in (listed, terms - listed))
        found, rest = free.linear([own, others])
        return SplitRate(found, rest, [], (own, others))
    random = np.random.default_rng(0)
    few = {operand: _random_value(operand.space, random) for operand in free.operands.values()}
    anywhere = {x: _random_value(x.space, random) for x in (T, *free.rates)}
    evaluate = Evaluator(grid.scattered(random.integers(0, grid.shape, (_POINTS, len(grid.shape))).T))

    def sampled(roots: list[Node], values: dict[Node, Node]) -> Array:
        found = (evaluate.within(x, state.space)[:, 0] for x in substitute(roots, values))
        return np.array([np.broadcast_to(x, (len(x), _POINTS)).ravel() for x in found])

    cause = f"{escape_braces(written.text)} is not among the terms of {name}'s rate"
    remedy = "Write it as it stands there. The surest way is to name it in [define] or [flows], and use that name in both."
    for split in (terms_of, expanded_terms):
        roots = [new, *split(rate)]
        wanted, *parts = linear = free.linear(roots)
        values = sampled(linear, few)
        # A term that vanishes at the disease-free state can be recognised only elsewhere.
        if (chosen := _subset(values if values[0].any() else sampled(roots, anywhere), random)) is not None:
            infections = [parts[i] for i in chosen]
            rest = fold(ADD, (x for i, x in enumerate(parts) if i not in chosen))
            target, *summed = substitute([wanted, *infections], few)
            holds = ~(abs(target - fold(ADD, summed)) > _SAME * fold(ADD, map(abs, (target, *summed))))
            own = fold(ADD, (roots[i + 1] for i in chosen))
            others = fold(ADD, (x for i, x in enumerate(roots[1:]) if i not in chosen))
            return SplitRate(
                fold(ADD, infections), rest, [Check(holds, written.place, cause, remedy)], (own, others)
            )
    raise written.place.error(f"{cause.format()}. {remedy}")


def _random_value(space: Space | None, random: np.random.Generator) -> Node:
    return fixed_array(random.uniform(1, 2, space.size), space) if space else number(random.uniform(1, 2))


def _subset(values: Array, random: np.random.Generator) -> list[int] | None:
    """The positions of the fewest terms that add up to a target, or None. `values` is (1 + terms, samples), target first.

    The subset sums of each half of the terms are sorted, and met in the middle (Horowitz and Sahni, 1974).
    """
    values = values[:, np.isfinite(values).all(axis=0)]
    sizes = abs(values).sum(axis=0)
    present = np.flatnonzero(values[1:].any(axis=1))
    values = (values[:, sizes > 0] / sizes[sizes > 0])[[0, *(present + 1)]]
    if len(present) > _MOST_TERMS:
        return None
    wanted, *terms = values @ random.uniform(1, 2, values.shape[1]) / max(values.shape[1], 1)
    half = len(terms) // 2
    sums = []
    for part in (terms[:half], terms[half:]):
        sums.append(np.zeros(1))
        for term in part:
            sums[-1] = np.concatenate([sums[-1], sums[-1] + term])
    order = np.argsort(sums[1], kind="stable")
    begins, ends = (np.searchsorted(sums[1][order], wanted - sums[0] + margin) for margin in (-1e-13, 1e-13))
    firsts = np.flatnonzero(ends > begins)[:64]
    masks = (int(i) | int(j) << half for i in firsts for j in order[begins[i] : ends[i]][:64])
    for mask in sorted(masks, key=int.bit_count):
        chosen = [i for i in range(len(terms)) if mask >> i & 1]
        rows = values[[0, *(i + 1 for i in chosen)]]
        if (abs(rows[0] - rows[1:].sum(axis=0)) <= _SAME * abs(rows).sum(axis=0)).all():
            return [int(present[i]) for i in chosen]
    return None
