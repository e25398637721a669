"""A simulation as a back end sees it: a few tables, laid out as the kernels read them.

Path p is point p // GROUPS of group p % GROUPS. Its random numbers depend on that and the seed
alone, so a price does not depend on the device or on how the paths are split.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray

from pathprice.pricing.compute.code import Layout
from pathprice.pricing.compute.shaping import Shaping
from pathprice.pricing.numerics.arrays import Array

GROUPS = 32
"""Independent scrambles of the Sobol sequence; also the lanes of a warp."""

SHAPED_DRAWS = 2**23  # a GPU shapes this many at once, in about 40 bytes each
Words: TypeAlias = NDArray[np.uint32]


class Moments(NamedTuple):
    """Holds a simulation's sums, by group.

    They are of the payoff y, its control c, its time-step bias d, and the paths that pay.
    """

    y: Array
    yy: Array
    c: Array
    cc: Array
    yc: Array
    d: Array
    dd: Array
    paying: Array


MOMENTS = len(Moments._fields)


@dataclass(frozen=True, slots=True, eq=False)
class Simulation:
    code: NDArray[np.int32]
    """The records of `code`, from the `Layout` on."""
    numbers: Array
    walk: Array
    """For each point of the Brownian path, in the order of drawing: the weights of the last date
    and of the next known point, and the draw's own deviation."""
    sobol: Words | None
    """For each draw: 32 bit-reversed direction numbers, then two scramble words a group. Three
    more rows follow for each jump."""
    seed: int
    sides: int
    """2 to average each path with its mirror image."""
    single: bool
    cost: int
    """A path's work, in steps of an Asian."""
    shaping: Shaping | None = None
    """What turns the draws into the walk's, if those are not independent."""
    is_dual: bool = False
    records: int = 0
    """How many numbers each path records."""
    sums: int = MOMENTS
    """How many sums each group has. A sweep has its own, and each of the members adds two."""

    @property
    def layout(self) -> Layout:
        return Layout(*self.code[: len(Layout._fields)].tolist())

    @property
    def walk_draws(self) -> int:
        return len(self.walk) * self.layout.factors

    @property
    def draws(self) -> int:
        return self.shaping.draws if self.shaping else self.walk_draws

    @property
    def registers(self) -> int:
        return self.layout.path_size * (1 + self.is_dual)

    def tables(self) -> tuple[NDArray[np.floating], ...]:
        """Gives the walk and the numbers in the kernels' precision.

        A number that would overflow it is out of any path's reach, and is clipped.
        """
        dtype, most = (np.float32, 1e37) if self.single else (np.float64, 1e300)
        return tuple(
            np.ascontiguousarray(np.clip(table, -most, most), dtype=dtype)
            for table in (self.walk, self.numbers)
        )
