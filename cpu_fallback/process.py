"""Stochastic variance and jumps in NumPy: the twin of pricing/compute/kernels/process.h."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr

from pathprice.cpu_fallback.draws import inverse_normal, uniform
from pathprice.pricing.compute.simulation import Words
from pathprice.pricing.compute.terms import Process
from pathprice.pricing.methods.monte_carlo.process import StepCoefficients
from pathprice.pricing.numerics.arrays import Array


class DrawnJumps(NamedTuple):
    """Each is (jumps, paths)."""

    times: Array
    sizes: Array
    rises: Array

    @classmethod
    def of(cls, process: Process, words: Words, side: int) -> DrawnJumps:
        times = np.cumsum(-process.gap * np.log(uniform(words[:, 0])), axis=0)
        rises = -process.rise * np.log(uniform(words[:, 2]))
        if process.up_mean or process.down_mean:
            low, high = uniform(words[:, 1]), uniform(~words[:, 1])
            up = -process.up_mean * np.log(low / max(process.up_share, 1e-300))
            down = process.down_mean * np.log(high / np.maximum(1 - process.up_share, high))
            sizes = np.where(low < process.up_share, up, down)
        else:
            sizes = process.mean + side * process.deviation * inverse_normal(words[:, 1])
        return cls(times, sizes + process.rise_loading * rises, rises)

    def by_step(self, amounts: Array, ends: Array) -> Array:
        """What the jumps before each end add to those before the last; (steps, paths)."""
        totals = np.zeros((len(ends) + 1, self.times.shape[1]))
        steps = np.searchsorted(ends, self.times, side="right")
        np.add.at(totals, (steps, np.arange(totals.shape[1])), amounts)
        return totals[:-1]


def move_variance(stride: StepCoefficients, z: Array, v: Array) -> tuple[Array, Array]:
    """The next variance, and the part of the log return that goes with it."""
    loading, mean = stride.loading, np.maximum(v * stride.decay + stride.inflow, 1e-14)
    psi = np.minimum((v * stride.spread + stride.base_spread) / mean**2, 1e15)

    mild = np.minimum(psi, 1.5)
    square = mean * mild / (2 + np.sqrt(4 - 2 * mild))
    linear, narrowed = np.sqrt(square * (mean - square)), 1 - 2 * loading * square
    change = 2 * linear * z + square * (z * z - 1)
    correction = 2 * (loading * linear) ** 2 / narrowed - loading * square - np.log(narrowed) / 2

    if (wild := psi > 1.5).any():
        odds, some = (psi[wild] + 1) / 2, mean[wild]
        change[wild] = np.maximum(-np.log(odds) - log_ndtr(-z[wild]), 0.0) * some * odds - some
        correction[wild] = np.log1p(loading * some / (1 - loading * some * odds)) - loading * some
    return np.maximum(mean + change, 0.0), loading * change - correction


def local_variance(table: Array, spread: float, x: Array) -> Array:
    places = np.clip((x / (np.abs(x) + spread) + 1) * (len(table) - 1) / 2, 0, len(table) - 1.01)
    return np.asarray(np.interp(places, np.arange(len(table)), table))
