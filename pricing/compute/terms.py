"""Each product's constants, in the order of its struct in `pricing/compute/kernels`."""

from __future__ import annotations

from typing import NamedTuple, TypeAlias

from pathprice.pricing.numerics.arrays import Array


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

    BridgedBarrier's are (level, 2 / the step's variance, rebate, the rebate's bias): a path is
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
    small_steps: float = 0.0
    """Every step is small enough for a kernel to take its exponential by a short series."""
    payoff_only: float = 0.0
    """The steps are small, and only the payoff is wanted: the control and the bias are 0."""


class BasketTerms(NamedTuple):
    """Rows are assets: (drift, weight, power in the control, a loading on each factor)."""

    payout: Payout
    extreme: float
    """1 for the largest term, -1 for the least, 0 for their sum."""
    control_scale: float
    """Of the geometric basket that is the control; if 0, the sum of the terms is."""
    control_start: float
    tilt: float = 0.0


class Process(NamedTuple):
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


class PathTerms(NamedTuple):
    """See `stepped_path`. x is ln(S/spot); the last price is exp(x + `shift`) of its forward."""

    process: Process
    payout: Payout
    monitoring: float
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
    nodes: float = 0.0
    """Of the table of local variance that then ends each row; see `smile`."""
    spread: float = 0.0


class NoteTerms(NamedTuple):
    """See `note`."""

    assets: float
    knocked_cash: float
    knocked_slope: float
    intact_cash: float
    intact_slope: float
    level: float
    rarity: float
    steps: float
    nodes: float
    spread: float
    starts: Array
    loadings: Array
    watches: Array


class PolicyTerms(NamedTuple):
    """See `rule`. With `inner` paths from each date, a sample is the gap to the dual bound."""

    assets: float
    sign: float
    extreme: float
    inner: float = 0.0
    beta: float = 0.0
    """Of the inner paths' control."""


Terms: TypeAlias = (
    TerminalTerms | BarrierTerms | AverageTerms | BasketTerms | PathTerms | PolicyTerms | NoteTerms
)
