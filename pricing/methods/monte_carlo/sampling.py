"""How draws become a Brownian path, and the tables of the scrambled Sobol sequence."""

from __future__ import annotations

from functools import lru_cache
from itertools import pairwise
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pathprice.pricing.compute.simulation import GROUPS, Words
from pathprice.pricing.numerics.arrays import Array

DIMENSIONS = 21_201


class Walk(NamedTuple):
    """Says how draws become a Brownian path."""

    points: Array
    """As `Simulation.walk`."""
    draws: list[int]
    """For each step, the points to draw before it."""
    ranks: Array
    """Of each point, in importance."""


def stepwise_walk(variances: Array) -> Walk:
    """Builds the path step by step, each draw being the next increment.

    `variances` are those of the path on its dates.
    """
    points = np.tile([1.0, 0.0, 0.0], (len(variances), 1))
    points[:, 2] = np.sqrt(np.maximum(np.diff(variances, prepend=0.0), 0.0))
    return Walk(points, [1] * len(variances), np.arange(float(len(variances))))


def bridge_walk(variances: Array, knots: NDArray[np.intp]) -> Walk:
    """Builds the path from knot to knot, and as a Brownian bridge between them.

    A bridge is built depth first, so that dates complete in order and a path needs only a stack of
    log₂(dates) points.
    """
    ends = np.union1d(knots + 1, [0, len(variances)]).tolist()
    stretches = [(start, _bisection(end - start)) for start, end in pairwise(ends)]
    left, middle, right, completed, depths = np.hstack(
        [own + np.array([[start]] * 3 + [[0]] * 2) for start, own in stretches]
    )
    clock = np.maximum.accumulate(np.append(0.0, variances))
    before, after = clock[middle] - clock[left], clock[right] - clock[middle]
    share = np.divide(before, before + after, out=np.zeros_like(before), where=before > 0)
    points = np.column_stack((1 - share, share, np.sqrt(share * after)))
    points[depths < 0] = 1.0, 0.0, 0.0
    points[depths < 0, 2] = np.sqrt(before[depths < 0])
    drawn = np.arange(1, len(points) + 1).repeat(completed)
    ranks = np.argsort(np.argsort(depths, kind="stable"))
    return Walk(points, np.diff(drawn, prepend=0).tolist(), ranks.astype(float))


@lru_cache(maxsize=16)
def _bisection(dates: int) -> NDArray[np.intp]:
    """Gives a column for each draw: its three dates, the dates that it completes, and its depth."""
    draws, pending = [[0, dates, dates, 0, -1]], [(0, dates, 0)]
    while pending:
        left, right, depth = pending.pop()
        if right - left == 1:
            draws[-1][3] += 1
            continue
        middle = (left + right) // 2
        draws.append([left, middle, right, 0, depth])
        pending += [(middle, right, depth + 1), (left, middle, depth + 1)]
    return np.array(draws).T


def sobol_table(ranks: NDArray[np.intp], seed: int) -> Words:
    """Gives each draw its direction numbers and scrambles.

    The most important draw takes the sequence's first dimension, and so on.
    """
    count = len(ranks)
    raw = np.random.Philox(key=seed).random_raw(count * GROUPS).reshape(count, GROUPS)
    addends, factors = raw.astype(np.uint32), (raw >> np.uint64(32)).astype(np.uint32) | 1
    # Rounding the count up lets like requests share the cached numbers.
    known = _directions(min(1 << (count - 1).bit_length(), DIMENSIONS))
    # Past the last dimension they come round again, which scrambles of their own keep unbiased.
    directions = known[np.arange(count) % DIMENSIONS]
    table: Words = np.hstack((directions, addends, factors))[ranks]
    return table


@lru_cache(maxsize=16)
def _directions(dimensions: int) -> Words:
    """Loads Joe and Kuo's direction numbers (2008), which SciPy ships under a private name."""
    from scipy.stats import qmc  # half a second that most requests need not spend

    engine = qmc.Sobol(dimensions, scramble=False, bits=32)
    return reversed_bits(np.array(vars(engine)["_sv"], dtype=np.uint32))


def reversed_bits(words: Words) -> Words:
    words = words.byteswap()
    for shift, mask in ((4, 0x0F0F0F0F), (2, 0x33333333), (1, 0x55555555)):
        words = (((words >> shift) & mask) | ((words & mask) << shift)).astype(
            np.uint32, copy=False
        )
    return words
