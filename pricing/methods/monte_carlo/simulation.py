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
from pricing.methods.monte_carlo.fractional import Shaping

GROUPS = 32
"""Independent scrambles of the Sobol sequence; also the lanes of a warp."""

Product: TypeAlias = Literal[
    "Terminal", "DatedBarrier", "BridgedBarrier", "Average", "Basket", "Journey", "Policy"
]
PRODUCTS: tuple[Product, ...] = get_args(Product)
SHAPED = ("DatedBarrier", "Average")
"""The products whose increments may come from a `Shaping`."""
SHAPED_DRAWS = 2**23  # a GPU shapes this many at once, in about 40 bytes each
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
    """The level is exp(w + `drift`), or without the exp when `normal`. No rows.

    With a `tilt`, here and below, a sample is weighted for importance sampling by exp(-tilt·w),
    where w is the last date's, or the control's sum of them.
    """

    payout: Payout
    drift: float
    normal: float
    tilt: float = 0.0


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
    tilt: float = 0.0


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
    tilt: float = 0.0


class BasketTerms(NamedTuple):
    """Rows are assets: (drift, weight, power in the control, a loading on each factor)."""

    payout: Payout
    extreme: float
    """1 for the largest term, -1 for the least, 0 for their sum."""
    control_scale: float
    """Of the geometric basket that is the control; if 0, the sum of the terms is."""
    control_start: float
    tilt: float = 0.0


class Motion(NamedTuple):
    """Stochastic variance, and the first `jumps` jumps, a mean time `gap` apart.

    They are normal, or with `up_mean` or `down_mean` exponential. Each adds an exponential of mean
    `rise` to the variance, and that times `rise_loading` to itself.
    """

    stochastic: float = 0.0
    v0: float = 0.0
    jumps: float = 0.0
    gap: float = 0.0
    mean: float = 0.0
    deviation: float = 0.0
    up_share: float = 0.0
    up_mean: float = 0.0
    down_mean: float = 0.0
    rise: float = 0.0
    rise_loading: float = 0.0


class JourneyTerms(NamedTuple):
    """See `journey`. x is ln(S/spot), and the last price is exp(x + `shift`) of its forward."""

    motion: Motion
    payout: Payout
    watch: float
    factors: float
    steps: float
    shift: float
    start: float = 0.0
    coarse_start: float = 0.0
    direction: float = 1.0
    tally_shift: float = 0.0
    floating: float = 0.0
    cash: float = 0.0
    asset: float = 0.0
    knock_in: float = 0.0


class PolicyTerms(NamedTuple):
    """See `rule`. With `inner` paths from each date, a sample is the gap to the dual bound."""

    assets: float
    sign: float
    extreme: float
    inner: float = 0.0
    beta: float = 0.0
    """Of the inner paths' control."""


Terms: TypeAlias = (
    TerminalTerms | BarrierTerms | AverageTerms | BasketTerms | JourneyTerms | PolicyTerms
)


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
        """A path's work, in steps of an Asian."""
        steps = self.draws
        if isinstance(self.terms, PolicyTerms):
            dates, assets = len(self.rows), int(self.terms.assets)
            visits = dates + int(self.terms.inner) * dates * (dates - 1) // 2
            steps = visits * (2 + assets + assets**2 // 32)
        elif isinstance(self.terms, JourneyTerms):
            motion = self.terms.motion
            steps += int(
                3 * motion.jumps + len(self.rows) * (1 + 2 * motion.stochastic + motion.jumps / 16)
            )
        elif isinstance(self.terms, BasketTerms):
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
