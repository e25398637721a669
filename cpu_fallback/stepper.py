"""The roll-back steps in NumPy: the readable twin of gpu_engines/kernels/steps.cu."""

from __future__ import annotations

import math
from collections.abc import Sequence
from itertools import combinations

import numpy as np
import scipy.fft
import scipy.fftpack
from numpy.typing import NDArray

from pricing.arrays import Array
from pricing.backend import Covariance, Piece
from pricing.methods.convolution.weights import (
    INTERPOLATION,
    NEWTON_STEPS,
    OFFSETS,
    ROOT_BASIS,
    ROOT_OFFSETS,
    STENCIL,
    WEIGHTS,
    beyond,
)

_POWERS = np.arange(STENCIL + 1.0)
_BEFORE, _AFTER = -int(OFFSETS[0]), int(OFFSETS[-1])
_THREADED_NODES = 1 << 16


class NumpyStepper:
    def __init__(self, shape: tuple[int, ...], threads: int) -> None:
        self.shape = shape
        self.workers = threads if math.prod(shape) >= _THREADED_NODES else 1
        frequencies = [*map(np.fft.fftfreq, shape[:-1]), np.fft.rfftfreq(shape[-1])]
        if len(shape) == 1:
            frequencies = [scipy.fftpack.rfftfreq(shape[0])]
        self.frequencies = np.meshgrid(*frequencies, indexing="ij", sparse=True)
        self.covariance: list[float] = []
        self.multiplier = np.empty(0)

    def diffuse(self, values: Array, covariance: Covariance) -> Array:
        multiplier = self._multiplier(covariance)
        if len(self.shape) == 1:  # this interface works in place, and saves 40% on a short line
            line = scipy.fftpack.rfft(values, overwrite_x=True)
            line *= multiplier
            return np.asarray(scipy.fftpack.irfft(line, overwrite_x=True))
        spectrum = scipy.fft.rfftn(values, workers=self.workers)
        spectrum *= multiplier
        result: Array = scipy.fft.irfftn(
            spectrum, self.shape, overwrite_x=True, workers=self.workers
        )
        return result

    def cut(self, values: Array, lower: float, upper: float, outside: float) -> Array:
        weights = self._right_of(lower)
        if upper < math.inf:
            weights -= self._right_of(max(upper, lower))
        if outside:
            return (values - outside) * weights + outside
        values *= weights
        return values

    def resample(self, values: Array, positions: Array) -> Array:
        cells = np.floor(positions)
        around = values.take(cells.astype(np.intp) + OFFSETS[:, None], mode="wrap")
        return _horner(INTERPOLATION.T @ around, positions - cells - 0.5)

    def exercise(
        self, values: Array, growth: Array, pieces: Sequence[Piece], noise: float
    ) -> Array:
        result = values.copy()
        regions = [math.prod(self._beyond(plane) for plane in piece.planes) for piece in pieces]
        # Where three planes meet, their weights' products do not quite add up to 1.
        rest = (1 - sum(regions)) / len(pieces)
        for piece, region in zip(pieces, regions, strict=True):
            gain = piece.constant - values
            for weight, cap, row in zip(piece.weights, piece.caps, growth, strict=True):
                if weight:
                    gain += weight * np.minimum(row, cap)
            gain *= _positive_weights(gain, noise)
            if piece.planes:
                gain *= region + rest
            result += gain
        return result

    def _multiplier(self, covariance: Covariance) -> Array:
        """The Gaussian's transform. Equal steps differ only by rounding, and share one."""
        entries = [entry for row in covariance for entry in row]
        limit = 1e-13 * entries[0]
        if not self.covariance or any(
            abs(new - old) > limit for new, old in zip(entries, self.covariance, strict=True)
        ):
            exponent = sum(covariance[a][a] * f * f for a, f in enumerate(self.frequencies))
            if len(self.shape) > 1:
                # The highest frequency has no sign. Leaving it out of the cross terms keeps the
                # spectrum Hermitian, without which cuFFT's inverse is undefined.
                signed = [f * (np.abs(f) < 0.5 - 1e-9) for f in self.frequencies]
                for (a, f), (b, g) in combinations(enumerate(signed), 2):
                    exponent = exponent + 2 * covariance[a][b] * f * g
            self.covariance, self.multiplier = entries, np.exp(-2 * math.pi**2 * exponent)
        return self.multiplier

    def _right_of(self, position: float) -> Array:
        """Each node's weight in an integral from `position` on."""
        (nodes,) = self.shape
        position = min(max(position, -STENCIL), nodes + STENCIL)
        cell, pad = math.floor(position), 2 * STENCIL
        weights = np.zeros(nodes + 2 * pad)
        start = pad + cell - _BEFORE
        weights[start : start + STENCIL] = WEIGHTS @ (position - cell - 0.5) ** _POWERS
        weights[start + STENCIL :] = 1.0
        return weights[pad:-pad]

    def _beyond(self, plane: Sequence[float]) -> Array:
        """Each node's weight in an integral over a half space; constant axes have length 1."""
        indices = np.indices(self.shape, sparse=True)
        distance = np.full((1,) * len(self.shape), plane[0])
        for slope, index in zip(plane[1:], indices, strict=True):
            if slope:
                distance = distance + slope * index
        return beyond(distance)


