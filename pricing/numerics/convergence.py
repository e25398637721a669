"""The one rule that turns a scheme's levels into an error estimate.

Prices, batches of prices and Greeks all use it. Each figure of a level is a number, or an array
with one entry for each of several results, which then get their own errors.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any, NamedTuple, TypeAlias

import numpy as np

from pathprice.pricing.numerics.arrays import Array, Mask

Figures: TypeAlias = Any
"""A number, or an array of them."""

SAFETY = 2.0
TINY = 1e-200  # keeps a change of 0 out of a denominator
MOST_LEVELS = 4  # that the rule looks back on
SLOWEST_SHRINK = 1.1  # of one change to the next
LOW_ORDER = 2.0  # up to this order, the error of a four-level scheme can peak over all four
CORNER_ORDER = 3.0  # up to this order, one swing of the error can outlast four levels
WEIGHTS_ORDER = 10.0  # from this order on, the error is that of the quadrature weights
USUAL_ORDERS = 9.0, 14.0  # observed when the leading term of those weights' error dominates
# By the number of levels that are in: the safety factor of an early estimate, and its least size as
# a share of the range between the no-arbitrage bounds.
EARLY = {2: (4.0, 4e-3), 3: (2.0, 1e-4)}


class Level(NamedTuple):
    """Holds a scheme's result at one resolution."""

    resolution: int
    value: Figures
    floor: Figures
    """The error that refinement neither shows nor lessens: rounding, and a truncated domain."""
    hidden: Figures = 0.0
    """An error that the changes between levels do not show, but that a finer level lessens."""
    probes: tuple[Figures, ...] = ()
    """More such errors, each with a sign, so that they can cancel in a difference of prices."""
    swing: float = 1.0
    """The least safety factor on the changes. It is over 1 if the error swings between levels."""

    @classmethod
    def weighted(cls, levels: Sequence[Level], weights: Array) -> Level:
        """Gives the level of a weighted sum of results at one resolution."""
        values, floors, hidden = np.array([level[1:4] for level in levels]).T
        probes = np.zeros((max(len(level.probes) for level in levels), len(levels)))
        for column, level in enumerate(levels):
            probes[: len(level.probes), column] = level.probes
        sizes = np.abs(weights)
        summed = weights @ values, sizes @ floors, sizes @ hidden, tuple(probes @ weights)
        return cls(levels[0].resolution, *summed, max(level.swing for level in levels))

    @property
    def hidden_error(self) -> Figures:
        return self.hidden + sum(map(abs, self.probes))


def discretization_error(levels: Sequence[Level], order: float, least_levels: int = 3) -> Figures:
    """Bounds the last level's error, apart from its floor. It is infinite if the levels cannot.

    The last change may be small by luck, so each earlier change, shrunk at the scheme's order,
    stands in for it when larger. The changes still to come are summed at the observed rate, but
    never at a better one than the scheme's own, and that sum is doubled.
    """
    levels, last = levels[-MOST_LEVELS:], levels[-1]
    if len(levels) < least_levels:
        return np.full(np.shape(last.value), np.inf)[()]
    changes, ratio = _changes(levels)
    sizes, turns = np.abs(changes), changes[:-1] * changes[1:] < 0
    shrink = ratio ** _order_to_rely_on(changes, turns, order, least_levels)
    change = sizes[-1]
    for age in range(1, len(sizes)):
        change = np.maximum(change, sizes[-1 - age] / shrink**age)

    # One slow change is taken for noise. Changes that all go one way, and all slowly, are not.
    slow = ~turns & (sizes[:-1] < ratio * sizes[1:])
    slowest = np.where(slow.all(axis=0) & (len(changes) > 2), SLOWEST_SHRINK, ratio)
    observed = np.minimum(sizes[-2] + shrink * TINY, shrink * (sizes[-1] + TINY)) / (
        sizes[-1] + TINY
    )
    observed = np.minimum(np.maximum(observed, slowest), shrink)
    error = change * np.maximum(levels[0].swing, SAFETY / (observed - 1))
    # A change that turns back may have taken the price further from the truth.
    error = np.maximum(error, SAFETY * sizes[-1] * turns[-1])
    if len(changes) == 2 and order >= WEIGHTS_ORDER:
        error = np.where(_is_usual(changes, ratio), error, np.inf)
    return (np.where(change <= last.floor, change, error) + last.hidden_error)[()]


def early_error(levels: Sequence[Level], order: float, price_range: float) -> float:
    """Bounds the last level's error when time ran out a level or two before the rule could.

    It relies on first order at most, and takes the largest change as it is. Two levels can agree by
    luck, so it is never less than a share of the range within which the price must lie.
    """
    if len(levels) not in EARLY:
        return np.inf
    (changes, ratio), (safety, least) = _changes(levels), EARLY[len(levels)]
    to_come = safety * np.abs(changes).max() / (ratio ** min(order, 1.0) - 1)
    return float(max(to_come, least * price_range) + levels[-1].hidden_error)


def _changes(levels: Sequence[Level]) -> tuple[Array, float]:
    """Gives the changes from level to level, and the mean ratio of their resolutions."""
    values = np.array([level.value for level in levels])
    ratio = (levels[-1].resolution / levels[0].resolution) ** (1 / (len(levels) - 1))
    return values[1:] - values[:-1], ratio


def _order_to_rely_on(changes: Array, turns: Mask, order: float, least_levels: int) -> Figures:
    """Lowers the order where the changes turn, as the error may be passing a peak."""
    if order > CORNER_ORDER or len(changes) < 3:
        return order
    # The price moves one way for two levels, by like amounts, and then reverses.
    peaks = ~turns[0] & turns[1] & (np.abs(changes[0]) < 4 * np.abs(changes[1]))
    relied_on = np.where(peaks, min(order, 1.5), order)
    if order <= LOW_ORDER and least_levels > 3:
        return np.where(turns.any(axis=0), min(order, 1.0), relied_on)
    return relied_on


def _is_usual(changes: Array, ratio: float) -> Figures:
    """Tells whether two changes go one way, and shrink as the weights' leading error term does.

    If not, that term is small by chance, the next swings with a cut's place in its cell, and three
    levels can agree by luck.
    """
    low, high = (ratio**order * changes[1] ** 2 for order in USUAL_ORDERS)
    return (low < changes[0] * changes[1]) & (changes[0] * changes[1] < high)
