"""Exact paths of the fractional model: independent draws, shaped into dependent increments."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy.fft import next_fast_len
from scipy.linalg import cholesky

from pathprice.pricing.compute.shaping import Shaping
from pathprice.pricing.market.curves import piece_ends
from pathprice.pricing.numerics.arrays import EPSILON, Array, DeviceArray
from pathprice.pricing.processes.dynamics import Lognormal
from pathprice.pricing.processes.fractional import Fractional

MOST_UNEVEN_DATES = 2048  # their covariance matrix takes a fifth of a second to build and factor
MOST_COMPONENTS = 384  # past this, finding them would take long beside a short time limit
PRODUCTS_A_STEP = 64  # multiplications in a matrix product that take as long as one simulated step


class Circulant(Shaping):
    """Shapes the increments on evenly spaced dates.

    Evenly spaced dates: the increments' covariance is embedded in a circulant matrix, which an FFT
    diagonalises (Davies and Harte, 1987). Its eigenvalues are not negative for any H.
    """

    def __init__(self, asset: Fractional, times: Array) -> None:
        half, step = next_fast_len(len(times), real=True), times[-1] / len(times)
        lags = np.diff(np.abs(np.arange(-1.0, half + 2)) ** (2 * asset.hurst), 2) / 2
        self.size = 2 * half
        self.spectrum = np.maximum(np.fft.irfft(lags) * self.size, 0.0)[: half + 1]
        real = np.sqrt(self.spectrum * half)
        imaginary = np.pad(real[1:-1], 1)
        real[[0, -1]] *= np.sqrt(2)
        scales = asset.volatility.rates_before(times - step / 2) * step**asset.hurst
        self.tables = real[:, None], imaginary[:, None], scales[:, None]
        self.importance = np.arange(self.size + 2.0)
        self.importance[1] = np.inf

    def increments(
        self, normals: DeviceArray, tables: Sequence[DeviceArray], fft: Any
    ) -> DeviceArray:
        real, imaginary, scales = tables
        spectrum = normals[0::2] * real + normals[1::2] * imaginary * 1j
        return fft.irfft(spectrum, self.size, axis=0)[: scales.size] * scales

    def variance(self, weights: Array) -> float:
        powers = np.abs(np.fft.rfft(weights * self.tables[2][:, 0], self.size)) ** 2 * self.spectrum
        return float(2 * powers.sum() - powers[0] - powers[-1]) / self.size


class Components(Shaping):
    """Shapes the increments on any dates, by a square root of the path's covariance matrix."""

    def __init__(self, asset: Fractional, times: Array) -> None:
        root = _principal_root if len(times) <= MOST_COMPONENTS else _bridge_root
        self.tables = (np.diff(root(asset.covariances(times)), axis=0, prepend=0.0),)
        self.importance = np.arange(float(len(times)))

    @property
    def cost(self) -> int:
        return self.draws**2 // PRODUCTS_A_STEP

    def increments(
        self, normals: DeviceArray, tables: Sequence[DeviceArray], fft: Any
    ) -> DeviceArray:
        return tables[0] @ normals

    def variance(self, weights: Array) -> float:
        return float(np.square(weights @ self.tables[0]).sum())


def _principal_root(covariances: Array) -> Array:
    sizes, directions = np.linalg.eigh(covariances)
    # Signs are LAPACK's choice; fixing them keeps a seed's price the same everywhere.
    signs = np.where(np.sqrt(np.arange(1, len(sizes) + 1)) @ directions < 0, -1, 1)
    return np.asarray(directions * signs * np.sqrt(np.maximum(sizes, 0.0)))[:, ::-1]


def _bridge_root(covariances: Array) -> Array:
    """Gives Cholesky's factor with the dates in a bridge's order: the last, the middle, and so on.

    The matrix is singular where the volatility is 0, so its diagonal gains its own rounding error.
    """
    count = len(covariances)
    back = np.arange(count)[::-1]
    order = np.argsort(-np.where(back == 0, 2 * count, back & -back), kind="stable")
    ordered = covariances[np.ix_(order, order)]
    ordered[np.diag_indices(count)] += 8 * count * EPSILON * covariances.max() + 1e-300
    return np.asarray(cholesky(ordered, lower=True, overwrite_a=True)[order.argsort()])


def is_even(asset: Fractional, times: Array) -> bool:
    """Tells whether the dates are evenly spaced from today, and hold the volatility's changes."""
    step = times[-1] / len(times)
    changes = piece_ends([asset.volatility], times[-1]) / step
    gaps = np.append(times / step - np.arange(1, len(times) + 1), changes - np.round(changes))
    return bool(np.abs(gaps).max() < 1e-10)


def law_on(asset: Lognormal | Fractional, times: Array) -> tuple[Array, Shaping | None]:
    """Gives the log price's variance on each date, and a shaping for dependent increments."""
    if isinstance(asset, Lognormal):
        return asset.variance.totals(times), None
    if asset.independent:
        return asset.variances(times), None
    return asset.variances(times), (Circulant if is_even(asset, times) else Components)(
        asset, times
    )
