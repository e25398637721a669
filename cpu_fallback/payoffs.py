"""What paths pay, in NumPy: the readable twin of pricing/compute/kernels/products.h.

Arrays are (dates, paths), in the simulation's precision.
"""

from __future__ import annotations

from typing import TypeAlias

import numpy as np

from pathprice.cpu_fallback.draws import brownian
from pathprice.pricing.compute.simulation import Simulation
from pathprice.pricing.compute.terms import (
    AverageTerms,
    BarrierTerms,
    BasketTerms,
    Payout,
    TerminalTerms,
)
from pathprice.pricing.numerics.arrays import Array

Sample: TypeAlias = tuple[Array, Array, Array]
"""Each path's payoff, control and bias."""


def sample(simulation: Simulation, draws: Array) -> Sample:
    terms, rows = simulation.terms, simulation.tables()[1].astype(draws.dtype)
    if isinstance(terms, BasketTerms):
        return _basket(terms, rows, draws)
    w = brownian(simulation, draws)
    if isinstance(terms, TerminalTerms):
        level = w[0] + float(terms.drift)
        level = level if terms.normal else np.exp(level)
        return _tilted((pays(terms.payout, level), level, np.zeros_like(level)), w[0], terms.tilt)
    if isinstance(terms, AverageTerms):
        return _average(AverageTerms(*map(float, terms)), rows, w)
    if not isinstance(terms, BarrierTerms):
        raise TypeError(f"a {simulation.product} has a module of its own")
    if simulation.product == "DatedBarrier":
        stays = ((rows[:, :1] < w) & (w < rows[:, 1:2])).astype(w.dtype)
        return _barrier(terms, w[-1], stays, rows[:, 2], np.zeros_like(rows[:, 2]))
    return _barrier(terms, w[-1], _bridge_stays(terms, rows, w), rows[:, 2], rows[:, 3])


def pays(payout: Payout, level: Array) -> Array:
    sign, strike, asset, cash = np.clip(payout, -1e30, 1e30).tolist()
    return np.where(sign * (level - strike) > 0, asset * level + cash, 0.0)


def _tilted(sample: Sample, statistic: Array, tilt: float) -> Sample:
    if not tilt:
        return sample
    weight = np.exp(-float(tilt) * statistic)
    return sample[0] * weight, sample[1] * weight, sample[2] * weight


def _weighted(weights: Array, values: Array) -> Array:
    """Not `@`: BLAS would start threads of its own beside the service's."""
    total: Array = np.einsum("...d,dp->...p", weights, values)
    return total


def _bridge_stays(terms: BarrierTerms, rows: Array, w: Array) -> Array:
    width, images, precision = float(terms.width), int(terms.images), rows[:, 1:2]
    to = np.clip(float(terms.side) * (w - rows[:, :1]), 0.0, width)
    start = np.vstack((np.full_like(to[0], terms.start), to[:-1]))
    stays = np.zeros_like(w)
    with np.errstate(over="ignore"):  # with no variance an exponent may be minus infinity
        for shift in (k * width for k in range(-images, images + 1)):
            stays += np.exp(-precision * (shift * (to - start + shift)))
            stays -= np.exp(-precision * ((start + shift) * (to + shift)))
    return np.where((to > 0) & (to < width), stays, 0.0)


def _barrier(terms: BarrierTerms, w: Array, stays: Array, rebates: Array, biases: Array) -> Sample:
    alive = np.cumprod(np.vstack((np.ones_like(w), stays)), axis=0)
    reached, alive = -np.diff(alive, axis=0), alive[-1]
    vanilla = pays(terms.payout, np.exp(w + float(terms.drift)))
    paid = (
        (1 - alive) * vanilla + alive * float(terms.unreached)
        if terms.knock_in
        else alive * vanilla
    )
    found = paid + _weighted(rebates, reached), vanilla, _weighted(biases, reached)
    return _tilted(found, w, terms.tilt)


def _average(terms: AverageTerms, rows: Array, w: Array) -> Sample:
    logs = w + rows[:, :1]
    fine, coarse = _weighted(rows[:, 1:3].T, logs if terms.geometric else np.exp(logs))
    fine, coarse = fine + terms.start, coarse + terms.coarse_start
    if terms.geometric:
        fine, coarse = terms.scale * np.exp(fine), terms.scale * np.exp(coarse)
    asset = terms.final * np.exp(w[-1] + terms.drift)
    control = terms.sign * (fine - asset - terms.strike)
    paid = np.maximum(control, 0.0)
    if terms.payoff_only:
        return paid, np.zeros_like(paid), np.zeros_like(paid)
    shadow = _weighted(rows[:, 3], w)
    if not terms.geometric:
        twin = terms.scale * np.exp(terms.control_start + shadow)
        control = np.maximum(terms.sign * (twin - asset - terms.control_strike), 0.0)
    bias = paid - np.maximum(terms.sign * (coarse - asset - terms.strike), 0.0)
    return _tilted((paid, control, bias), shadow, terms.tilt)


def _basket(terms: BasketTerms, rows: Array, draws: Array) -> Sample:
    w = _weighted(rows[:, 3:], draws)
    parts = rows[:, 1:2] * np.exp(w + rows[:, :1])
    control, extreme = parts.sum(axis=0), float(terms.extreme)
    paid = pays(terms.payout, extreme * (extreme * parts).max(axis=0) if extreme else control)
    shadow = _weighted(rows[:, 2], w)
    if terms.control_scale:
        twin = float(terms.control_scale) * np.exp(float(terms.control_start) + shadow)
        control = pays(terms.payout, twin)
    return _tilted((paid, control, np.zeros_like(paid)), shadow, terms.tilt)
