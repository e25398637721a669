"""The NumPy back end."""

from __future__ import annotations

from typing import Any

import numpy as np

from cpu_fallback.draws import normals
from cpu_fallback.payoffs import sample
from cpu_fallback.stepper import NumpyStepper
from cpu_fallback.sweep import solve, solve_above
from pricing.arrays import Array
from pricing.methods.monte_carlo.simulation import GROUPS, MOMENTS, Simulation
from pricing.tridiagonal import Floor

BLOCK_PATH_STEPS = 1 << 15  # a block's arrays stay in the cache


class NumpyBackend:
    name = "numpy"
    xp: Any = np
    path_steps_per_call = 1 << 19

    def __init__(self, threads: int = 1) -> None:
        self.threads = threads

    def to_host(self, values: Array) -> Array:
        return values

    def stepper(self, shape: tuple[int, ...]) -> NumpyStepper:
        return NumpyStepper(shape, self.threads)

    def sweep(self, bands: Array, known: Array, floor: Floor | None = None) -> Array:
        return solve_above(bands, known, floor) if floor else solve(bands, known)

    def simulate(self, simulation: Simulation, first: int, count: int) -> Array:
        block = GROUPS * max(BLOCK_PATH_STEPS // (GROUPS * len(simulation.walk)), 8)
        sums = np.zeros((MOMENTS, GROUPS))
        for start in range(first, first + count, block):
            sums += _block_sums(simulation, start, min(block, first + count - start))
        return sums


def _block_sums(simulation: Simulation, first: int, count: int) -> Array:
    draws: Array = normals(simulation, first, count).astype(simulation.dtype, copy=False)
    sides = [sample(simulation, side * draws) for side in (1, -1)[: simulation.sides]]
    y, c, d = np.array(sides, dtype=np.float64).mean(axis=0)
    moments = np.zeros((MOMENTS, count + -count % GROUPS))
    moments[:, :count] = y, y * y, c, c * c, y * c, d, d * d, y != 0
    sums: Array = moments.reshape(MOMENTS, -1, GROUPS).sum(axis=1)
    return sums
