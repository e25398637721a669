"""The script for lookbacks and step options, and for every contract under any other model.

A path keeps one tally, by its `MonitoringRule`.
A row is a step's `StepCoefficients` and then (lower, upper, weight):

- A barrier is alive between the levels. The tally gains the weight, a rebate, when it dies.
- An average gains the weight times x, or times exp(x + lower).
- A peak is the largest direction·x on the steps that have a weight.
- An occupation gains the weight while x is at or past a level.

Where the steps leave a bias, rows for steps twice as long follow.
The time-step bias is estimated by repeating each path with those longer steps.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from enum import IntEnum

import numpy as np

from pathprice.pricing.compute.terms import PathTerms, Payout
from pathprice.pricing.market.curves import paired_steps, piece_ends, trapezoid
from pathprice.pricing.methods.common.bounds import largest_discount
from pathprice.pricing.methods.monte_carlo import smile
from pathprice.pricing.methods.monte_carlo.one_asset import NO_BARRIER
from pathprice.pricing.methods.monte_carlo.process import (
    MAX_JUMPS,
    longest_step,
    process_of,
    step_coefficients,
)
from pathprice.pricing.methods.monte_carlo.script import Control, Script, Tails, payout
from pathprice.pricing.numerics.arrays import Array
from pathprice.pricing.payoff.contracts import (
    Average,
    ContinuousBarrier,
    DiscreteBarrier,
    European,
    Extreme,
    Occupation,
    Payoff,
)
from pathprice.pricing.processes import tails
from pathprice.pricing.processes.dynamics import Asset
from pathprice.pricing.processes.smile import Local
from pathprice.pricing.requests.problem import Problem
from pathprice.pricing.schema.limits import MAX_SIMULATED_STEPS

_Columns = Callable[[Array], tuple[Array | float, Array | float, Array | float, float]]
"""Takes times to their lower levels, upper levels and weights, and the tally's start."""


class MonitoringRule(IntEnum):
    DATED = 0
    BRIDGED = 1
    ARITHMETIC = 2
    GEOMETRIC = 3
    DATED_PEAK = 4
    BRIDGED_PEAK = 5
    OCCUPATION = 6


def why_unsupported(problem: Problem, asset: Asset) -> str | None:
    expiry = problem.contract.expiry
    if process_of(asset, expiry).jumps > MAX_JUMPS:
        return "it simulates about 60 jumps on average at most"
    if 2 * expiry > MAX_SIMULATED_STEPS * _longest_pair(problem, asset):
        return "it would take too many time steps"
    return None


def script(problem: Problem, asset: Asset, steps: int) -> Script:
    contract, expiry = problem.contract, problem.contract.expiry
    process, dates = process_of(asset, expiry), getattr(contract, "times", np.empty(0))
    continuous = dates is None or isinstance(contract, ContinuousBarrier | Occupation)
    bridged_exactly = isinstance(contract, Extreme) and not process.jumps
    local = asset if isinstance(asset, Local) else None
    coupled = bool(process.stochastic or local or (continuous and not bridged_exactly))
    curves = [asset.carry, asset.pieces] * bool(continuous or local)
    times = np.union1d(piece_ends(curves, expiry), [] if dates is None else dates)
    if coupled:
        times = paired_steps(times, min(2 * expiry / max(steps, 2), _longest_pair(problem, asset)))

    shift = -asset.carry.total(expiry)
    terms = PathTerms(process, Payout(1, 0, 0, 0), MonitoringRule.DATED, 0, len(times), shift)
    terms, columns, unit, risks = _contract(problem, asset, terms)
    rows, starts, spread = [], [], tails.deviation(asset, expiry)
    nodes = smile.table_nodes(len(times), steps) if local else 0
    for level in [times, times[1::2]][: 1 + coupled]:
        lower, upper, weights, start = columns(level)
        own = np.broadcast_arrays(
            np.maximum(lower, -NO_BARRIER), np.minimum(upper, NO_BARRIER), weights, level
        )
        rows.append(np.column_stack((*step_coefficients(asset, level), *own[:3])))
        if local:
            table = smile.tables(local, level, nodes, spread, coarse=level is not times)
            rows[-1] = np.hstack((rows[-1], table * np.diff(level, prepend=0.0)[:, None]))
        starts.append(start)
    factors = 1 + process.stochastic + (terms.monitoring == MonitoringRule.BRIDGED_PEAK)
    terms = terms._replace(nodes=nodes, spread=spread)
    deviations, moments = np.array([spread]), tails.upper_moments(asset, expiry)
    return Script(
        "SteppedPath",
        terms._replace(factors=factors, start=starts[0], coarse_start=starts[-1]),
        times,
        unit,
        replace(risks, deviations=deviations, moments=risks.moments or moments),
        Control(unit, Tails(np.array([unit]), deviations, moments=moments), linear=True),
        np.vstack(rows),
        sharpness=(unit if risks.gate else risks.jump) * (1 + abs(shift)) / deviations[0],
        bias_order=int(coupled),
        noisy=coupled,
    )


def _longest_pair(problem: Problem, asset: Asset) -> float:
    """The longest double step whose difference from two single ones shows their bias."""
    contract, longest = problem.contract, longest_step(asset)
    if isinstance(contract, Occupation):
        longest = min(longest, 1 / contract.rate)
    if isinstance(contract, ContinuousBarrier | Occupation):  # a step must not span the corridor
        corridor = asset.log_ratio(contract.upper) - asset.log_ratio(contract.lower)
        share = corridor / (2 * tails.deviation(asset, contract.expiry))
        longest = min(longest, contract.expiry * min(share, 1.0) ** 2)
    return longest


