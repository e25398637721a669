"""The tables of the kernels' process.h: a model's jumps, and its coefficients over each step."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np
from scipy.special import exprel, pdtrc

from pathprice.pricing.compute.code import Process
from pathprice.pricing.market.curves import ZERO
from pathprice.pricing.numerics.arrays import Array
from pathprice.pricing.processes.dynamics import Asset
from pathprice.pricing.processes.jumps import NO_JUMPS, ExponentialJumps, NormalJumps
from pathprice.pricing.processes.stochastic_volatility import StochasticVolatility

MAX_JUMPS = 128
MORE_JUMPS = 1e-11  # the chance left to a path's having more jumps than are drawn
LEAST_XI = 1e-10  # the step divides by it, and no price can tell it from 0


class StepCoefficients(NamedTuple):
    """One entry a step. With stochastic variance v, the next has the mean `decay`·v + `inflow` and
    the variance `spread`·v + `base_spread`, and the log price moves by `loading` times its
    surprise. The two's sum times `whole` is the step's variance, and times `own` the price's part.
    """

    scale: Array
    """Takes a Brownian increment to a standard normal."""
    middle: Array
    end: Array
    drift: Array
    variance: Array
    decay: Array
    inflow: Array
    spread: Array
    base_spread: Array
    loading: Array
    own: Array
    whole: Array


def jump_count(asset: Asset, expiry: float) -> int | None:
    """Gives how many jumps to draw for each path, or None if they are too many to draw."""
    jumps = getattr(asset, "jumps", NO_JUMPS)
    if not isinstance(jumps, NormalJumps | ExponentialJumps):
        return None
    # With the share for numéraire, jumps up come more often.
    most = max(jumps.intensity, jumps.intensity - asset.drift(1.0)) * expiry
    count = int(np.count_nonzero(pdtrc(np.arange(MAX_JUMPS + 1), most) > MORE_JUMPS))
    return count if count <= MAX_JUMPS else None


def process_of(asset: Asset) -> Process:
    jumps, process = getattr(asset, "jumps", NO_JUMPS), Process()
    if isinstance(jumps, NormalJumps) and jumps.intensity:
        process = Process(gap=1 / jumps.intensity, mean=jumps.mean, deviation=jumps.deviation)
    elif isinstance(jumps, ExponentialJumps) and jumps.intensity:
        process = Process(
            gap=1 / jumps.intensity,
            up_share=jumps.up / jumps.intensity,
            up_mean=1 / jumps.up_rate,
            down_mean=1 / jumps.down_rate,
        )
    if isinstance(asset, StochasticVolatility):
        return process._replace(
            stochastic=1, v0=asset.v0, rise=asset.variance_jump, rise_loading=asset.jump_correlation
        )
    return process


def longest_step(asset: Asset) -> float:
    """Keeps a step short beside the variance's pace, and its martingale correction finite."""
    if not isinstance(asset, StochasticVolatility):
        return math.inf
    return 0.5 / max(asset.kappa, asset.xi, 1e-9)


def step_coefficients(asset: Asset, times: Array) -> StepCoefficients:
    lengths, none = np.diff(times, prepend=0.0), np.zeros(len(times))
    common = (
        1 / np.sqrt(np.maximum(lengths, 1e-30)),
        times - lengths / 2,
        times,
        asset.carry.increments(times) + asset.drift(1.0) * lengths,
        np.maximum(getattr(asset, "variance", ZERO).increments(times), 0.0),
    )
    if not isinstance(asset, StochasticVolatility):
        return StepCoefficients(*common, none, none, none, none, none, none, none)
    xi, rho = max(asset.xi, LEAST_XI), asset.rho
    decay, memory = np.exp(-asset.kappa * lengths), lengths * exprel(-asset.kappa * lengths)
    return StepCoefficients(
        *common,
        decay,
        inflow=asset.inflow * memory,
        spread=xi * xi * decay * memory,
        base_spread=xi * xi * asset.inflow * memory**2 / 2,
        loading=rho / xi * (1 + asset.kappa * lengths / 2) - rho * rho * lengths / 4,
        own=(1 - rho * rho) * lengths / 2,
        whole=lengths / 2,
    )
