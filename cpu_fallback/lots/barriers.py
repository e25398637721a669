"""Dated knock-outs in NumPy: the twin of pricing/compute/kernels/barriers.h.

It rolls every node back, where the kernel passes over those that no path reaches.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.special import ndtr

from pathprice.pricing.compute.lots import Lot
from pathprice.pricing.methods.convolution.barriers import CUT_REACH, TAP_REACH
from pathprice.pricing.numerics.arrays import Array


def knock_outs(lot: Lot) -> Array:
    return np.array([[_knock_out(row, lot.shared) for row in lot.inputs.T.tolist()]])


def _knock_out(row: list[float], shared: Array) -> float:
    count, place, stride, _, _, first, h, nodes, _, lower_node, upper_node = row[:11]
    lower, upper, paid_from, paid_to, shares, cash, untouched, rebate = row[11:]
    steps = shared[int(place) :].reshape(-1, 3)[int(stride) * np.arange(int(count))].tolist()
    numbers, offsets = np.arange(nodes), np.arange(-CUT_REACH, CUT_REACH + 1)
    x, cuts = first + h * numbers, shared[: len(offsets)]
    weights = np.subtract(
        *(np.interp(numbers - node, offsets, cuts, 0.0, 1.0) for node in (lower_node, upper_node))
    )
    mean, deviation, discount = steps[-1]

    def between(centre: Array, low: float, high: float) -> Array:
        return np.asarray(ndtr((centre - low) / deviation) - ndtr((centre - high) / deviation))

    centre, square = x + mean, deviation**2
    values = shares * np.exp(centre + square / 2) * between(centre + square, paid_from, paid_to)
    values += cash * between(centre, paid_from, paid_to) + rebate
    values += (untouched - rebate) * between(centre, lower, upper)
    excess = (discount * values - rebate) * weights
    for mean, deviation, discount in steps[-2:0:-1]:
        half = int((TAP_REACH * deviation + abs(mean)) / h) + 1
        taps = discount * _masses(h * np.arange(-half, half + 1) - mean, deviation, h)
        excess = (np.correlate(np.pad(excess, half) + rebate, taps) - rebate) * weights
    mean, deviation, discount = steps[0]
    return float(discount * (_masses(x - mean, deviation, h) @ excess + rebate))


def _masses(gaps: Array, deviation: float, h: float) -> Array:
    return np.exp(-np.square(gaps / deviation) / 2) * (h / deviation / math.sqrt(2 * math.pi))
