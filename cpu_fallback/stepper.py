"""The roll-back steps in NumPy: the readable twin of gpu_engines/kernels/steps.cu."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np
import scipy.fft
import scipy.fftpack
from numpy.typing import NDArray

from pathprice.pricing.compute.backend import Covariance, Piece
from pathprice.pricing.numerics.arrays import Array
from pathprice.pricing.numerics.weights import (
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


class _Cuts(NamedTuple):
    """The cuts on the lines along one axis. `nodes` and `weights` are (stencil, cuts)."""

    axis: int
    nodes: NDArray[np.intp]
    roots: Array
    weights: Array
    """In an integral from the cut on."""
    shares: Array
    """Negative where the gain falls through 0."""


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

    def keep_above(self, values: Array, positions: Sequence[float]) -> Array:
        for axis, position in enumerate(positions):
            weights, lines = self._right_of(position, axis), np.moveaxis(values, axis, -1)
            changed = np.flatnonzero(weights != 1).max(initial=-1) + 1
            lines[..., :changed] *= weights[:changed]
        return values

    def resample(self, values: Array, positions: Array) -> Array:
        cells = np.floor(positions)
        around = values.take(cells.astype(np.intp) + OFFSETS[:, None], mode="wrap")
        return _horner(INTERPOLATION.T @ around, positions - cells - 0.5)

    def spread(self, densities: Array, positions: Array) -> Array:
        cells = np.floor(positions)
        shares = _horner(INTERPOLATION.T[:, :, None], positions - cells - 0.5) * densities
        nodes = (cells.astype(np.intp) + OFFSETS[:, None]) % self.shape[0]
        return np.asarray(np.bincount(nodes.ravel(), shares.ravel(), self.shape[0]), np.float64)

    def exercise(
        self, values: Array, growth: Array, pieces: Sequence[Piece], noise: float
    ) -> Array:
        result = values.copy()
        regions = [math.prod(map(self._beyond, piece.planes)) for piece in pieces[:-1]]
        for piece, region in zip(pieces, [*regions, 1 - sum(regions)], strict=True):
            gain = piece.constant - values
            for weight, cap, row in zip(piece.weights, piece.caps, growth, strict=True):
                if weight:
                    gain += weight * np.minimum(row, cap)
            result += gain * self._exercise_weights(gain, region, piece, noise)
        return result

    def _exercise_weights(self, gain: Array, region: Any, piece: Piece, noise: float) -> Array:
        """Gives each node's weight in an integral over the piece's region, where `gain` > 0.

        Wherever a grid line crosses the edge of that set, the line gets the weights of a cut there.
        """
        weights, overlaps = (gain > 0).astype(np.float64), []
        for cuts in _cuts(gain, noise, last_axis_only=piece.last_axis_only):
            corrections = (cuts.weights - (OFFSETS > 0)[:, None]) * cuts.shares
            np.add.at(weights.reshape(-1), cuts.nodes.ravel(), corrections.ravel())
            if piece.planes:
                overlaps.append((cuts.nodes, self._overlap(cuts, piece.planes) * cuts.shares))
        if piece.planes:
            weights *= region
        for nodes, corrections in overlaps:
            np.add.at(weights.reshape(-1), nodes.ravel(), corrections.ravel())
        return weights

    def _overlap(self, cuts: _Cuts, planes: Sequence[Sequence[float]]) -> Array:
        """Corrects the product of two close cuts' weights; see `overlap` in cuts.h."""
        indices, total = np.unravel_index(cuts.nodes, self.shape), np.zeros(cuts.nodes.shape)
        distances = [plane[0] + np.tensordot(plane[1:], indices, 1) for plane in planes]
        for k, plane in enumerate(planes):
            if abs(slope := plane[1 + cuts.axis]) == 1:
                inside = distances[k] + slope * (cuts.roots - OFFSETS[:, None]) > 0
                term = (inside - beyond(distances[k])) * (cuts.weights - (inside != (slope > 0)))
                total += term * beyond(distances[1 - k]) if len(planes) > 1 else term
        return total

    def _multiplier(self, covariance: Covariance) -> Array:
        """Gives the Gaussian's transform. Equal steps differ only by rounding, and share one."""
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

    def _right_of(self, position: float, axis: int = 0) -> Array:
        """Gives each node's weight in an integral from `position` on."""
        nodes = self.shape[axis]
        position = min(max(position, -STENCIL), nodes + STENCIL)
        cell, pad = math.floor(position), 2 * STENCIL
        weights = np.zeros(nodes + 2 * pad)
        start = pad + cell - _BEFORE
        weights[start : start + STENCIL] = WEIGHTS @ (position - cell - 0.5) ** _POWERS
        weights[start + STENCIL :] = 1.0
        return weights[pad:-pad]

    def _beyond(self, plane: Sequence[float]) -> Array:
        """Gives each node's weight in an integral over a half space.

        An axis along which the weight is constant has length 1.
        """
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


