"""Dynamics: what a model and a market together say about the assets' future prices."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from pathprice.pricing.market.curves import ZERO, Curve, align
from pathprice.pricing.numerics.arrays import Array, Complex, Mask
from pathprice.pricing.processes.short_rate import ShortRate


@dataclass(frozen=True, slots=True)
class Asset(ABC):
    """Describes one positive price. X is the log of it over its forward, so E[exp(X)] = 1."""

    spot: float
    carry: Curve

    @abstractmethod
    def cumulant(self, w: Complex, time: float) -> Complex:
        """Gives ln E[exp(w·(X - drift))]."""

    def drift(self, time: float) -> float:
        """Gives the drift that compensates the jumps.

        It is kept apart from the cumulant, whose other terms it would swamp at high frequencies.
        """
        return 0.0

    @property
    def pieces(self) -> Curve:
        """Gives a curve that changes wherever the volatility does."""
        return getattr(self, "variance", ZERO)

    def has_moments(self, powers: Array, time: float) -> Mask:
        return np.ones(len(powers), dtype=bool)

    @abstractmethod
    def mirrored(self) -> Asset:
        """Gives the process of 1/S with the share for numéraire.

        A call on S is a put on that, which is bounded.
        """

    def forward(self, time: float) -> float:
        return self.spot * math.exp(self.carry.total(time))

    def forwards(self, times: Array) -> Array:
        return self.spot * np.exp(self.carry.totals(times))

    def log_ratio(self, level: float) -> float:
        """Gives ln(level / spot); minus infinity for a level that the spot is always above."""
        ratio = level / self.spot
        return math.log(ratio) if ratio > 0 else -math.inf

    def log_ratios(self, levels: Array) -> Array:
        with np.errstate(divide="ignore"):
            return np.log(levels / self.spot)


@dataclass(frozen=True, slots=True)
class Lognormal(Asset):
    """X is a Gaussian of variance ∫variance."""

    variance: Curve

    def cumulant(self, w: Complex, time: float) -> Complex:
        return self.variance.total(time) / 2 * w * (w - 1)

    def mirrored(self) -> Lognormal:
        return Lognormal(1 / self.spot, ZERO - self.carry, self.variance)


@dataclass(frozen=True, slots=True)
class Normal:
    """The forward to any one date moves by a Gaussian of variance ∫variance."""

    spot: float
    carry: Curve
    variance: Curve

    def forward(self, time: float) -> float:
        return self.spot * math.exp(self.carry.total(time))


@dataclass(frozen=True, slots=True)
class Correlated:
    """Several lognormal assets."""

    assets: tuple[Lognormal, ...]
    correlation: Array
    guide: Array | None = None
    """Loadings that `factors` should stay close to, so that like problems get like paths."""

    def forwards(self, times: Array) -> Array:
        """Gives each asset's forward; shape (times, assets)."""
        return np.stack([asset.forwards(times) for asset in self.assets], axis=-1)

    def variances(self, times: Array) -> Array:
        """Gives the variance of each log price; shape (times, assets)."""
        return np.stack([asset.variance.totals(times) for asset in self.assets], axis=-1)

    def covariances(self, times: Array) -> Array:
        """Gives the covariances of the log returns over each step of 0, times[0], and so on.

        The shape is (times, assets, assets).
        """
        breaks, volatilities = self._volatilities()
        starts = np.array((0.0, *breaks))
        rates = self.correlation * volatilities.T[:, :, None] * volatilities.T[:, None, :]
        before = np.cumsum(rates[:-1] * np.diff(starts)[:, None, None], axis=0)
        before = np.concatenate((np.zeros((1, *self.correlation.shape)), before))
        piece = np.searchsorted(starts, times, side="right") - 1
        totals = before[piece] + rates[piece] * (times - starts[piece])[:, None, None]
        return np.asarray(np.diff(totals, axis=0, prepend=0.0))

    def factors(self, expiry: float) -> Array:
        """Gives the log prices' loadings on independent normals, the largest first.

        The shape is (assets, factors).
        """
        breaks, volatilities = self._volatilities()
        lengths = np.diff(np.minimum((0.0, *breaks, math.inf), expiry))
        covariance = self.correlation * ((volatilities * lengths) @ volatilities.T)
        sizes, directions = np.linalg.eigh(covariance)
        # Perfect correlation leaves eigenvalues at rounding level; they are no factors.
        kept = np.flatnonzero(sizes > 1e-14 * sizes[-1])[::-1]
        loadings: Array = directions[:, kept] * np.sqrt(sizes[kept])
        if self.guide is not None and self.guide.shape == loadings.shape:
            left, _, right = np.linalg.svd(loadings.T @ self.guide)
            loadings = loadings @ left @ right
        return loadings

    def geometric_mean(self, weights: Array) -> Lognormal:
        """Gives the process of Π Sᵢ^wᵢ, which is lognormal too."""
        breaks, rates = align([c for asset in self.assets for c in (asset.carry, asset.variance)])
        carries, variances = rates[0::2], rates[1::2]
        exposures = weights[:, None] * np.sqrt(variances)
        variance = np.maximum((exposures * (self.correlation @ exposures)).sum(axis=0), 0.0)
        carry = weights @ (carries - variances / 2) + variance / 2
        spot = math.exp(weights @ np.log([asset.spot for asset in self.assets]))
        return Lognormal(
            spot, Curve(tuple(carry.tolist()), breaks), Curve(tuple(variance.tolist()), breaks)
        )

    def _volatilities(self) -> tuple[tuple[float, ...], Array]:
        breaks, variances = align([asset.variance for asset in self.assets])
        return breaks, np.sqrt(variances)


@dataclass(frozen=True, slots=True)
class Several:
    """Assets of any one kind, whose Brownian motions are correlated."""

    assets: tuple[Asset, ...]
    correlation: Array


Dynamics: TypeAlias = Asset | Normal | Correlated | Several | ShortRate
