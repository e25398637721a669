"""A simulation as a back end sees it: a few tables, laid out as `pricing/kernels` reads them.

Path p is point p // GROUPS of group p % GROUPS. Its random numbers depend on that and the seed
alone, so a price does not depend on the device or on how the paths are split.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Literal, NamedTuple, TypeAlias, get_args

import numpy as np
from numpy.typing import NDArray

from pricing.arrays import Array

GROUPS = 32
"""Independent scrambles of the Sobol sequence; also the lanes of a warp."""

Product: TypeAlias = Literal["Terminal", "DatedBarrier", "BridgedBarrier", "Average", "Basket"]
PRODUCTS: tuple[Product, ...] = get_args(Product)
Words: TypeAlias = NDArray[np.uint32]


class Moments(NamedTuple):
    """Sums by group of the payoff y, its control c, its time-step doubt d, and paying paths."""

    y: Array
    yy: Array
    c: Array
    cc: Array
    yc: Array
    d: Array
    dd: Array
    paying: Array


MOMENTS = len(Moments._fields)


class Payout(NamedTuple):
    """Pays `asset`·level + `cash` where `sign`·(level - `strike`) is positive."""

    sign: float
    strike: float
    asset: float
    cash: float


class TerminalTerms(NamedTuple):
    """The level is exp(w + `drift`), or w itself when `normal`. No rows."""

    payout: Payout
    drift: float
    normal: float


class BarrierTerms(NamedTuple):
    """DatedBarrier's rows are (lower, upper, rebate), with the levels as values of w.

    BridgedBarrier's are (level, 2 / the step's variance, rebate, the rebate's doubt): a path is
    alive while `side`·(w - level) lies within (0, `width`), and that distance begins at `start`.
    """

    payout: Payout
    drift: float
    knock_in: float
    unreached: float
    """What a knock-in pays if it never comes to life."""
    side: float = 0.0
    start: float = 0.0
    width: float = 0.0
    images: float = 0.0


class AverageTerms(NamedTuple):
    """Pays (`sign`·(average - `strike` - `final`·exp(w + `drift`)))⁺.

    Rows are (drift, weight, weight with every second date left out, weight in the control).
    """

    sign: float
    strike: float
    final: float
    drift: float
    geometric: float
    start: float
    coarse_start: float
    scale: float
    """Of a geometric mean: the average itself, or else the control's."""
    control_start: float = 0.0
    control_strike: float = 0.0


class BasketTerms(NamedTuple):
    """Rows are assets: (drift, weight, power in the control, a loading on each factor)."""

    payout: Payout
    extreme: float
    """1 for the largest term, -1 for the least, 0 for their sum."""
    control_scale: float
    """Of the geometric basket that is the control; if 0, the sum of the terms is."""
    control_start: float


Terms: TypeAlias = TerminalTerms | BarrierTerms | AverageTerms | BasketTerms


@dataclass(frozen=True, slots=True, eq=False)
class Simulation:
    product: Product
    terms: Terms
    rows: Array
    walk: Array
    """For each draw: the weights of the last date and of the next known point, the draw's own
    deviation, and how many dates are then complete."""
    sobol: Words | None
    """For each draw: 32 bit-reversed direction numbers, then two scramble words a group."""
    seed: int
    sides: int
    """2 to average each path with its mirror image."""
    single: bool

    @property
    def dtype(self) -> type[np.float32] | type[np.float64]:
        return np.float32 if self.single else np.float64

    @property
    def cost(self) -> int:
        """A path's work, in steps of an Asian."""
        steps = len(self.walk)
        if isinstance(self.terms, BasketTerms):
            steps += self.rows.size // 16
        elif isinstance(self.terms, BarrierTerms):
            steps *= 1 + 2 * int(self.terms.images)
        return self.sides * steps

    def tables(self) -> tuple[NDArray[np.floating], ...]:
        """Walk, rows and terms in the kernels' precision. What overflows it is out of reach."""
        terms = np.hstack(self.terms)
        return tuple(
            np.ascontiguousarray(np.clip(table, -1e30, 1e30), dtype=self.dtype)
            for table in (self.walk, self.rows, terms)
        )