def _cuts(gain: Array, noise: float, *, last_axis_only: bool) -> Iterator[_Cuts]:
    """Finds where the grid's lines cross the zeros of `gain`, axis by axis.

    The last axis may make all the cuts alone. Otherwise the axes share them by how squarely each
    meets the edge, so that a line that only grazes it has no say.
    """
    positive = gain > 0
    flat, strides = gain.reshape(-1), [stride // gain.itemsize for stride in gain.strides]
    cut_axes = range(gain.ndim - 1 if last_axis_only else 0, gain.ndim)
    for axis in cut_axes:
        stride = strides[axis]
        cells = _crossed_cells(positive, axis)
        cells = cells[np.abs(flat[cells] - flat[cells + stride]) > noise]
        if not len(cells):
            continue
        root = _root(flat[cells + stride * ROOT_OFFSETS[:, None]])
        share = np.where(flat[cells] > 0, -1.0, 1.0)
        if len(cut_axes) > 1:
            across = np.array(strides)[:, None]
            near, far = (flat[at + across] - flat[at - across] for at in (cells, cells + stride))
            slopes = np.abs(near + root * (far - near))
            squareness = np.square(np.square(slopes / (slopes.max(axis=0) + 1e-300)))
            share *= squareness[axis] / np.maximum(squareness.sum(axis=0), 1.0)
        powers = np.vander(root - 0.5, STENCIL + 1, increasing=True)
        weights = np.einsum("kp,cp->kc", WEIGHTS, powers)
        yield _Cuts(axis, cells + stride * OFFSETS[:, None], root, weights, share)


def _crossed_cells(positive: NDArray[np.bool_], axis: int) -> NDArray[np.intp]:
    """Gives the flat indices of the nodes after which the sign changes, where the stencil fits."""
    stride, flat = positive.strides[axis], positive.reshape(-1)
    cells = np.flatnonzero(flat[:-stride] != flat[stride:])
    inside = np.ones(len(cells), dtype=bool)
    for a, index in enumerate(np.unravel_index(cells, positive.shape)):
        before, after = (_BEFORE, _AFTER) if a == axis else (1, 1)
        inside &= (index >= before) & (index < positive.shape[a] - after)
    return cells[inside]


def _root(samples: Array) -> Array:
    """Finds where in its cell each column of samples at ROOT_OFFSETS passes through 0."""
    polynomial = np.einsum("pk,kc->pc", ROOT_BASIS, samples)
    derivative = polynomial[1:] * np.arange(1, len(polynomial))[:, None]
    left, right = samples[-ROOT_OFFSETS[0]], samples[1 - ROOT_OFFSETS[0]]
    root: Array = left / (left - right)
    for _ in range(NEWTON_STEPS):
        slope = _horner(derivative, root)
        step = _horner(polynomial, root) / np.where(slope == 0, np.inf, slope)
        root = np.minimum(np.maximum(root - step, 0.0), 1.0)
    return root
