"""Refinement of many prices at once, for the common case. What it leaves goes through `refine`."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from pathprice.pricing.numerics.arrays import Array
from pathprice.pricing.numerics.convergence import MOST_LEVELS, Level, discretization_error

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
    """Refines many prices at once, each until it meets its tolerance.

    `run` gives the value, `floor` and `hidden` error of a level for each of these places.
    """
    count = len(tolerances)
    found = Prices(np.zeros(count), np.full(count, np.inf), np.zeros(count, np.intp))
    left, levels = np.arange(count), list[Level]()
    for nodes in ladder:
        levels = [*levels, Level(nodes, *run(nodes, left))][-MOST_LEVELS:]
        if len(levels) < least_levels:
            continue
        errors = discretization_error(levels, order, least_levels) + levels[-1].floor
        met = errors <= tolerances[left]
        for whole, part in zip(found, (levels[-1].value[met], errors[met], nodes), strict=True):
            whole[left[met]] = part
        if not len(left := left[~met]):
            break
        levels = [level._replace(value=level.value[~met]) for level in levels]
    return found