def _horner(coefficients: Array, x: Array) -> Array:
    total: Array = coefficients[-1]
    for coefficient in coefficients[-2::-1]:
        total = total * x + coefficient
    return total


def _positive_weights(gain: Array, noise: float) -> Array:
    """Each node's weight in an integral over the region where `gain` is positive.

    Wherever a grid line crosses the region's edge, the line gets the weights of a cut there. The
    axes share this correction by how squarely each meets the edge, so a line that only grazes it
    has no say.
    """
    positive = gain > 0
    weights = positive.astype(np.float64)
    flat, strides = gain.reshape(-1), [stride // gain.itemsize for stride in gain.strides]
    for axis, stride in enumerate(strides):
        cells = _crossed_cells(positive, axis)
        cells = cells[np.abs(flat[cells] - flat[cells + stride]) > noise]
        if not len(cells):
            continue
        root = _root(flat[cells + stride * ROOT_OFFSETS[:, None]])
        share = np.where(flat[cells] > 0, -1.0, 1.0)
        if gain.ndim > 1:
            across = np.array(strides)[:, None]
            near, far = (flat[at + across] - flat[at - across] for at in (cells, cells + stride))
            slopes = np.abs(near + root * (far - near))
            squareness = np.square(np.square(slopes / (slopes.max(axis=0) + 1e-300)))
            share *= squareness[axis] / np.maximum(squareness.sum(axis=0), 1.0)
        powers = np.vander(root - 0.5, STENCIL + 1, increasing=True)
        corrections = (np.einsum("kp,cp->kc", WEIGHTS, powers) - (OFFSETS > 0)[:, None]) * share
        np.add.at(
            weights.reshape(-1), (cells + stride * OFFSETS[:, None]).ravel(), corrections.ravel()
        )
    return weights


def _crossed_cells(positive: NDArray[np.bool_], axis: int) -> NDArray[np.intp]:
    """Flat indices of the nodes after which the sign changes, with room for the stencil."""
    stride, flat = positive.strides[axis], positive.reshape(-1)
    cells = np.flatnonzero(flat[:-stride] != flat[stride:])
    inside = np.ones(len(cells), dtype=bool)
    for a, index in enumerate(np.unravel_index(cells, positive.shape)):
        before, after = (_BEFORE, _AFTER) if a == axis else (1, 1)
        inside &= (index >= before) & (index < positive.shape[a] - after)
    return cells[inside]


def _root(samples: Array) -> Array:
    """Where in its cell each column of samples at ROOT_OFFSETS passes through 0."""
    polynomial = np.einsum("pk,kc->pc", ROOT_BASIS, samples)
    derivative = polynomial[1:] * np.arange(1, len(polynomial))[:, None]
    left, right = samples[-ROOT_OFFSETS[0]], samples[1 - ROOT_OFFSETS[0]]
    root: Array = left / (left - right)
    for _ in range(NEWTON_STEPS):
        slope = _horner(derivative, root)
        step = _horner(polynomial, root) / np.where(slope == 0, np.inf, slope)
        root = np.minimum(np.maximum(root - step, 0.0), 1.0)
    return root
