"""The pricing equation on Chebyshev points. A grid is (variance nodes, nodes), flattened."""

from __future__ import annotations

import math

import numpy as np
from scipy.special import ndtr

from pathprice.pricing.methods.common.outcome import Estimate
from pathprice.pricing.methods.pde.claim import EquationClaim
from pathprice.pricing.methods.pde.equation import jump_mixture
from pathprice.pricing.methods.pde.period import Period
from pathprice.pricing.methods.pde.scheme import (
    SinhAxis,
    Sizes,
    price_axis,
    variance_axis,
    variance_terms,
)
from pathprice.pricing.numerics.arrays import Array
from pathprice.pricing.numerics.chebyshev import (
    differentiation,
    gauss_legendre,
    interpolation,
    lobatto_points,
)
from pathprice.pricing.processes.jumps import NormalJumps

JUMP_REACH = 7.0  # deviations
OVERSAMPLING = 8  # of the points on which an exercise is decided


class ChebyshevAxis:
    def __init__(self, stretch: SinhAxis, count: int) -> None:
        self.stretch, self.count = stretch, count
        shares = (lobatto_points(count) + 1) / 2
        self.points = stretch.at(shares)
        self.first = 2 * differentiation(count) / stretch.slope(shares)[:, None]
        self.second = self.first @ self.first

    def to(self, targets: Array) -> Array:
        """Gives the matrix of interpolation to these points.

        Beyond the ends the value is held level.
        """
        return interpolation(self.count, 2 * np.clip(self.stretch.share(targets), 0, 1) - 1)

    def projection(self, angles: Array, weights: Array) -> tuple[Array, Array]:
        """Gives the points at these angles, and a projection from them.

        It takes a function on the points to the values of its Chebyshev series.

        This is the smoothing. Sampled on the nodes, a kink would spoil every coefficient; the true
        series is right in all that it keeps, and diffusion kills the rest.
        """
        orders = np.arange(self.count)
        analysis = (
            np.cos(np.outer(orders, angles)) * weights * np.where(orders, 2, 1)[:, None] / np.pi
        )
        synthesis = np.cos(np.outer(np.linspace(0, np.pi, self.count), orders))
        return self.stretch.at((1 - np.cos(angles)) / 2), synthesis @ analysis


class Collocation:
    def __init__(self, claim: EquationClaim, sizes: Sizes) -> None:
        self.claim, self.x = claim, ChebyshevAxis(price_axis(claim), sizes.nodes)
        model = claim.stochastic
        self.v = ChebyshevAxis(variance_axis(claim, model), sizes.variance_nodes) if model else None
        self.rows = sizes.variance_nodes
        self.inner = np.ones((sizes.nodes, 1))
        self.inner[[0, -1]] = 0.0

    def generator(self, period: Period) -> Array:
        model, first, rows = self.claim.stochastic, self.inner * self.x.first, np.eye(self.rows)
        rates = np.full(self.x.count, period.rate + self.claim.jumps.intensity)
        rates[[0, -1]] = self.claim.edge_rates(period)
        variances = self.v.points if self.v else np.array([period.variance])
        terms = [
            (np.diag(variances / 2), self.inner * self.x.second - first),
            (rows, period.drift * first - np.diag(rates)),
            *self._jump_terms(),
        ]
        if model and self.v:
            along, mixed = variance_terms(model, variances, self.v.first, self.v.second)
            terms += [(along, np.diag(self.inner[:, 0])), (mixed, first)]
        on_v, on_x = map(np.array, zip(*terms, strict=True))
        size = self.rows * self.x.count
        return np.tensordot(on_v, on_x, (0, 0)).transpose(0, 2, 1, 3).reshape(size, size)

    def at_expiry(self) -> Array:
        claim, x = self.claim, self.x.points
        if claim.american:
            # The series would ripple through the exercise value. One node past the strike makes up
            # for what the nodes miss of the kink instead (the Euler-Maclaurin term).
            values = np.maximum(claim.exercise_value(x), 0.0)
            if 0 < (node := int(np.searchsorted(x, claim.paid[1]))) < len(x) - 1:
                spacing = x[node] - x[node - 1]
                share = (x[node] - claim.paid[1]) / spacing
                values[node] += claim.constant * spacing * (share * share - share + 1 / 6) / 2
        else:
            ends = np.arccos(1 - 2 * np.clip(self.x.stretch.share(np.array(claim.paid)), 0, 1))
            points, series = self.x.projection(*gauss_legendre(2 * len(x) + 16, *ends.tolist()))
            values = series @ claim.exercise_value(points)
        return np.tile(claim.with_edges(values, x), self.rows)

    def exercise_tables(self) -> tuple[Array, Array, Array]:
        """Gives what exercise needs on finer points.

        That is the interpolation to them, the exercise value, and the projection back to a smooth
        series.
        """
        count = OVERSAMPLING * self.x.count
        points, series = self.x.projection(
            (np.arange(count) + 0.5) * np.pi / count, np.array(np.pi / count)
        )
        series[[0, -1]] = 0.0
        series[0, 0] = series[-1, -1] = 1.0  # nothing would smooth a ripple at the ends away
        return self.x.to(points).T, self.claim.exercise_value(points), series.T

    def today(self, values: Array) -> list[Estimate]:
        model = self.claim.stochastic
        along_v = self.v.to(np.array(model.v0)) if model and self.v else np.ones(1)
        line = along_v @ values.reshape(self.rows, -1)
        return self.claim.today(self.x.points, line, self.x.to(self.claim.spots))

    def _jump_terms(self) -> list[tuple[Array, Array]]:
        return [
            (
                weight * self.v.to(self.v.points + rise) if self.v else np.eye(1),
                self._landing(shift),
            )
            for weight, rise, shift in jump_mixture(self.claim.asset, self.rows)
        ]

    def _landing(self, shift: float) -> Array:
        """Gives the matrix of the jump integral, by Gauss-Legendre within the domain."""
        jumps, x = self.claim.jumps, self.x.points
        if not isinstance(jumps, NormalJumps):
            raise TypeError("collocation takes normal jumps only")
        mean, deviation = jumps.mean + shift, max(jumps.deviation, 1e-100)
        low, high = (
            np.clip((end - x - mean) / deviation, -JUMP_REACH, JUMP_REACH) for end in x[[0, -1]]
        )
        shares, weights = gauss_legendre(24 + len(x), 0.0, 1.0)
        matrix = np.zeros((len(x), len(x)))
        for share, weight in zip(shares, weights, strict=True):
            z = low + (high - low) * share
            mass = weight * (high - low) * np.exp(-z * z / 2) / math.sqrt(2 * math.pi)
            matrix += mass[:, None] * self.x.to(x + mean + deviation * z)
        matrix[:, 0] += ndtr(low)
        matrix[:, -1] += ndtr(-high)
        return np.asarray(jumps.intensity * self.inner * matrix)
