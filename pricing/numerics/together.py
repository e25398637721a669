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
    """They may be over the tolerance, and are infinite where no level could be believed."""
    nodes: Places

    @classmethod
    def unknown(cls, count: int) -> Prices:
        return cls(np.zeros(count), np.full(count, np.inf), np.zeros(count, np.intp))


def refine_together(
    run: Callable[[int, Places], tuple[Array, Array, Array]],
    ladder: Sequence[int],
    order: float,
    least_levels: int,
    tolerances: Array,
) -> Prices:
    """Refines many prices at once, each until it meets its tolerance or reaches its floor.

    `run` gives the value, `floor` and `hidden` error of a level for each of these places.
    """
    found, left, levels = Prices.unknown(len(tolerances)), np.arange(len(tolerances)), list[Level]()
    for nodes in ladder if len(left) else ():
        levels = [*levels, last := Level(nodes, *run(nodes, left))][-MOST_LEVELS:]
        if len(levels) < least_levels:
            continue
        errors = discretization_error(levels, order, least_levels) + last.floor
        for whole, part in zip(found, (last.value, errors, nodes), strict=True):
            whole[left] = part
        goes_on = ~(
            errors <= np.maximum(tolerances[left], 2 * last.floor * (last.floor > tolerances[left]))
        )
        if not len(left := left[goes_on]):
            break
        levels = [level._replace(value=level.value[goes_on]) for level in levels]
    return found
