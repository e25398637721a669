"""A plan: a program and a process to simulate, with what is known of the payoff beforehand."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from pathprice.pricing.compute.code import Register
from pathprice.pricing.methods.monte_carlo.blocks import slot_of
from pathprice.pricing.methods.monte_carlo.steps import Steps
from pathprice.pricing.numerics.arrays import Array
from pathprice.pricing.payoff.contracts import Payoff
from pathprice.pricing.payoff.expressions import Node
from pathprice.pricing.payoff.payment_bounds import PaymentBounds
from pathprice.pricing.payoff.program import Event, Program
from pathprice.pricing.processes.smile import Local
from pathprice.pricing.requests.problem import Problem
from pathprice.pricing.schema.limits import MAX_SIMULATED_STEPS

MANY_STRIKES = 24
MOST_STEPS = 1 << (MAX_SIMULATED_STEPS.bit_length() - 1)


@dataclass(frozen=True, slots=True)
class Tails:
    """Bounds how much value can hide in outcomes too rare to have been drawn.

    The payoff moves by no more than a sum of lognormals, with means `exposures` and log deviations
    `deviations`, and a step of size `jump`.
    """

    exposures: Array
    deviations: Array
    jump: float = 0.0
    ceiling: float = np.inf
    """The most that it pays."""
    gate: Payoff | None = None
    """A vanilla on the one lognormal, all of which a rare event can switch on or off."""
    moments: tuple[Array, Array] | None = None
    """Powers from 1 up and the logs of their moments, if the one term is no lognormal."""
    bounds: PaymentBounds | None = None
    """A script's, which then stand in for all the above."""

    def hidden(self, probability: float) -> float:
        if self.bounds:
            return self.bounds.hidden(probability)
        z, s = -ndtri(probability), self.deviations
        if self.moments:
            # By Hölder's inequality, the term's mean over any such event; or else it falls to 0.
            powers, logs = self.moments
            top = np.exp(((logs - np.log(probability)) / powers).min())
            quantiles, beyond = np.array([[top], [0.0]]), np.array([probability * top])
        else:
            quantiles = np.exp(np.outer((z, -z), s) - s * s / 2)
            # A call struck at the upper quantile, and a put at the lower.
            beyond = ndtr(s - z) - ndtr(-s - z) - probability * (quantiles[0] - quantiles[1])
        smooth = float(self.exposures @ np.maximum(beyond, 0.0))
        if self.gate:
            smooth += probability * float(self.gate.at(self.exposures * quantiles).max())
        return min(smooth, probability * self.ceiling) + probability * self.jump


@dataclass(frozen=True, slots=True)
class Control:
    """Describes a control variate."""

    mean: float
    tails: Tails
    shares: Array | None = None
    """If given, it is the sum of each of these times its asset's price over the forward."""
    shadows: bool = False
    """It has the payoff's one kink, so that what remains is smooth."""
    linear: bool = False
    """Sobol points integrate a linear part well as it is, and gain nothing from such a control."""

    @classmethod
    def on_prices(cls, shares: Array, tails: Tails) -> Control:
        return cls(float(shares.sum()), tails, shares, linear=True)


class Latch(NamedTuple):
    """Describes a flag whose dates the paths leap over; see `latches`."""

    event: Event
    slot: int
    numbers: Array
    alive: int = slot_of(Register.ALIVE)
    """The slot that is 0 where its trade has stopped."""


class Aim(NamedTuple):
    """Describes a change of drift; see `importance`."""

    tilt: float
    variance: float
    """Of the statistic."""
    level: float
    """The payoff's slope in the statistic where it begins, in the plan's units."""
    peak: float
    """The most that the weighted payoff can be."""


class Statistic(NamedTuple):
    """Describes the Gaussian that all but decides whether a contract pays."""

    surprise: Node
    """Its distance from its mean, at the expiry."""
    covariances: Array
    """With each log price; shape (steps, assets)."""
    aim: Aim | None


@dataclass(frozen=True, slots=True)
class Plan:
    """Describes one simulation. All its amounts are in today's money."""

    problem: Problem
    program: Program
    steps: Steps
    unit: float
    """Of the paths' sums. It keeps them within single precision."""
    tails: Tails
    control: Control | None = None
    extras: Sequence[Event] = ()
    """Events that make the control, and any statistic that it needs."""
    statistic: Statistic | None = None
    weight: Node | None = None
    rarity: float = 1.0
    """Under a change of drift, a path's likelihood ratio is the `weight` times this."""
    coarse: Program | None = None
    """The program for steps twice as long, if it differs."""
    latches: Sequence[Latch] = ()
    knots: Array = field(default_factory=lambda: np.empty(0))
    """The dates that Sobol points go to one by one."""
    sharpness: float = 0.0
    """The price's sensitivity to a relative shift of a level at which the payoff jumps."""
    bias_order: int = 0
    """The power of the time step that the bias goes with; 0 if the dates are exact."""
    bias_growth: float = 1.0
    """The measured bias counts this many times, where the price is exponential in the error."""
    most_steps: int = MOST_STEPS
    is_never_negative: bool = True
    members: int = 0
    """The first slots of a merged program, each of which holds the value of one trade."""

    @property
    def counted_in(self) -> float:
        """Gives the unit of the payments, before any weight."""
        return self.unit / self.rarity

    @property
    def is_rough(self) -> bool:
        """Tells whether a surface has features so fine that the bias falls slower than the step."""
        surfaces = (asset.smiles for asset in self.problem.assets if isinstance(asset, Local))
        return any(len((own.repair or own).logs) > MANY_STRIKES for own in surfaces)

    @property
    def noisy(self) -> bool:
        """Tells whether the bias's spread is far above its mean, so few paths show little of it."""
        return len(self.steps.rows) > 1
