"""Local variance as the kernels look it up: a table for each step, read by linear interpolation."""

from __future__ import annotations

import math
from collections.abc import Sequence

import numpy as np

from pathprice.pricing.numerics.arrays import Array
from pathprice.pricing.processes.smile import Local

MOST_ENTRIES = 2**21
LARGEST_BEND = 0.1  # keeps the moments of a step finite, however steep the smile


def table_nodes(assets: Sequence[Local], tables: int, steps: int) -> int:
    """Gives an odd number of nodes, at which interpolation errs no more than the time step.

    A surface with many strikes gets more, or the two errors could cancel in the measured bias.
    """
    strikes = max(len((asset.smiles.repair or asset.smiles).logs) for asset in assets)
    wanted = max(math.ceil(4 * math.sqrt(steps)), 32, 3 * strikes - 30)
    return 1 + 4 * min(wanted, max(MOST_ENTRIES // (4 * tables), 4))


def nodes_of(count: int, spread: float) -> Array:
    """Gives the log price at each node of a table."""
    places = np.linspace(-1 + 1e-6, 1 - 1e-6, count)
    return np.asarray(spread * places / (1 - np.abs(places)))


def tables(asset: Local, times: Array, nodes: int, spread: float, *, bends: bool) -> Array:
    """Gives each step's variance, and with `bends` the factor of its draw's square too.

    The shape is (steps, 1 or 2, nodes). The local volatility is that of the middle of the step.
    """
    x, lengths = nodes_of(nodes, spread), np.diff(times, prepend=0.0)
    variances = asset.variances(x, asset.shapes(x), times - lengths / 2) * lengths[:, None]
    if not bends:
        return np.asarray(variances[:, None])
    # Platen's scheme of weak order 2 (Kloeden and Platen 1992, section 15.1) looks a step each way.
    here, centre = np.sqrt(variances), x + asset.carry.increments(times)[:, None] - variances / 2
    down, up = (_read(here, centre + side * here, spread) for side in (-1, 1))
    bend = np.clip((up - down) / 4, -LARGEST_BEND, LARGEST_BEND)
    return np.stack((np.square((down + 2 * here + up) / 4), bend), axis=1)


def coarsened(tables: Array) -> Array:
    """Keeps every second node only, so that the measured bias includes the interpolation's."""
    tables[..., 1::2] = (tables[..., :-1:2] + tables[..., 2::2]) / 2
    return tables


def _read(rows: Array, x: Array, spread: float) -> Array:
    """Interpolates each row of a table at that row's own log prices."""
    places = (x / (np.abs(x) + spread) + 1) * (rows.shape[1] - 1) / 2
    cells = np.minimum(places.astype(np.intp), rows.shape[1] - 2)
    left, right = (np.take_along_axis(rows, cells + k, axis=1) for k in (0, 1))
    return np.asarray(left + (places - cells) * (right - left))
