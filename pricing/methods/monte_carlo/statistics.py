"""From a simulation's sums to a price and its error."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri, stdtrit

from pathprice.pricing.compute.simulation import GROUPS, Moments
from pathprice.pricing.methods.common.outcome import CONFIDENCE
from pathprice.pricing.methods.monte_carlo.plan import Control, Plan, Tails
from pathprice.pricing.numerics.arrays import EPSILON, Array
from pathprice.pricing.schema.methods import MonteCarlo

# An event of probability UNSEEN / paths goes undrawn in (1 - CONFIDENCE) / 2 of all runs.
UNSEEN = math.log(2 / (1 - CONFIDENCE))
WELL_SAMPLED = 100  # paths on each side of a kink
UNIFORM_GRAIN = 2.0**-31  # the spacing of the uniform random numbers
NOISY_SAFETY = 1.5  # at first order the measured difference is the bias, with no margin
LEAP_SAFETY = 2.0  # leaps are so long that the coarser track's bias is less than twice as large
ROUGH_SAFETY = 3.0  # on a fitted index surface the bias falls only as the root of the step
NO_CONTROL = Control(0.0, Tails(np.zeros(1), np.zeros(1)))


@dataclass(frozen=True, slots=True)
class Summary:
    price: float
    standard_error: float
    sampling: float
    """The confidence interval, and what outcomes too rare to be drawn could add."""
    bias: float
    """Of the time step."""
    bias_noise: float
    rounding: float
    beta: float
    """The control's coefficient."""
    spread: float
    """The standard deviation of one path's payoff, less its control."""
    hidden: float
    """The part of `sampling` that is for rare outcomes."""
    groups: Array
    """Each group's own price and bias; shape (2, GROUPS)."""

    @property
    def shrinking(self) -> float:
        """Gives the part of the error that more paths reduce."""
        return self.sampling + self.bias_noise

    @property
    def error(self) -> float:
        return self.shrinking + self.bias + self.rounding


def summarise(sums: Array, paths: int, plan: Plan, settings: MonteCarlo) -> Summary:
    groups, unit, control = Moments(*sums), plan.unit, plan.control or NO_CONTROL
    y, yy, c, cc, yc, d, dd, paying = (sums.sum(axis=1) / paths).tolist()
    rare = max(UNSEEN / paths, UNIFORM_GRAIN)
    sobol = settings.sampler == "sobol"
    quantile = float(stdtrit((GROUPS if sobol else paths) - 1, (1 + CONFIDENCE) / 2))
    hidden, control_hidden = plan.tails.hidden(rare), control.tails.hidden(rare)

    def spread(beta: float) -> float:
        """Gives the standard deviation of y - beta·c, no less than the sums' rounding can hide."""
        square = yy - 2 * beta * yc + beta * beta * cc
        return _deviation(square, y - beta * c, yy + beta * beta * cc) * unit

    def plain_error(beta: float) -> float:
        return quantile * spread(beta) / math.sqrt(paths) + hidden + abs(beta) * control_hidden

    beta = 0.0
    if plan.control and cc - c * c > 1e-13 * cc:
        beta = min(0.0, (yc - y * c) / (cc - c * c), key=plain_error)

    hidden += abs(beta) * control_hidden
    share = min(paying, 1 - paying)
    if beta and control.shadows and share * paths >= WELL_SAMPLED:
        # The one kink has been seen, so the tails hold only more of the same smooth remainder.
        growth = math.exp(-ndtri(rare) * plan.tails.deviations.max())
        hidden = min(hidden, 4 * rare * growth * spread(beta) / math.sqrt(share))

    if sobol:
        standard_error = unit * _between_groups(groups.y - beta * groups.c, paths)
        bias_error = unit * _between_groups(groups.d, paths)
    else:
        standard_error = spread(beta) / math.sqrt(paths - 1)
        bias_error = unit * _deviation(dd, d, dd) / math.sqrt(paths - 1)
    price = unit * (y - beta * c) + beta * control.mean
    bias, noise = plan.bias_growth * unit * abs(d), plan.bias_growth * quantile * bias_error
    if plan.noisy:  # only what stands out of the noise is known to need more steps
        lost, safety = min(bias, noise), LEAP_SAFETY if plan.latches else NOISY_SAFETY
        safety = ROUGH_SAFETY if plan.is_rough else safety
        bias, noise = safety * (bias - lost), NOISY_SAFETY * noise + safety * lost
    return Summary(
        price,
        standard_error,
        quantile * standard_error + hidden,
        bias,
        noise,
        rounding=_rounding(plan, price, beta, single=settings.precision == "single"),
        beta=beta,
        spread=spread(beta),
        hidden=hidden,
        groups=unit * np.array([groups.y - beta * groups.c, groups.d]) / _counts(paths)
        + [[beta * control.mean], [0.0]],
    )


def interval_of(groups: Array, axis: int = 0) -> Array:
    """Gives the confidence interval of the mean of the independent scrambles along an axis."""
    quantile = stdtrit(GROUPS - 1, (1 + CONFIDENCE) / 2)
    return np.asarray(quantile * groups.std(axis=axis, ddof=1) / math.sqrt(GROUPS))


def _deviation(square: float, mean: float, size: float) -> float:
    return math.sqrt(max(square - mean * mean, 0.0) + 16 * EPSILON * size)


def _counts(paths: int) -> Array:
    return np.asarray((paths - np.arange(float(GROUPS)) + GROUPS - 1) // GROUPS)


def _between_groups(sums: Array, paths: int) -> float:
    """Gives the standard error of the mean, from the spread of the independent scrambles."""
    residuals = sums - _counts(paths) * (sums.sum() / paths)
    return math.sqrt(GROUPS / (GROUPS - 1) * (residuals @ residuals)) / paths


def _rounding(plan: Plan, price: float, beta: float, *, single: bool) -> float:
    """Bounds the rounding.

    It does not average out, as a table's entries and a sum of like terms err one way.
    """
    roundoff = 2.0**-24 if single else EPSILON
    moving = float(plan.tails.exposures.sum())
    size = abs(price) + min(moving, plan.tails.ceiling) + plan.tails.jump
    size += abs(beta) * float((plan.control or NO_CONTROL).tails.exposures.sum())
    arithmetic = 16 + len(plan.steps.times) / 2 + plan.tails.deviations.max() ** 2
    return float(roundoff * (arithmetic * size + 4 * plan.sharpness) + UNIFORM_GRAIN * size)
