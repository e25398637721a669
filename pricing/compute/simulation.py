"""A simulation as a back end sees it: a few tables, laid out as the kernels read them.

Path p is point p // GROUPS of group p % GROUPS. Its random numbers depend on that and the seed
alone, so a price does not depend on the device or on how the paths are split.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal, NamedTuple, TypeAlias, get_args

import numpy as np
from numpy.typing import NDArray

from pathprice.pricing.compute.shaping import Shaping
from pathprice.pricing.compute.terms import (
    BarrierTerms,
    BasketTerms,
    NoteTerms,
    PathTerms,
    PolicyTerms,
    Terms,
)
from pathprice.pricing.numerics.arrays import Array

GROUPS = 32
"""Independent scrambles of the Sobol sequence; also the lanes of a warp."""

Product: TypeAlias = Literal[
    "Terminal",
    "DatedBarrier",
    "BridgedBarrier",
    "Average",
    "Basket",
    "SteppedPath",
    "Policy",
    "Note",
    "LocalNote",
]
PRODUCTS: tuple[Product, ...] = get_args(Product)
SHAPED = ("DatedBarrier", "Average")
"""The products whose increments may come from a `Shaping`."""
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
    product: Product
    terms: Terms
    rows: Array
    walk: Array
    """For each draw: the weights of the last date and of the next known point, the draw's own
    deviation, and how many dates are then complete."""
    sobol: Words | None
    """For each draw: 32 bit-reversed direction numbers, then two scramble words a group. Three
    more rows follow for each jump."""
    seed: int
    sides: int
    """2 to average each path with its mirror image."""
    single: bool
    shaping: Shaping | None = None
    """What turns the draws into the walk's, if those are not independent."""

    @property
    def draws(self) -> int:
        return self.shaping.draws if self.shaping else len(self.walk)

    @property
    def dtype(self) -> type[np.float32] | type[np.float64]:
        return np.float32 if self.single else np.float64

    @property
    def cost(self) -> int:
        """Gives a path's work, in steps of an Asian."""
        steps = self.draws
        if isinstance(self.terms, PolicyTerms):
            dates, assets = len(self.rows), int(self.terms.assets)
            visits = dates + int(self.terms.inner) * dates * (dates - 1) // 2
            steps = visits * (2 + assets + assets**2 // 32)
        elif isinstance(self.terms, PathTerms):
            process = self.terms.process
            steps += int(
                3 * process.jumps
                + len(self.rows) * (1 + 2 * process.stochastic + process.jumps / 16)
            )
        elif isinstance(self.terms, NoteTerms):
            assets = int(self.terms.assets)
            visits = 2 * int(self.terms.steps) + len(self.terms.watches) // 32
            steps = int((2 * len(self.rows) + visits) * (1 + assets + assets**2 / 16))
        elif isinstance(self.terms, BasketTerms):
            steps += self.rows.size // 16
        elif isinstance(self.terms, BarrierTerms):
            steps *= 1 + 2 * int(self.terms.images)
        return self.sides * steps + (self.shaping.cost if self.shaping else 0)

    def tables(self) -> tuple[NDArray[np.floating], ...]:
        """Gives the walk, the rows and the terms in the kernels' precision.

        A number that would overflow it is out of any path's reach, and is clipped.
        """
        terms = np.hstack([np.ravel(entry) for entry in self.terms])
        return tuple(
            np.ascontiguousarray(np.clip(table, -1e30, 1e30), dtype=self.dtype)
            for table in (self.walk, self.rows, terms)
        )