def _contract(
    problem: Problem, asset: Asset, terms: PathTerms
) -> tuple[PathTerms, _Columns, float, Tails]:
    option, expiry = problem.contract, problem.contract.expiry
    forward, discount = asset.forward(expiry), problem.discount(expiry)
    if isinstance(option, European | DiscreteBarrier | ContinuousBarrier | Occupation):
        payoff, rebate = option.payoff, getattr(option, "rebate", 0.0) * largest_discount(problem)
        exposure = discount * abs(payoff.asset) * forward
        unit = max(exposure, discount * abs(payoff.cash), rebate) or 1.0
        gate = Payoff(payoff.sign, discount * payoff.strike, payoff.asset, discount * payoff.cash)
        risks = Tails(
            np.array([exposure]),
            np.zeros(1),
            discount * payoff.jump + rebate,
            discount * abs(payoff.asset) * payoff.strike if payoff.sign < 0 else math.inf,
            None if isinstance(option, European) else gate,
        )
        terms = terms._replace(payout=payout(payoff, forward, discount, unit))
        return *_levels(problem, asset, terms, unit), unit, risks

    top = float(asset.forwards(np.append(0.0, piece_ends([asset.carry], expiry))).max())
    if isinstance(option, Extreme):
        size, side = max(top, option.level, abs(option.cash)), option.side
        terms = terms._replace(
            payout=Payout(side, option.level / size, side, -side * option.level / size),
            monitoring=MonitoringRule.BRIDGED_PEAK
            if option.times is None
            else MonitoringRule.DATED_PEAK,
            direction=side,
            tally_shift=math.log(asset.spot / size),
            cash=option.cash / size,
            asset=option.asset * forward / size,
        )
        ceiling = option.level if side < 0 and not option.asset else math.inf
        risks = Tails(
            np.array([discount * top]),
            np.zeros(1),
            ceiling=discount * ceiling,
            moments=tails.peak_moments(asset, expiry) if side > 0 else None,
        )

        def watched(times: Array) -> tuple[float, float, Array, float]:
            counted = np.isin(times, times if option.times is None else option.times)
            return 0.0, 0.0, counted.astype(float), -NO_BARRIER

        return terms, watched, discount * size, risks
    if not isinstance(option, Average):
        raise TypeError(f"no simulation of {option.product} under {problem.model}")

    behind, strike = 1 - option.future_weight, option.strike or 0.0
    past = behind * math.exp(option.past / behind) if option.geometric and behind else option.past
    size, sign = max(top, strike, past), -option.sign if option.strike is None else option.sign
    terms = terms._replace(
        payout=Payout(sign, strike / size, sign, -sign * strike / size),
        monitoring=MonitoringRule.GEOMETRIC if option.geometric else MonitoringRule.ARITHMETIC,
        tally_shift=option.past + option.future_weight * math.log(asset.spot) - math.log(size),
        floating=(option.strike is None) * forward / size,
    )

    def averaged(times: Array) -> tuple[float, float, Array, float]:
        if option.times is None:
            weights = trapezoid(times) / expiry
        else:
            weights = np.bincount(
                1 + np.searchsorted(times, option.times), minlength=len(times) + 1
            ) / len(option.times)
        weights = weights * option.future_weight
        start = 0.0 if option.geometric else (option.past + weights[0] * asset.spot) / size
        return math.log(asset.spot / size), 0.0, weights[1:], start

    ceiling = strike if sign < 0 and option.strike is not None else math.inf
    exposure = discount * (top + past * option.geometric)
    return (
        terms,
        averaged,
        discount * size,
        Tails(np.array([exposure]), np.zeros(1), ceiling=discount * ceiling),
    )


def _levels(
    problem: Problem, asset: Asset, terms: PathTerms, unit: float
) -> tuple[PathTerms, _Columns]:
    option = problem.contract
    if isinstance(option, Occupation):
        low, high = asset.log_ratio(option.lower), asset.log_ratio(option.upper)

        def occupied(times: Array) -> tuple[float, float, Array, float]:
            weights = option.rate * trapezoid(times)
            return low, high, weights[1:], weights[0] * np.heaviside(max(low, -high), 0.5)

        return terms._replace(monitoring=MonitoringRule.OCCUPATION, direction=-1), occupied
    if not isinstance(option, DiscreteBarrier | ContinuousBarrier):
        return terms, lambda times: (-math.inf, math.inf, 0.0, 0.0)

    def barred(times: Array) -> tuple[Array | float, Array | float, Array, float]:
        rebate = option.rebate / unit
        if isinstance(option, ContinuousBarrier):
            rebates = rebate * problem.discounts(times - np.diff(times, prepend=0.0) / 2)
            return asset.log_ratio(option.lower), asset.log_ratio(option.upper), rebates, 0.0
        (lower, upper), at = (
            np.full((2, len(times)), [[-np.inf], [np.inf]]),
            np.searchsorted(times, option.times),
        )
        np.maximum.at(lower, at, asset.log_ratios(option.lower))
        np.minimum.at(upper, at, asset.log_ratios(option.upper))
        return lower, upper, rebate * problem.discounts(times), 0.0

    return terms._replace(
        monitoring=MonitoringRule.BRIDGED
        if isinstance(option, ContinuousBarrier)
        else MonitoringRule.DATED,
        knock_in=option.knock_in,
        cash=option.rebate * problem.discount(option.expiry) / unit,
    ), barred
