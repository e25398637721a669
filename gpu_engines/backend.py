"""The CuPy back end: fused simulations, and steppers for the path integral and the grid."""

from __future__ import annotations

from functools import cache, cached_property
from typing import Any

import numpy as np

from pathprice.gpu_engines import programs
from pathprice.gpu_engines.launcher import Launcher
from pathprice.gpu_engines.programs import SHARED_SCRATCH, TEAM, THREADS
from pathprice.gpu_engines.stepper import CupyStepper
from pathprice.pricing.compute.lots import LARGEST_BLOCK, Lot
from pathprice.pricing.compute.simulation import GROUPS, MOMENTS, SHAPED_DRAWS, Simulation
from pathprice.pricing.numerics.arrays import Array, DeviceArray

BLOCKS_A_MULTIPROCESSOR = 8  # 2,048 threads: as many as one can hold
REGISTER_BYTES = 2**28  # for all the threads of a launch


class CupyBackend:
    """Runs simulations and roll-backs on one GPU.

    Kernels are compiled on first use, which for all of them is the self-test.
    """

    # Tens of milliseconds if a card does 1e10 a second: short beside a time limit, and long beside
    # the launch and the wait.
    path_steps_per_call = 1 << 28
    lot_work_per_call, lot_rows, lot_threads = 5e9, LARGEST_BLOCK, 1

    def __init__(self, cupy: Any, fft: Any, name: str, multiprocessors: int) -> None:
        self.xp, self.fft, self.name = cupy, fft, name
        self.most_blocks = BLOCKS_A_MULTIPROCESSOR * multiprocessors
        self.least_paths = THREADS * multiprocessors
        self.register_bytes = REGISTER_BYTES
        self.support = Launcher(cupy, programs.support_program())
        self.runners = cache(lambda *runner: Launcher(cupy, programs.simulation_program(*runner)))
        self.uploaded: tuple[Simulation, DeviceArray, list[DeviceArray]] | None = None
        self.thrift = 1
        """A simulation takes this many times less memory at once."""

    def free_memory(self) -> None:
        """Gives back all that is kept for speed."""
        self.uploaded = None
        self.xp.fft.config.get_plan_cache().clear()
        self.xp.get_default_memory_pool().free_all_blocks()

    @cached_property
    def steps(self) -> Launcher:
        return Launcher(self.xp, programs.step_program())

    @cached_property
    def sweeps(self) -> Launcher:
        return Launcher(self.xp, programs.sweep_program())

    @cached_property
    def lots(self) -> Launcher:
        return Launcher(self.xp, programs.lot_program())

    def run_lot(self, lot: Lot) -> Array:
        xp, count = self.xp, lot.count
        if lot.kernel.takes_a_team:
            threads, scratch = TEAM, lot.scratch if lot.scratch > SHARED_SCRATCH else 1
            blocks = min(count, THREADS // TEAM * self._most_blocks(-(-scratch // TEAM)))
        else:
            threads, scratch = THREADS, lot.scratch * THREADS
            blocks = self._blocks(count, lot.scratch)
        arrays = xp.asarray(np.ascontiguousarray(lot.inputs)), xp.asarray(lot.shared)
        outputs = xp.empty((lot.outputs, count), dtype=np.float64)
        memory = xp.empty((blocks, scratch), dtype=np.float64)
        arguments = *arrays, outputs, count, memory, lot.scratch
        self.lots.launch(programs.lot_kernel(lot.kernel), blocks, *arguments, threads=threads)
        return self.to_host(outputs)

    def to_host(self, values: DeviceArray) -> Array:
        return np.asarray(values.get())

    def stepper(self, shape: tuple[int, ...]) -> CupyStepper:
        return CupyStepper(self.xp, self.fft, self.steps, shape)

    def record(self, simulation: Simulation, count: int) -> Array:
        words, tables = self._tables(simulation)
        records = self.xp.empty((simulation.records, count), dtype=np.float64)
        self._sums(simulation, tables, (_sampler(words), words, simulation.seed), 0, count, records)
        return self.to_host(records)

    def simulate(self, simulation: Simulation, first: int, count: int) -> Array:
        (words, tables), shaping = self._tables(simulation), simulation.shaping
        if simulation.layout.sweep:
            return self.to_host(self._sweep(simulation, tables, words, first, count))
        if not shaping:
            source = _sampler(words), words, simulation.seed
            return self.to_host(self._sums(simulation, tables, source, first, count))

        sums, most = 0.0, GROUPS * max(SHAPED_DRAWS // (self.thrift * GROUPS * shaping.draws), 1)
        for start in range(first, first + count, most):
            some = min(most, first + count - start)
            normals = self._fill(words, shaping.draws, simulation.seed, start, some)
            moves = self.xp.ascontiguousarray(shaping.increments(normals, tables[3:], self.fft))
            sums = sums + self._sums(simulation, tables[:3], ("Stored", moves, some), 0, some)
        return self.to_host(sums)

    def _tables(self, simulation: Simulation) -> tuple[DeviceArray, list[DeviceArray]]:
        """Gives the Sobol table and the others on the device, where the last simulation's stay."""
        if self.uploaded is None or self.uploaded[0] is not simulation:
            words = None if simulation.sobol is None else self.xp.asarray(simulation.sobol)
            shaped = simulation.shaping.tables if simulation.shaping else ()
            host = (*simulation.tables(), simulation.code, *shaped)
            self.uploaded = simulation, words, [*map(self.xp.asarray, host)]
        return self.uploaded[1:]

    def _fill(
        self, words: DeviceArray, draws: int, seed: int, first: int, count: int
    ) -> DeviceArray:
        normals = self.xp.empty((draws, count), dtype=np.float64)
        kernel = programs.fill_kernel(_sampler(words))
        self.support.launch(kernel, -(-count // THREADS), words, draws, seed, first, count, normals)
        return normals

    def _blocks(self, paths: int, registers: int) -> int:
        return min(-(-paths // THREADS), self._most_blocks(registers))

    def _most_blocks(self, registers: int) -> int:
        """Gives as many as the card holds at once, unless their registers would take too much."""
        most = min(self.most_blocks, max(self.register_bytes // (8 * THREADS * registers), 1))
        return -(-most // self.thrift)

    def _sweep(
        self,
        simulation: Simulation,
        tables: list[DeviceArray],
        words: DeviceArray,
        first: int,
        count: int,
    ) -> DeviceArray:
        registers = simulation.registers
        paths = (simulation.walk_draws, simulation.seed, first, count)
        blocks = self._blocks(count, registers)
        memory = self.xp.empty((blocks, registers, THREADS), dtype=np.float64)
        sums = self.xp.zeros((simulation.sums, GROUPS), dtype=np.float64)
        self.sweeps.launch(programs.SWEEP, blocks, *tables, words, *paths, memory, registers, sums)
        return sums

    def _sums(
        self,
        simulation: Simulation,
        tables: list[DeviceArray],
        source: tuple[str, DeviceArray, int],
        first: int,
        count: int,
        records: DeviceArray = None,
    ) -> DeviceArray:
        (sampler, draws, seed), registers = source, simulation.registers
        threads = TEAM if simulation.is_dual else THREADS
        full = self._blocks(count * TEAM if simulation.is_dual else count, registers)
        memory = self.xp.empty((full, registers, THREADS), dtype=tables[0].dtype)
        blocks = min(full * THREADS // threads, count)
        partials = self.xp.empty((blocks, MOMENTS, GROUPS), dtype=np.float64)
        sums = self.xp.zeros((simulation.sums, GROUPS), dtype=np.float64)
        records = sums if simulation.layout.members else records
        runner = sampler, "DUAL" if simulation.is_dual else "WHOLE"
        kernel = programs.simulation_kernel(*runner, single=simulation.single)
        paths = simulation.walk_draws, simulation.sides, seed, first, count
        arguments = *tables, draws, *paths, memory, registers, records, partials
        self.runners(*runner).launch(kernel, blocks, *arguments, threads=threads)
        self.support.launch("add_blocks", 1, partials, blocks, sums)
        return sums


def _sampler(words: DeviceArray) -> str:
    return "Pseudo" if words is None else "Sobol"
