"""Roll-backs on the GPU: cuFFT, and one or two fused kernels a step.

All that varies from step to step travels as kernel arguments, so the time loop makes no transfer
and never waits. It calls cuFFT's plans itself. CuPy's own functions would check their arguments,
look up the plan, copy the spectrum and scale the result on each step.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np

from pathprice.gpu_engines.launcher import Launcher
from pathprice.gpu_engines.programs import CORNER, COVARIANCE, THREADS
from pathprice.pricing.compute.backend import Covariance, Piece
from pathprice.pricing.compute.kernels.pieces import AXES, packed_pieces, packed_shape
from pathprice.pricing.numerics.arrays import DeviceArray

FORWARD, INVERSE = -1, 1  # cuFFT's directions
ALIGNMENT = 16  # bytes, which cuFFT asks of real input too


class CupyStepper:
    def __init__(self, cupy: Any, fft: Any, launcher: Launcher, shape: tuple[int, ...]) -> None:
        self.cupy, self.fft, self.launcher, self.shape = cupy, fft, launcher, shape
        self.nodes, self.absent = math.prod(shape), AXES - len(shape)
        self.padded = packed_shape(shape)

    @cached_property
    def transforms(self) -> tuple[Any, Any, DeviceArray]:
        """Gives the plans of both transforms, and room for a spectrum.

        One pair of ordinary transforms first puts the plans in CuPy's cache, which bounds them.
        """
        cupy, fft, axes = self.cupy, self.fft, tuple(range(len(self.shape)))
        grid = cupy.zeros(self.shape, dtype=np.float64)
        spectrum = cupy.ascontiguousarray(fft.rfftn(grid, axes=axes))
        fft.irfftn(spectrum, self.shape, axes=axes)
        forward = fft.get_fft_plan(grid, self.shape, axes, "R2C")
        return forward, fft.get_fft_plan(spectrum, self.shape, axes, "C2R"), spectrum

    def diffuse(self, values: DeviceArray, covariance: Covariance) -> DeviceArray:
        forward, inverse, spectrum = self.transforms
        padded = np.zeros(1, COVARIANCE)
        padded["entry"][0, self.absent :, self.absent :] = covariance
        if not values.flags.c_contiguous or values.data.ptr % ALIGNMENT:
            values = values.copy()
        result = self.cupy.empty(self.shape, dtype=np.float64)
        forward.fft(values, spectrum, FORWARD)
        self.launcher.launch("damp", _blocks(spectrum.size), spectrum, self.padded, padded)
        inverse.fft(spectrum, result, INVERSE)
        return result

    def cut(self, values: DeviceArray, lower: float, upper: float, outside: float) -> DeviceArray:
        self.launcher.launch("cut", _blocks(self.nodes), values, self.nodes, lower, upper, outside)
        return values

    def keep_above(self, values: DeviceArray, positions: Sequence[float]) -> DeviceArray:
        corner = np.array([([-math.inf] * self.absent + [*positions],)], CORNER)
        self.launcher.launch("keep_above", _blocks(self.nodes), values, self.padded, corner)
        return values

    def resample(self, values: DeviceArray, positions: DeviceArray) -> DeviceArray:
        result, count = self.cupy.empty(positions.shape, dtype=np.float64), positions.size
        self.launcher.launch(
            "resample", _blocks(count), values, self.nodes, positions, count, result
        )
        return result

    def spread(self, densities: DeviceArray, positions: DeviceArray) -> DeviceArray:
        result = self.cupy.zeros(self.shape, dtype=np.float64)
        self.launcher.launch(
            "spread", _blocks(self.nodes), densities, self.nodes, positions, result
        )
        return result

    def exercise(
        self, values: DeviceArray, growth: DeviceArray, pieces: Sequence[Piece], noise: float
    ) -> DeviceArray:
        packed, blocks = packed_pieces(pieces), _blocks(self.nodes)
        gains = self.cupy.empty((len(pieces), self.nodes), dtype=np.float64)
        self.launcher.launch("find_gains", blocks, values, growth, self.nodes, packed, gains)
        self.launcher.launch("exercise", blocks, values, gains, self.padded, packed, noise)
        return values


def _blocks(threads: int) -> int:
    return -(-threads // THREADS)
