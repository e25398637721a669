"""The CuPy back end: fused simulations, and steppers for the path integral and the grid."""

from __future__ import annotations

from typing import Any

import numpy as np

from gpu_engines.launcher import Launcher
from gpu_engines.programs import THREADS, simulation_kernel, simulation_program, step_program
from gpu_engines.stepper import CupyStepper
from pricing.arrays import Array, DeviceArray
from pricing.methods.monte_carlo.simulation import GROUPS, MOMENTS, Simulation

BLOCKS_A_MULTIPROCESSOR = 8  # 2,048 threads: as many as one can hold


class CupyBackend:
    # Tens of milliseconds if a card does 1e10 a second: short beside a time limit, and long beside
    # the launch and the wait.
    path_steps_per_call = 1 << 28

    def __init__(self, cupy: Any, name: str, multiprocessors: int) -> None:
        self.xp, self.name = cupy, name
        self.most_blocks = BLOCKS_A_MULTIPROCESSOR * multiprocessors
        self.simulations = Launcher(cupy, simulation_program())
        self.steps = Launcher(cupy, step_program())
        self.uploaded: tuple[Simulation, list[DeviceArray]] | None = None

    def to_host(self, values: DeviceArray) -> Array:
        return np.asarray(values.get())

    def stepper(self, shape: tuple[int, ...]) -> CupyStepper:
        return CupyStepper(self.xp, self.steps, shape)

    def simulate(self, simulation: Simulation, first: int, count: int) -> Array:
        cupy, sobol = self.xp, simulation.sobol
        if self.uploaded is None or self.uploaded[0] is not simulation:
            words = None if sobol is None else cupy.asarray(sobol)
            self.uploaded = simulation, [*map(cupy.asarray, simulation.tables()), words]
        blocks = min(-(-count // THREADS), self.most_blocks)
        partials = cupy.empty((blocks, MOMENTS, GROUPS), dtype=np.float64)
        sums = cupy.empty((MOMENTS, GROUPS), dtype=np.float64)
        self.simulations.launch(
            simulation_kernel(
                simulation.product, sobol=sobol is not None, single=simulation.single
            ),
            blocks,
            *self.uploaded[1],
            len(simulation.walk),
            len(simulation.rows),
            simulation.sides,
            simulation.seed,
            first,
            count,
            partials,
        )
        self.simulations.launch("add_blocks", 1, partials, blocks, sums)
        return self.to_host(sums)
