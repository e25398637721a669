"""A contract written for simulation, with what is known of it beforehand."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np
from scipy.special import ndtr, ndtri

from pathprice.pricing.compute.shaping import Shaping
from pathprice.pricing.compute.simulation import Product
from pathprice.pricing.compute.terms import Payout, Terms
from pathprice.pricing.numerics.arrays import Array
from pathprice.pricing.payoff.contracts import Payoff
from pathprice.pricing.schema.limits import MAX_SIMULATED_STEPS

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

    def hidden(self, probability: float) -> float:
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
    linear: bool = False
    """Sobol points integrate a linear part well as it is, and gain nothing from such a control."""
    shadows: bool = False
    """It has the payoff's one kink, so that what remains is smooth."""


@dataclass(frozen=True, slots=True)
class Script:
    """Describes one product's simulation.

    Amounts in `terms` and `rows` are in `unit`s, which keeps them within single precision.

    All others are in today's money.
    """

    product: Product
    terms: Terms
    variances: Array
    """Of w on each date; 1, 2, ... for a basket's factors; the time itself for a stepped path."""
    unit: float
    tails: Tails
    control: Control | None
    rows: Array = field(default_factory=lambda: np.zeros((1, 1)))
    sharpness: float = 0.0
    """The price's sensitivity to a relative shift of a level at which the payoff jumps."""
    bias_order: int = 0
    """The power of the time step that the bias goes with; 0 if the dates are exact."""
    noisy: bool = False
    """Whether the bias's spread is far above its mean, so that few paths show little of it."""
    most_steps: int = MOST_STEPS
    shaping: Shaping | None = None


def payout(payoff: Payoff, level: float, discount: float, unit: float) -> Payout:
    """Gives the payoff of a price that is counted in multiples of `level`."""
    worth = discount / unit
    return Payout(
        payoff.sign, payoff.strike / level, payoff.asset * level * worth, payoff.cash * worth
    )
