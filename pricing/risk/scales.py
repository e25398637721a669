"""Over how much of each factor a price changes its shape."""

from __future__ import annotations

import math

import numpy as np

from pathprice.pricing.market.curves import piece_ends
from pathprice.pricing.numerics.arrays import Array
from pathprice.pricing.payoff.contracts import American, Average, DiscreteBarrier
from pathprice.pricing.payoff.distances import level_distances
from pathprice.pricing.payoff.note import Note
from pathprice.pricing.payoff.program import Program
from pathprice.pricing.processes import tails
from pathprice.pricing.processes.dynamics import Asset, Normal
from pathprice.pricing.processes.short_rate import ShortRate
from pathprice.pricing.requests.problem import Problem

STILL = 1e-3  # the scale of a price in which nothing is random
DEAD = 8.0  # a transform is below exp(-DEAD) from 4 / the deviation on, if the law is normal
SHARPEST = 30.0  # the most that a law's peak is taken to be narrower than the law
MOST_DATES = 16


def deviation(asset: Asset | Normal | ShortRate, time: float) -> float:
    """Gives the deviation of the log price, a normal price or the rate.

    It is 0 if that does not move.
    """
    if isinstance(asset, Asset):
        size = tails.deviation(asset, time) if time else 0.0
    else:
        total = asset.variance(time) if isinstance(asset, ShortRate) else asset.variance.total(time)
        size = math.sqrt(max(total, 0.0))
    return size if size > 1e-30 else 0.0


def sharpness(asset: Asset | Normal | ShortRate, time: float) -> float:
    """Tells how much narrower the law's peak is than its deviation."""
    if not (isinstance(asset, Asset) and (size := deviation(asset, time))):
        return 1.0
    ratios = np.geomspace(1.0, SHARPEST, 19)
    alive = asset.cumulant(0.5 + 4.01j / size * ratios, time).real > -DEAD
    return float(ratios[alive].max(initial=1.0))


def spot_scale(problem: Problem, index: int) -> float:
    """Gives the move of the spot over which the price changes shape, in the unit of `deviation`.

    Each date's kink has that date's deviation, unless its level is far away.
    """
    asset, (times, distances) = problem.assets[index], _dates(problem, index)
    first = np.unique(np.append(np.arange(len(times))[:MOST_DATES], distances.argmin()))
    widths = [deviation(asset, time) / sharpness(asset, time) for time in times[first].tolist()]
    scales = np.maximum(widths, distances[first] / 4)
    return float(scales[scales > 0].min()) if scales.any() else 0.0


def time_scale(problem: Problem) -> float:
    """Gives the years over which the price changes shape.

    Diffusion takes the square of a distance to cover it.
    """
    scale = expiry = problem.contract.expiry
    for index, asset in enumerate(problem.assets):
        times, distances = _dates(problem, index)
        gaps = expiry * np.minimum(distances / 4 / (deviation(asset, expiry) or math.inf), 1) ** 2
        scale = min(scale, float(np.maximum(times, gaps).min()))
    return scale


def first_event(problem: Problem) -> float:
    """Gives the first time at which the contract, a curve or a dividend does anything."""
    contract, curves = problem.contract, [problem.rate]
    for asset in problem.assets:
        names = ("carry", "variance", "volatility", "pieces") * (not isinstance(asset, ShortRate))
        curves += [getattr(asset, name) for name in names if hasattr(asset, name)]
    dated = [getattr(contract, name, None) for name in ("times", "watches")]
    dated.append(problem.dividends.times if problem.dividends else None)
    times = np.hstack([piece_ends(curves, contract.expiry), *(t for t in dated if t is not None)])
    return float(times[times > 0].min(initial=contract.expiry))


def has_early_exercise(problem: Problem) -> bool:
    contract = problem.contract
    if isinstance(contract, Program):
        return contract.has_choices
    return contract.product.endswith(("american", "bermudan"))


def may_turn_today(problem: Problem) -> bool:
    """Tells whether exercise, or a script's event, may put a kink anywhere in today's price."""
    contract = problem.contract
    if contract.product.endswith("american") or getattr(contract, "sees_today", False):
        return True
    return has_early_exercise(problem) and 0 in getattr(contract, "times", ())


def _dates(problem: Problem, index: int) -> tuple[Array, Array]:
    """Gives the times to come at which the value has a kink or a jump, and the spot's distances."""
    contract, asset = problem.contract, problem.assets[index]
    own = getattr(contract, "times", None)
    times = np.empty(0) if own is None else own
    distances = np.zeros(len(times))
    if isinstance(contract, Average):
        times = np.array([contract.expiry / 2 if own is None else own.mean()])
        return times * contract.future_weight**2, np.zeros(1)
    if isinstance(contract, Program):
        times, distances = level_distances(contract, problem.spots, index, MOST_DATES)
    elif isinstance(contract, DiscreteBarrier):
        levels = asset.log_ratios(np.array([contract.lower, contract.upper]))
        distances = np.abs(levels - asset.carry.totals(times)).min(axis=0)
    elif isinstance(contract, Note) and len(contract.watches):
        level = asset.log_ratio(contract.level * contract.initial[index])
        distances = np.append(np.abs(level - asset.carry.totals(contract.watches)), distances)
        times = np.append(contract.watches, times)
    if problem.dividends and isinstance(contract, American) | (own is None):
        times = np.append(times, problem.dividends.times)
        distances = np.append(distances, np.zeros(len(problem.dividends.times)))
    later = times > 0
    last = 0.0
    if isinstance(contract, American) and not problem.dividends and contract.payoff.strike:
        ends = np.append(0.0, piece_ends([asset.carry], contract.expiry))
        gaps = asset.log_ratio(contract.payoff.strike) - asset.carry.totals(ends)
        last = max(gaps.min(), -gaps.max(), 0.0)  # from the forward's path to the strike
    return np.append(times[later], contract.expiry), np.append(distances[later], last)
