"""The NumPy back end."""

from __future__ import annotations

from typing import Any

import numpy as np

from pathprice.cpu_fallback.adjoint import swept_sums
from pathprice.cpu_fallback.interpreter import samples
from pathprice.cpu_fallback.lots import americans, barriers, black, boundary
from pathprice.cpu_fallback.stepper import NumpyStepper
from pathprice.cpu_fallback.sweep import NumpyStages, march, march_forward, solve, solve_above
from pathprice.pricing.compute.lots import Kernel, Lot
from pathprice.pricing.compute.paths import PairwiseSum, block_size
from pathprice.pricing.compute.simulation import GROUPS, Simulation
from pathprice.pricing.numerics.arrays import Array
from pathprice.pricing.numerics.tridiagonal import Floor, History, March, Plane, Stages

BLOCK_PATH_STEPS = 1 << 19
MOST_BLOCK_PATHS = 128 * GROUPS  # so that the registers stay in the cache
_TWINS = {
    Kernel.BLACK: black.prices,
    Kernel.INVERSION: black.volatilities,
    Kernel.AMERICANS: americans.americans,
    Kernel.BARRIERS: barriers.knock_outs,
    Kernel.BOUNDARIES: boundary.boundaries,
}


class NumpyBackend:
    name = "numpy"
    xp: Any = np
    fft: Any = np.fft
    path_steps_per_call, least_paths = 1 << 19, 0
    lot_work_per_call, lot_rows, lot_threads = 2e6, 2**14, 1

    def __init__(self, threads: int = 1) -> None:
        self.threads = threads

    def to_host(self, values: Array) -> Array:
        return values

    def stepper(self, shape: tuple[int, ...]) -> NumpyStepper:
        return NumpyStepper(shape, self.threads)

    def sweep(self, bands: Array, known: Array, floor: Floor | None = None) -> Array:
        return solve_above(bands, known, floor) if floor else solve(bands, known)

    def march(
        self, steps: March, values: Array, floor: Floor | None, history: History | None = None
    ) -> None:
        march(steps, values, floor, history)

    def march_forward(self, steps: March, densities: Array, absorption: Array | None) -> Array:
        return march_forward(steps, densities, absorption)

    def stages(self, plane: Plane) -> Stages:
        return NumpyStages(plane)

    def run_lot(self, lot: Lot) -> Array:
        return _TWINS[lot.kernel](lot)

    def record(self, simulation: Simulation, count: int) -> Array:
        records, block = np.empty((simulation.records, count)), _block(simulation)
        for start in range(0, count, block):
            samples(simulation, start, min(block, count - start), records[:, start : start + block])
        return records

    def simulate(self, simulation: Simulation, first: int, count: int) -> Array:
        block, sums = _block(simulation), PairwiseSum()
        for start in range(first, first + count, block):
            sums.add(_block_sums(simulation, start, min(block, first + count - start)))
        return sums.total


def _block(simulation: Simulation) -> int:
    return min(block_size(BLOCK_PATH_STEPS // simulation.cost, 8 * GROUPS), MOST_BLOCK_PATHS)


def _block_sums(simulation: Simulation, first: int, count: int) -> Array:
    if simulation.layout.sweep:
        return swept_sums(simulation, first, count)
    y, c, d, *members = samples(simulation, first, count, np.empty((0, count)))
    moments = np.zeros((simulation.sums, count + -count % GROUPS))
    moments[:, :count] = y, y * y, c, c * c, y * c, d, d * d, y != 0, *members
    sums: Array = moments.reshape(simulation.sums, -1, GROUPS).sum(axis=1)
    return sums
