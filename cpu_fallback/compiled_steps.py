"""Roll-backs and ADI stages in the extension."""

from __future__ import annotations

import ctypes
import math
from collections.abc import Sequence

import numpy as np

from pathprice.cpu_fallback.library import address
from pathprice.cpu_fallback.stepper import NumpyStepper
from pathprice.pricing.compute.backend import Covariance, Piece
from pathprice.pricing.compute.kernels.pieces import PIECE_SET, SHAPE, packed_pieces, packed_shape
from pathprice.pricing.numerics.arrays import Array
from pathprice.pricing.numerics.tridiagonal import March, Plane

# Between these deviations, in cells, a line's Gaussian is summed directly. A narrower one has a
# spectrum that the FFT cuts off, and so differs; a wider one is quicker by the FFT.
NARROWEST, WIDEST = 2.7, 16.0
REACH = 8.7  # deviations


class CompiledStepper(NumpyStepper):
    def __init__(self, shape: tuple[int, ...], threads: int, library: ctypes.CDLL) -> None:
        super().__init__(shape, threads)
        self.library, self.packed = library, packed_shape(shape)
        self.variance, self.taps, self.scratch = 0.0, np.empty(0), np.empty(0)
        self.kernel = 0, 0
        """The address of `taps`, and their reach."""

    def diffuse(self, values: Array, covariance: Covariance) -> Array:
        variance, nodes = covariance[0][0], self.shape[0]
        if len(self.shape) > 1 or not NARROWEST**2 <= variance <= min(WIDEST, nodes / 10) ** 2:
            return super().diffuse(values, covariance)
        if abs(variance - self.variance) > 1e-13 * variance:
            cells = np.arange(math.ceil(REACH * math.sqrt(variance)) + 1.0)
            self.variance, self.taps = variance, np.exp(cells * cells / (-2 * variance))
            self.taps /= 2 * math.fsum(self.taps.tolist()) - 1
            self.kernel = address(self.taps, self.taps.shape), len(self.taps) - 1
        values = np.ascontiguousarray(values)
        self.library.blur(address(values, self.shape), nodes, *self.kernel)
        return values

    def cut(self, values: Array, lower: float, upper: float, outside: float) -> Array:
        values = np.ascontiguousarray(values)
        self.library.cut(address(values, self.shape), self.shape[0], lower, upper, outside)
        return values

    def resample(self, values: Array, positions: Array) -> Array:
        values, positions = np.ascontiguousarray(values), np.ascontiguousarray(positions)
        result, line = np.empty(positions.shape), (len(positions),)
        given = address(values, self.shape), self.shape[0], address(positions, line)
        self.library.resample(*given, len(positions), address(result, line))
        return result

    def spread(self, densities: Array, positions: Array) -> Array:
        densities, positions = np.ascontiguousarray(densities), np.ascontiguousarray(positions)
        result, line = np.empty(self.shape), self.shape
        given = address(densities, line), line[0], address(positions, line)
        self.library.spread(*given, address(result, line))
        return result

    def exercise(
        self, values: Array, growth: Array, pieces: Sequence[Piece], noise: float
    ) -> Array:
        values, growth, packed = *map(np.ascontiguousarray, (values, growth)), packed_pieces(pieces)
        if len(self.scratch) < (size := (3 + len(pieces)) * values.size):
            self.scratch = np.empty(size)
        self.library.exercise(
            address(values, self.shape),
            address(growth, (len(pieces[0].weights), *self.shape)),
            address(self.packed, (1,), SHAPE),
            address(packed, (1,), PIECE_SET),
            noise,
            address(self.scratch, self.scratch.shape),
        )
        return values


class _PackedMarch(ctypes.Structure):
    """Mirrors `March` in native/march.h."""

    _fields_ = (
        *((name, ctypes.c_void_p) for name in ("generators", "explicit", "implicit")),
        *((name, ctypes.c_int32) for name in ("steps", "varies", "lines", "nodes")),
    )


def packed_march(steps: March, shape: tuple[int, ...]) -> _PackedMarch:
    (count,), varies = steps.explicit.shape, len(steps.generators) > 1
    generators = address(steps.generators, (count if varies else 1, 3, shape[1]))
    lengths = address(steps.explicit, (count,)), address(steps.implicit, (count,))
    return _PackedMarch(generators, *lengths, count, varies, *shape)


class _PackedPlane(ctypes.Structure):
    """Mirrors `Plane` in native/plane.h."""

    _fields_ = (
        *((name, ctypes.c_void_p) for name in ("along_x", "first", "along_v", "mixed", "floor")),
        *((name, ctypes.c_void_p) for name in ("held", "support", "scratch")),
        *((name, ctypes.c_int32) for name in ("lines", "nodes")),
        ("noise", ctypes.c_double),
    )


class CompiledStages:
    def __init__(self, plane: Plane, library: ctypes.CDLL) -> None:
        self.plane, self.library, self.shape = plane, library, plane.support.shape
        (lines, nodes), floor = self.shape, plane.floor
        self.scratch = np.empty((5, lines, nodes))
        self.own = _PackedPlane(
            address(plane.along_x, (3, lines, nodes)),
            address(plane.first, (3, nodes)),
            address(plane.along_v, (lines, lines)),
            address(plane.mixed, (lines, lines)),
            address(floor.values, (nodes,)) if floor else None,
            address(floor.held, self.shape, np.bool_) if floor else None,
            address(plane.support, self.shape),
            address(self.scratch, self.scratch.shape),
            lines,
            nodes,
            floor.noise if floor else 0.0,
        )

    def generate(self, values: Array, weight: float) -> Array:
        shape, rates = self.shape, np.empty(self.shape)
        own = ctypes.addressof(self.own)
        self.library.generate(own, address(values, shape), weight, address(rates, shape))
        return rates

    def relax(self, change: Array, values: Array, weight: float, step: float) -> Array:
        shape, result = self.shape, np.empty(self.shape)
        given = ctypes.addressof(self.own), address(change, shape), address(values, shape)
        self.library.relax(*given, weight, step, address(result, shape))
        return result
