"""Quadrature weights for lines of values, of which each node uses one."""

from __future__ import annotations

import numpy as np
from numpy.polynomial.polynomial import polyval
from numpy.typing import NDArray

from pathprice.pricing.numerics.arrays import Array
from pathprice.pricing.numerics.weights import (
    NEWTON_STEPS,
    OFFSETS,
    ROOT_BASIS,
    ROOT_OFFSETS,
    WEIGHTS,
)


def crossing_weights(values: Array, used: NDArray[np.intp], low: float, high: float) -> Array:
    """Gives each variant's weights in an integral from `low` to `high`, which are in cells.

    `values` has the shape (variants, lines, nodes), and `used` says which one each node uses.
    Where that changes, the two variants' lines are cut at the point where they cross.
    """
    _, lines, nodes = values.shape
    low, high = (
        min(max(end, -OFFSETS[-1] - 1.0), nodes + OFFSETS[-1] + 1.0) for end in (low, high)
    )
    first, last = (min(max(int(end), 0), nodes - 1) for end in (low - 1, high + 2))
    line, cell = np.nonzero(np.diff(used[:, first : last + 1]))
    cell += first
    before, after = used[line, cell], used[line, cell + 1]
    around = line, np.clip(cell + ROOT_OFFSETS[:, None], 0, nodes - 1)
    places = np.clip(cell + _root(values[after, *around] - values[before, *around]), low, high)

    # Each entry starts one variant's integral at a place, or with the sign -1 ends it there.
    every, ones = np.arange(lines), np.ones(lines)
    variants = np.concatenate((used[:, first], after, before, used[:, last]))
    line = np.concatenate((every, line, line, every))
    places = np.concatenate((low * ones, places, places, high * ones))
    signs = np.repeat([1.0, -1.0], len(places) // 2)
    cell = np.floor(places).astype(np.intp)
    margin = 2 * len(OFFSETS)
    rises = np.zeros((len(values), lines, nodes + 2 * margin))
    weights = polyval(places - cell - 0.5, WEIGHTS.T)
    stencils = margin + cell + np.append(OFFSETS, OFFSETS[-1] + 1)[:, None]
    np.add.at(
        rises, (variants, line, stencils), signs * np.diff(weights, axis=0, prepend=0.0, append=1.0)
    )
    # Rounding in these sums must not reach far nodes, where an unused line may be huge.
    totals = rises.cumsum(axis=-1)[..., margin:-margin]
    return np.where(np.abs(totals - np.round(totals)) < 1e-14, np.round(totals), totals)


def _root(gains: Array) -> Array:
    """Finds where each column of values at ROOT_OFFSETS passes 0, between offsets 0 and 1."""
    coefficients, at_0 = ROOT_BASIS @ gains, -ROOT_OFFSETS[0]
    slopes = coefficients[1:] * np.arange(1, len(coefficients))[:, None]
    with np.errstate(all="ignore"):
        root = gains[at_0] / (gains[at_0] - gains[at_0 + 1])
        for _ in range(NEWTON_STEPS):
            root = np.fmin(np.fmax(root, 0.0), 1.0)
            root -= polyval(root, coefficients, tensor=False) / polyval(root, slopes, tensor=False)
    return np.asarray(np.fmin(np.fmax(root, 0.0), 1.0))
