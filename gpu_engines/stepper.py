"""Roll-backs on the GPU: cuFFT, and one or two fused kernels a step.

All that varies from step to step travels as kernel arguments, so the time loop makes no transfer
and never waits.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from pathprice.gpu_engines.launcher import Launcher
from pathprice.gpu_engines.programs import COVARIANCE, THREADS
from pathprice.pricing.compute.backend import Covariance, Piece
from pathprice.pricing.compute.kernels.pieces import AXES, packed_pieces, packed_shape
from pathprice.pricing.numerics.arrays import DeviceArray


class CupyStepper:
    def __init__(self, cupy: Any, fft: Any, launcher: Launcher, shape: tuple[int, ...]) -> None:
        self.cupy, self.fft, self.launcher, self.shape = cupy, fft, launcher, shape
        self.nodes, self.absent = math.prod(shape), AXES - len(shape)
        self.padded = packed_shape(shape)

    def diffuse(self, values: DeviceArray, covariance: Covariance) -> DeviceArray:
        padded = np.zeros(1, COVARIANCE)
        padded["entry"][0, self.absent :, self.absent :] = covariance
        axes = tuple(range(len(self.shape)))
        spectrum = self.cupy.ascontiguousarray(self.fft.rfftn(values, axes=axes))
        self.launcher.launch("damp", _blocks(spectrum.size), spectrum, self.padded, padded)
        return self.cupy.ascontiguousarray(self.fft.irfftn(spectrum, self.shape, axes=axes))

    def cut(self, values: DeviceArray, lower: float, upper: float, outside: float) -> DeviceArray:
        self.launcher.launch("cut", _blocks(self.nodes), values, self.nodes, lower, upper, outside)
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
