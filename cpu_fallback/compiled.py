"""The back end on the optional extension."""

from __future__ import annotations

import ctypes
import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np

from pathprice.cpu_fallback.backend import NumpyBackend
from pathprice.cpu_fallback.compiled_steps import CompiledStages, CompiledStepper, packed_march
from pathprice.cpu_fallback.library import address, load
from pathprice.pricing.compute.lots import WIDEST_PACK, Lot
from pathprice.pricing.compute.paths import PairwiseSum, block_size
from pathprice.pricing.compute.simulation import GROUPS, Simulation
from pathprice.pricing.numerics.arrays import Array
from pathprice.pricing.numerics.tridiagonal import Floor, History, March, Plane

BLOCK_PATH_STEPS = 1 << 20  # a few milliseconds, so that threads share the work evenly
STEPS_A_SUM = 512  # of a block at least, so that adding up a sweep's many sums takes little time
LOT_SHARE = 1e6  # of a lot's work, for a thread at a time
BLOCKS_PER_CALL = 32  # for each thread; between calls they wait for the last, and for the clock


class _SimulationCall(ctypes.Structure):
    """Mirrors `Call` in native/simulate.h."""

    _fields_ = (
        *((name, ctypes.c_void_p) for name in ("walk", "numbers", "code", "sobol", "records")),
        *((name, ctypes.c_int32) for name in ("is_dual", "single", "draws", "sides")),
        *((name, ctypes.c_int32) for name in ("registers", "recorded")),
        *((name, ctypes.c_uint64) for name in ("seed", "first", "count")),
        ("sums", ctypes.c_void_p),
    )


class CompiledBackend(NumpyBackend):
    def __init__(self, instruction_set: str, threads: int) -> None:
        super().__init__(threads)
        self.name = f"compiled ({instruction_set})"
        self.path_steps_per_call = BLOCKS_PER_CALL * BLOCK_PATH_STEPS * threads
        self.lot_work_per_call, self.lot_threads = BLOCKS_PER_CALL * LOT_SHARE * threads, threads
        self.library = load(instruction_set)

    def stepper(self, shape: tuple[int, ...]) -> CompiledStepper:
        return CompiledStepper(shape, self.threads, self.library)

    def stages(self, plane: Plane) -> CompiledStages:
        return CompiledStages(plane, self.library)

    def sweep(self, bands: Array, known: Array, floor: Floor | None = None) -> Array:
        values = np.empty(known.shape)
        self.library.sweep(
            address(bands, (3, *known.shape)),
            address(known, known.shape),
            address(floor.values, known.shape) if floor else None,
            address(floor.held, known.shape, np.bool_) if floor else None,
            address(values, known.shape),
            *known.shape,
            floor.noise if floor else 0.0,
        )
        return values

    def march(
        self, steps: March, values: Array, floor: Floor | None, history: History | None = None
    ) -> None:
        (count,), held = steps.explicit.shape, history.held if history and floor else None
        self.library.march(
            ctypes.byref(packed_march(steps, values.shape)),
            address(values, values.shape),
            address(floor.values, values.shape) if floor else None,
            address(floor.held, values.shape, np.bool_) if floor else None,
            floor.noise if floor else 0.0,
            address(history.values, (count, *values.shape)) if history else None,
            None if held is None else address(held, (count, values.shape[1]), np.bool_),
        )

    def march_forward(self, steps: March, densities: Array, absorption: Array | None) -> Array:
        middles = np.empty((len(steps.explicit), *densities.shape))
        self.library.march_forward(
            ctypes.byref(packed_march(steps, densities.shape)),
            address(densities, densities.shape),
            None if absorption is None else address(absorption, middles.shape[::2]),
            address(middles, middles.shape),
        )
        return middles

    def run_lot(self, lot: Lot) -> Array:
        spare = 0 if lot.kernel.takes_a_team else -lot.count % WIDEST_PACK
        inputs = np.hstack((lot.inputs, lot.inputs[:, [-1] * spare])) if spare else lot.inputs
        inputs, count = np.ascontiguousarray(inputs), lot.count + spare
        outputs = np.empty((lot.outputs, count))
        arrays = [address(array, array.shape) for array in (inputs, lot.shared, outputs)]

        def run(first: int) -> None:
            end = min(first + share, lot.count)
            self.library.run_lot(lot.kernel, *arrays, count, first, end, lot.scratch)

        share = WIDEST_PACK * math.ceil(LOT_SHARE / lot.cost / WIDEST_PACK)
        if self.threads == 1 or count <= share:
            share = count
            run(0)
        else:
            with ThreadPoolExecutor(self.threads) as pool:
                list(pool.map(run, range(0, count, share)))
        return outputs[:, : lot.count]

    def simulate(self, simulation: Simulation, first: int, count: int) -> Array:
        if simulation.shaping:  # FFTs and matrices are NumPy's work
            return super().simulate(simulation, first, count)
        return self._sums(simulation, first, count, np.empty((0, 0)))

    def record(self, simulation: Simulation, count: int) -> Array:
        records = np.empty((simulation.records, count))
        self._sums(simulation, 0, count, records)
        return records

    def _sums(self, simulation: Simulation, first: int, count: int, records: Array) -> Array:
        tables, sobol = (*simulation.tables(), simulation.code), simulation.sobol
        sizes = simulation.walk_draws, simulation.sides, simulation.registers, records.shape[1]
        path_steps = max(BLOCK_PATH_STEPS, STEPS_A_SUM * simulation.sums)
        block = block_size(path_steps // simulation.cost, GROUPS)
        starts = range(first, first + count, block)
        sums = np.zeros((len(starts), simulation.sums, GROUPS))
        calls = [
            _SimulationCall(
                *(table.ctypes.data for table in tables),
                None if sobol is None else sobol.ctypes.data,
                records.ctypes.data,
                simulation.is_dual,
                simulation.single,
                *sizes,
                simulation.seed,
                start,
                min(block, first + count - start),
                out.ctypes.data,
            )
            for start, out in zip(starts, sums, strict=True)
        ]
        if len(calls) == 1:
            self.library.simulate(ctypes.byref(calls[0]))
        else:  # a pool of its own, so that a short job never queues behind a long one
            with ThreadPoolExecutor(self.threads) as pool:
                list(pool.map(self.library.simulate, map(ctypes.byref, calls)))
        total = PairwiseSum()
        for part in sums:
            total.add(part)
        return total.total
