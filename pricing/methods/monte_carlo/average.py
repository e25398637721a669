"""The script for Asians. An arithmetic average has a geometric one for its control."""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from pathprice.pricing.compute.terms import AverageTerms
from pathprice.pricing.market.curves import piece_ends, trapezoid
from pathprice.pricing.methods.analytic.european import black
from pathprice.pricing.methods.monte_carlo.fractional import MOST_UNEVEN_DATES, Components, law_on
from pathprice.pricing.methods.monte_carlo.script import MOST_STEPS, Control, Script, Tails
from pathprice.pricing.numerics.arrays import Array
from pathprice.pricing.payoff.contracts import Average, Payoff
from pathprice.pricing.processes.dynamics import Lognormal
from pathprice.pricing.processes.fractional import Fractional
from pathprice.pricing.requests.problem import Problem
from pathprice.pricing.schema.methods import MonteCarlo

SMALL_STEP = 0.025  # up to this deviation and drift, the series has a mean error of 1e-15


def average(problem: Problem, option: Average, asset: Lognormal | Fractional, steps: int) -> Script:
    times, weights = _quadrature(option, asset, steps)
    (variances, shaping), discount = law_on(asset, times), problem.discount(option.expiry)
    forwards, floating = asset.forwards(times), option.strike is None
    strike, final = option.strike or 0.0, floating * float(forwards[-1])
    sign = -option.sign if floating else option.sign

    def variance_of(weights: Array) -> float:
        """Of Σ weights·w."""
        ahead = np.cumsum(weights[::-1])[::-1]
        if shaping:
            return shaping.variance(ahead)
        return float(ahead**2 @ np.maximum(np.diff(variances, prepend=0.0), 0.0))

    # Column 0 of the weights is today's price. `mean` is the average's expected value.
    if option.geometric:
        logs = np.log(np.append(asset.spot, forwards))
        starts = option.past + weights @ logs
        spread = variance_of(weights[0, 1:])
        log_mean = starts[0] - weights[0, 1:] @ variances / 2 + spread / 2
        mean, starts = math.exp(log_mean), starts - log_mean
        exposures, deviations = np.array([mean]), np.sqrt([spread])
    else:
        starts = option.past + weights[:, 0] * asset.spot
        weights = weights * np.append(0.0, forwards)
        exposures, deviations = weights[0, 1:], np.sqrt(variances)
        mean = starts[0] + exposures.sum()
    size = max(mean, strike, final)

    def tails(exposures: Array, deviations: Array, bounded: bool) -> Tails:
        return Tails(
            discount * np.append(exposures, final),
            np.append(deviations, math.sqrt(variances[-1])),
            ceiling=discount * strike if bounded else math.inf,
        )

    bounded = sign < 0 and not floating
    terms = AverageTerms(
        sign,
        strike / size,
        final / size,
        -variances[-1] / 2,
        option.geometric,
        starts[0],
        starts[1],
        mean / size,
    )
    if option.geometric:
        powers = weights[0, 1:]
        excess = discount * sign * (mean - strike - final)
        control = Control(excess, tails(exposures, deviations, bounded=False), linear=True)
    else:
        # What is already fixed only moves a fixed strike. A floating one has no such closed form.
        fixed = 0.0 if floating else starts[0]
        scale = exposures.sum() + (starts[0] - fixed)
        powers, weights = exposures / scale, weights / size
        spread = variance_of(powers)
        against = powers - floating * (np.arange(len(times)) == len(times) - 1)
        level = strike + final - fixed
        payoff = Payoff(sign, level, sign, -sign * level)
        control = Control(
            discount * black(payoff, scale, 0.0, variance_of(against), 0.0).value,
            tails(np.array([scale]), np.sqrt([spread]), bounded),
            shadows=True,
        )
        terms = terms._replace(
            start=starts[0] / size,
            coarse_start=starts[1] / size,
            scale=scale / size,
            control_start=-spread / 2,
            control_strike=(strike - fixed) / size,
        )
    return Script(
        "Average",
        terms,
        variances,
        discount * size,
        tails(exposures, deviations, bounded),
        control,
        np.column_stack((-variances / 2, weights[0, 1:], weights[1, 1:], powers)),
        bias_order=2 * (option.times is None),
        most_steps=MOST_UNEVEN_DATES // 2 if isinstance(shaping, Components) else MOST_STEPS,
        shaping=shaping,
    )


def with_short_cuts(script: Script, settings: MonteCarlo) -> Script:
    """The script with the short cuts that its steps allow.

    They multiply the steps' growths, which in single precision would gather too much rounding.
    """
    terms = script.terms
    stepwise = (settings.sampler, settings.precision) == ("pseudo", "double") and not script.shaping
    if not (stepwise and isinstance(terms, AverageTerms)) or terms.geometric:
        return script
    variances, drifts = np.abs(np.diff([script.variances, script.rows[:, 0]], prepend=0.0))
    if (np.sqrt(variances) + drifts).max() > SMALL_STEP:
        return script
    payoff_only = not (settings.variance_reduction or terms.final or script.bias_order)
    terms = terms._replace(small_steps=True, payoff_only=payoff_only)
    return replace(script, terms=terms, control=None if payoff_only else script.control)


def _quadrature(option: Average, asset: Lognormal | Fractional, steps: int) -> tuple[Array, Array]:
    """Dates up to the expiry, and two rows of weights on today and those dates.

    A continuous average is a trapezoid rule. The second row is that rule on every second date: its
    bias is about four times as large, so the two payoffs differ by about three times the first's.
    That needs smooth curves within each pair of steps, so the curves' points are dates too.
    """
    if option.times is not None:
        times = option.times
        if times[-1] < option.expiry:
            times = np.append(times, option.expiry)
        weights = np.zeros((2, len(times) + 1))
        weights[:, 1 : len(option.times) + 1] = option.future_weight / len(option.times)
        return times, weights
    pairs = (steps + 1) // 2
    even = option.expiry * (np.arange(pairs + 1) / pairs)
    spread = asset.variance if isinstance(asset, Lognormal) else asset.volatility
    coarse = np.union1d(even, piece_ends([asset.carry, spread], option.expiry))
    times = np.interp(np.arange(2 * len(coarse) - 1) / 2, np.arange(len(coarse)), coarse)
    weights = np.zeros((2, len(times)))
    for row, stride in enumerate((1, 2)):
        weights[row, ::stride] = trapezoid(times[stride::stride]) / option.expiry
    return times[1:], option.future_weight * weights
