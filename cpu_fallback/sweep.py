"""Tridiagonal systems in NumPy and LAPACK: the twin of native/sweep.h."""

from __future__ import annotations

import numpy as np
from scipy.linalg.lapack import dgtsv

from pathprice.pricing.numerics.arrays import Array, Mask
from pathprice.pricing.numerics.tridiagonal import Floor, History, March, Plane, apply, transposed

MOST_POLICIES = 200


def solve(bands: Array, known: Array) -> Array:
    """Solves a tridiagonal system on each line.

    The lines go as one long system, in which nothing links a line's end to the next.
    """
    below, middle, above = bands.reshape(3, -1)
    return np.asarray(dgtsv(below[1:], middle, above[:-1], known.reshape(-1))[3]).reshape(
        known.shape
    )


def solve_above(bands: Array, known: Array, floor: Floor) -> Array:
    """Solves a tridiagonal system whose solution may not fall below a floor.

    Policy iteration. It assumes nothing of the shape of the set on the floor, so it finds the two
    boundaries of negative rates too. Only lines whose set has changed are solved again.
    """
    values = np.empty_like(known)
    lines: slice | Mask = slice(None)
    for _ in range(MOST_POLICIES):
        matrix, right = bands[:, lines], known[lines]
        low, held = floor.values[lines], floor.held[lines]
        rows = matrix * ~held
        rows[1] += held
        values[lines] = found = solve(rows, np.where(held, low, right))
        better = np.where(held, apply(matrix, found) > right, low - found > floor.noise)
        changed = np.zeros(len(known), dtype=bool)
        changed[lines] = (better != held).any(axis=1)
        if not changed.any():
            break
        floor.held[lines], lines = better, changed
    return values


def march(steps: March, values: Array, floor: Floor | None, history: History | None) -> None:
    """Takes many Crank-Nicolson steps. It is the twin of native/march.h."""
    for k, (explicit, implicit) in enumerate(zip(steps.explicit, steps.implicit, strict=True)):
        generator = steps.generators[k % len(steps.generators)]
        known, bands = values + explicit * apply(generator, values), _bands(generator, implicit)
        bands = bands.repeat(len(values), axis=1)
        values[:] = solve_above(bands, known, floor) if floor else solve(bands, known)
        if history:
            history.values[k] = values
        if history and floor and history.held is not None:
            history.held[k] = floor.held[0]


def march_forward(steps: March, densities: Array, absorption: Array | None) -> Array:
    middles = np.empty((len(steps.explicit), *densities.shape))
    for k in reversed(range(len(middles))):
        generator = transposed(steps.generators[k % len(steps.generators)])
        bands = _bands(generator, steps.implicit[k])
        bands[1] += 0.0 if absorption is None else absorption[k]
        middles[k] = solve(bands.repeat(len(densities), axis=1), densities)
        densities[:] = middles[k] + steps.explicit[k] * apply(generator, middles[k])
    return middles


def _bands(generator: Array, length: float) -> Array:
    """Gives 1 - length·generator, for one line."""
    bands = -length * generator[:, None]
    bands[1] += 1
    return bands


class NumpyStages:
    """Takes the stages of an ADI step in NumPy. It is the twin of native/plane.h."""

    def __init__(self, plane: Plane) -> None:
        self.plane = plane

    def generate(self, values: Array, weight: float) -> Array:
        plane = self.plane
        implicit = apply(plane.along_x, values) + plane.along_v @ values
        return np.asarray(plane.mixed @ apply(plane.first, values) + weight * implicit)

    def relax(self, change: Array, values: Array, weight: float, step: float) -> Array:
        plane, bands = self.plane, -weight * self.plane.along_x
        bands[1] += 1
        inverse = np.linalg.inv(np.eye(len(values)) - weight * plane.along_v)
        known = inverse @ (change + step * plane.support) - step * plane.support
        if not (floor := plane.floor):
            return solve(bands, known)
        change = solve_above(bands, known, Floor(floor.values - values, floor.held, floor.noise))
        plane.support[:] = floor.held * (apply(bands, change) - known) / step
        return change
