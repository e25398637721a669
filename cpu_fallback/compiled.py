"""Simulations and sweeps in the optional extension. ctypes releases the GIL for each call."""

from __future__ import annotations

import ctypes
from concurrent.futures import ThreadPoolExecutor
from importlib.util import find_spec
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cpu_fallback.backend import NumpyBackend
from pricing.arrays import Array
from pricing.methods.monte_carlo.simulation import GROUPS, MOMENTS, PRODUCTS, Simulation
from pricing.tridiagonal import Floor

INSTRUCTION_SETS = ("baseline", "avx2", "avx512")
BLOCK_PATH_STEPS = 1 << 20  # a few milliseconds, so that threads share the work evenly


class _Call(ctypes.Structure):
    """`Call` in native/simulate.h."""

    _fields_ = (
        *((name, ctypes.c_void_p) for name in ("walk", "rows", "terms", "sobol")),
        *((name, ctypes.c_int32) for name in ("product", "single", "draws", "row_count", "sides")),
        *((name, ctypes.c_uint64) for name in ("seed", "first", "count")),
        ("sums", ctypes.c_void_p),
    )


def usable_builds() -> list[str]:
    """The instruction sets that were built and that this processor runs, the fastest last."""
    if not _path("baseline"):
        return []
    level = ctypes.CDLL(_path("baseline")).processor_level()
    return [name for name in INSTRUCTION_SETS[: level + 1] if _path(name)]


def _path(instruction_set: str) -> str | None:
    spec = find_spec(f"cpu_fallback._{instruction_set}")
    return spec.origin if spec else None


def _address(array: NDArray[Any], shape: tuple[int, ...], dtype: type = np.float64) -> int:
    if array.shape != shape or array.dtype != dtype or not array.flags.c_contiguous:
        raise TypeError(f"the extension needs a contiguous {shape} array of {dtype.__name__}")
    return array.ctypes.data


class CompiledBackend(NumpyBackend):
    def __init__(self, instruction_set: str, threads: int) -> None:
        super().__init__(threads)
        self.name = f"compiled ({instruction_set})"
        self.path_steps_per_call = 8 * BLOCK_PATH_STEPS * threads
        library = ctypes.CDLL(_path(instruction_set))
        self._simulate, self._sweep = library.simulate, library.sweep
        self._sweep.argtypes = [*[ctypes.c_void_p] * 5, ctypes.c_int, ctypes.c_int, ctypes.c_double]
        self._sweep.restype = None
        self._simulate.argtypes, self._simulate.restype = [ctypes.POINTER(_Call)], None

    def sweep(self, bands: Array, known: Array, floor: Floor | None = None) -> Array:
        values = np.empty(known.shape)
        self._sweep(
            _address(bands, (3, *known.shape)),
            _address(known, known.shape),
            _address(floor.values, known.shape) if floor else None,
            _address(floor.held, known.shape, np.bool_) if floor else None,
            values.ctypes.data,
            *known.shape,
            floor.noise if floor else 0.0,
        )
        return values

    def simulate(self, simulation: Simulation, first: int, count: int) -> Array:
        if simulation.shaping:  # FFTs and matrices are NumPy's work
            return super().simulate(simulation, first, count)
        tables, sobol = simulation.tables(), simulation.sobol
        block = GROUPS * max(BLOCK_PATH_STEPS // (GROUPS * simulation.cost), 1)
        starts = range(first, first + count, block)
        sums = np.empty((len(starts), MOMENTS, GROUPS))
        calls = [
            _Call(
                *(table.ctypes.data for table in tables),
                None if sobol is None else sobol.ctypes.data,
                PRODUCTS.index(simulation.product),
                simulation.single,
                len(simulation.walk),
                len(simulation.rows),
                simulation.sides,
                simulation.seed,
                start,
                min(block, first + count - start),
                out.ctypes.data,
            )
            for start, out in zip(starts, sums, strict=True)
        ]
        if len(calls) == 1:
            self._simulate(calls[0])
        else:  # a pool of its own, so that a short job never queues behind a long one
            with ThreadPoolExecutor(self.threads) as pool:
                list(pool.map(self._simulate, calls))
        total: Array = sums.sum(axis=0)
        return total
