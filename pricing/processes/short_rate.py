"""The short rate of Vasicek (1977), and of Cox, Ingersoll and Ross (1985)."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import exprel

from pathprice.pricing.numerics.arrays import Array, log1p_ratio
from pathprice.pricing.numerics.chebyshev import gauss_legendre


@dataclass(frozen=True, slots=True)
class ShortRate:
    """dr = (`inflow` - `kappa`·r)dt + `sigma`·dW, with √r on the last term if `square_root`."""

    r0: float
    kappa: float
    inflow: float
    sigma: float
    square_root: bool

    def memory(self, time: float) -> float:
        """Gives ∫exp(-kappa·t)dt, which is how much of a change in the rate adds up by `time`."""
        return time * float(exprel(-self.kappa * time))

    def mean(self, time: float) -> float:
        return self.r0 + (self.inflow - self.kappa * self.r0) * self.memory(time)

    def variance(self, time: float) -> float:
        if not self.square_root:
            return self.sigma**2 * self.memory(2 * time) / 2
        memory = self.memory(time)
        level = self.r0 * math.exp(-self.kappa * time) + self.inflow * memory / 2
        return self.sigma**2 * memory * level

    def bond_terms(self, lives: Array) -> tuple[Array, Array]:
        """Gives a and b, where a zero bond with each of these lives is worth exp(a - b·r)."""
        if self.square_root and self.sigma:
            return self._square_root_terms(lives)
        # The integrals of b and b², by quadrature where their closed forms would cancel.
        x = self.kappa * lives
        points, weights = gauss_legendre(12, 0.0, 1.0)
        along = points * exprel(-x[:, None] * points)
        far, once, twice = np.maximum(x, 1.0), exprel(-x), exprel(-2 * x)
        first = np.where(x < 1, along @ weights, (1 - once) / far)
        second = np.where(x < 1, along**2 @ weights, (1 - 2 * once + twice) / far**2)
        return lives**2 * (self.sigma**2 / 2 * lives * second - self.inflow * first), lives * once

    def bonds(self, maturities: Array) -> Array:
        """Gives today's prices of zero bonds with a face of 1."""
        a, b = self.bond_terms(maturities)
        return np.exp(a - b * self.r0)

    @property
    def speed(self) -> float:
        """Gives the rate at which a square-root model's b levels off."""
        return math.hypot(self.kappa, math.sqrt(2) * self.sigma)

    def _square_root_terms(self, lives: Array) -> tuple[Array, Array]:
        total, span = self.kappa + self.speed, lives * exprel(-self.speed * lives)
        lag = -self.sigma * (self.sigma / total) * span
        quotient = span * log1p_ratio(lag.astype(complex)).real
        return -2 * self.inflow / total * (lives - quotient), span / (1 + lag)
