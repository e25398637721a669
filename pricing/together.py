"""Refinement of many prices at once, for the common case. What it leaves goes through `refine`."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from pricing.arrays import Array
from pricing.refinement import SAFETY

Places: TypeAlias = NDArray[np.intp]


class Prices(NamedTuple):
    values: Array
    errors: Array
    """Infinite where the tolerance was not met."""
    nodes: Places


def refine_together(
    run: Callable[[int, Places], tuple[Array, Array, Array]],
    ladder: Sequence[int],
    order: float,
    least_levels: int,
    tolerances: Array,
) -> Prices:
    """`run` gives the value, `unseen` and `pending` of a `Run` for each of these places.

    The estimate is `discretization_error`'s. A price whose changes shrink slowly is left.
    """
    count = len(tolerances)
    found = Prices(np.zeros(count), np.full(count, np.inf), np.zeros(count, np.intp))
    left, levels = np.arange(count), np.empty((0, count))
    for k, nodes in enumerate(ladder):
        values, unseen, pending = run(nodes, left)
        levels = np.vstack((levels[-3:], values))
        if len(levels) < least_levels:
            continue
        changes = np.abs(steps := np.diff(levels, axis=0))[::-1]
        ratio = (nodes / ladder[k - len(changes)]) ** (1 / len(changes))
        shrink = ratio**order
        change = (changes / shrink ** np.arange(len(changes))[:, None]).max(axis=0)
        products = steps[:-1] * steps[1:]
        creeping = ((products > 0) & (products < ratio * steps[1:] ** 2)).all(axis=0)
        observed = np.clip(changes[1] / (changes[0] + 1e-200), ratio, shrink)
        factor = np.where(creeping, np.inf, np.maximum(1.0, SAFETY / (observed - 1)))
        to_come = np.maximum(factor * change, SAFETY * changes[0] * (products[-1] < 0))
        errors = np.where(change <= unseen, change, to_come) + unseen + pending
        met = errors <= tolerances[left]
        for whole, part in zip(found, (values[met], errors[met], nodes), strict=True):
            whole[left[met]] = part
        left, levels = left[~met], levels[:, ~met]
        if not len(left):
            break
    return found
