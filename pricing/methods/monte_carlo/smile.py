"""Local variance as the kernels look it up: a table for each step, read by linear interpolation."""

from __future__ import annotations

import math

import numpy as np

from pathprice.pricing.numerics.arrays import Array
from pathprice.pricing.processes.smile import Local

MOST_ENTRIES = 2**21


def table_nodes(tables: int, steps: int) -> int:
    """Gives an odd number of nodes, at which interpolation errs no more than the time step."""
    return 1 + 4 * min(
        max(math.ceil(4 * math.sqrt(steps)), 32), max(MOST_ENTRIES // (4 * tables), 4)
    )


def tables(asset: Local, times: Array, nodes: int, spread: float, *, coarse: bool) -> Array:
    """Gives the variance a year in the middle of each step; shape (steps, nodes).

    A `coarse` table knows every second node only, so the bias includes the interpolation.
    """
    places = np.linspace(-1 + 1e-6, 1 - 1e-6, nodes)
    x = spread * places / (1 - np.abs(places))
    shapes, middles = asset.shapes(x), times - np.diff(times, prepend=0.0) / 2
    found = asset.variances(x, shapes, middles)
    if coarse:
        found[:, 1::2] = (found[:, :-1:2] + found[:, 2::2]) / 2
    return found
