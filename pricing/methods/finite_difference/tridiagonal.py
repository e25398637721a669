"""Tridiagonal matrices, as three rows: each node's weights on the one before, itself and the next."""

from __future__ import annotations

import numpy as np
from scipy.linalg.lapack import dgtsv

from pricing.arrays import Array, Mask

MOST_POLICIES = 200


def apply(bands: Array, values: Array) -> Array:
    """The product, along the values' last axis."""
    result: Array = bands[1] * values
    result[..., 1:] += bands[0][..., 1:] * values[..., :-1]
    result[..., :-1] += bands[2][..., :-1] * values[..., 1:]
    return result


def solve(bands: Array, known: Array) -> Array:
    """Several lines are solved as one long system; nothing links a line's end to the next."""
    below, middle, above = bands.reshape(3, -1)
    return np.asarray(dgtsv(below[1:], middle, above[:-1], known.reshape(-1))[3]).reshape(
        known.shape
    )


def solve_above(
    bands: Array, known: Array, floor: Array, held: Mask, noise: float
) -> tuple[Array, Mask]:
    """Solves min(bands·u - known, u - floor) = 0 on each line, and says where u is on its floor.

    Policy iteration starts from `held` and assumes nothing of that set's shape, so it finds the two
    boundaries of negative rates too. Only the lines whose set has changed are solved again.
    """
    values, held = np.empty_like(known), held.copy()
    lines: slice | Mask = slice(None)
    for _ in range(MOST_POLICIES):
        matrix, right, low, on_floor = bands[:, lines], known[lines], floor[lines], held[lines]
        rows = matrix * ~on_floor
        rows[1] += on_floor
        values[lines] = found = solve(rows, np.where(on_floor, low, right))
        better = np.where(on_floor, apply(matrix, found) > right, low - found > noise)
        changed = np.zeros(len(known), dtype=bool)
        changed[lines] = (better != on_floor).any(axis=1)
        if not changed.any():
            break
        held[lines], lines = better, changed
    return values, held
