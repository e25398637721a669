"""Grids fitted to a claim, and differences on them."""

from __future__ import annotations

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Protocol

import numpy as np
from scipy.interpolate import CubicSpline

from pathprice.pricing.methods.pde.claim import EquationClaim
from pathprice.pricing.methods.pde.drop import Drop
from pathprice.pricing.methods.pde.equation import Equation
from pathprice.pricing.methods.pde.period import Period
from pathprice.pricing.methods.pde.scheme import price_axis
from pathprice.pricing.numerics.arrays import Array, Mask

MOST_FITTED = 5  # levels; a barrier that moves more often falls between the nodes


class Recorder(Protocol):
    """Keeps what a date does to the values; see `adjoint.EquationTape`."""

    def record(self, transpose: Callable[[Array], Array]) -> None: ...

    def scale(self, weights: Array | float) -> None: ...

    def dividend(self, time: float, drop: Drop, values: Array) -> None: ...


class PriceGrid:
    """The nodes gather round the spot and the strike.

    They are then nudged, so that the contract's levels lie on nodes.
    """

    def __init__(self, claim: Equation, nodes: int) -> None:
        self.claim, axis = claim, price_axis(claim)
        knots = {0: 0.0, nodes - 1: 1.0}
        for share in axis.share(np.array(claim.levels[:MOST_FITTED])).tolist():
            node = round(share * (nodes - 1))
            if 0 < share < 1 and all(abs(node - other) >= 3 for other in knots):
                knots[node] = share
        fitted = np.array(sorted(knots.items()))
        self.x = axis.at(np.interp(np.arange(nodes), fitted[:, 0], fitted[:, 1]))

        back, ahead = np.diff(self.x)[:-1], np.diff(self.x)[1:]
        self.first, self.second = np.zeros((2, 3, nodes))
        self.first[::2, 1:-1] = -ahead / (back * (back + ahead)), back / (ahead * (back + ahead))
        self.second[::2, 1:-1] = 2 / (back * (back + ahead)), 2 / (ahead * (back + ahead))
        for matrix in (self.first, self.second):
            matrix[1] = -matrix[0] - matrix[2]

    def generator(self, period: Period, variances: Array) -> Array:
        """Gives the tridiagonal operator of drift, diffusion and discounting.

        The shape is (3, lines, nodes).

        `variances` has a row for each line, with one entry or one for each node.
        """
        rates = np.full(len(self.x), period.rate)
        rates[[0, -1]] = self.claim.edge_rates(period)
        half = variances / 2
        bands = np.array(
            [
                half * (b - a) + period.drift * a
                for a, b in zip(self.first, self.second, strict=True)
            ]
        )
        bands[1] -= rates
        if pull := getattr(self.claim.asset, "quanto", 0.0):
            # A quanto's price grows more slowly by this; counted in shares, so does its value.
            slower = pull * np.sqrt(variances)
            bands -= self.claim.side * slower * self.first[:, None]
            bands[1] -= slower * (self.claim.side < 0) * (self.first[2] > 0)
        return bands

    def at_expiry(self, claim: EquationClaim) -> Array:
        x = self.x
        values = claim.paid_after(claim.last_drop, x) * self.within(*claim.paid)
        slope = claim.slope - claim.constant * claim.last_drop.size * (claim.side < 0)
        # The node on a kink takes its cell's mean, which removes most of the error near the money.
        for side, strike in zip((1, -1), claim.paid, strict=True):
            node = int(np.abs(x - min(max(strike, x[0]), x[-1])).argmin())
            if 0 < node < len(x) - 1:
                values[node] += side * slope * math.exp(strike) * (x[node + 1] - x[node - 1]) / 16
        return claim.with_edges(values, x)

    def at_end_of(
        self, claim: EquationClaim, period: Period, values: Array, tape: Recorder | None = None
    ) -> Array:
        x, drop, holding = self.x, period.drop, values
        if drop and period.end < claim.expiry:
            holding = drop.kept(x) * CubicSpline(x, values, axis=-1)(self.lands(drop))
            values, is_inside = np.array(holding, order="C"), np.ones(len(x))
            for end, is_barrier in ((0, claim.lower == claim.low), (-1, claim.upper == claim.high)):
                if is_barrier:
                    values[..., end], is_inside[end] = claim.at_hit, 0.0
            if tape:
                tape.record(lambda density: self.spread(density * drop.kept(x), self.lands(drop)))
                tape.scale(is_inside)
            if tape and not (period.exercise or period.has_levels):
                tape.dividend(period.end, drop, holding)
        if period.exercise or (claim.american and holding is not values):
            exercised = claim.paid_after(drop if period.exercise else Drop(), x)
            if tape:
                tape.scale(_share_above_0(values - exercised))
            values = np.maximum(values, exercised)
        elif period.has_levels:
            within = self.within(period.lower, period.upper)
            values = (values - claim.at_hit) * within + claim.at_hit
            if tape:
                tape.scale(within)
        is_felt = period.exercise or period.has_levels or period.end == claim.expiry
        if tape and drop and is_felt:
            tape.dividend(period.end, drop, values)
        return values

    def lands(self, drop: Drop) -> Array:
        return np.clip(drop.after(self.x), self.x[0], self.x[-1])

    def spread(self, densities: Array, lands: Array) -> Array:
        """Moves each node's density to a point, by the transpose of cubic interpolation."""
        nodes = len(self.x)
        around = np.clip(np.searchsorted(self.x, lands) - 2, 0, nodes - 4) + np.arange(4)[:, None]
        points, weights = self.x[around], np.ones(around.shape)
        for shift in range(1, 4):
            others = np.roll(points, shift, axis=0)
            weights *= (lands - others) / (points - others)
        return np.array(
            [np.bincount(around.ravel(), (weights * row).ravel(), nodes) for row in densities]
        )

    def jump_matrix(self, shift: float) -> Array:
        """Gives the matrix of the jump integral over the broken line through the values.

        Every jump is larger by `shift`.
        """
        jumps = self.claim.jumps
        calls = jumps.mean_excess(self.x[:, None] + shift - self.x)
        beyond = -np.diff(calls) / np.diff(
            self.x
        )  # the chance of landing past a point of each cell
        matrix = -np.diff(beyond, prepend=1.0, append=0.0)
        matrix[[0, -1]] = np.eye(len(self.x))[[0, -1]]
        return np.asarray(jumps.intensity * matrix)

    def within(self, low: float, high: float) -> Array:
        """Gives the share of each node's cell between two levels, which keeps second order."""
        edges = np.concatenate((self.x[:1], (self.x[1:] + self.x[:-1]) / 2, self.x[-1:]))
        return np.asarray(np.diff(np.clip(edges, low, max(high, low))) / np.diff(edges))


def _share_above_0(excess: Array) -> Array:
    """Gives the share of each node's cell in which the excess is positive."""
    return np.asarray(np.clip(0.5 + excess / (np.abs(np.gradient(excess, axis=-1)) + 1e-300), 0, 1))


def stencils(points: Array, targets: Array, derivative: int) -> Array:
    """Gives the matrix that takes values on the points to a derivative at each target.

    It uses the five nearest points.
    """
    first = np.clip(np.searchsorted(points, targets) - 2, 0, len(points) - 5)
    columns = first[:, None] + np.arange(5)
    widths = points[first + 4] - points[first]
    offsets = (points[columns] - targets[:, None]) / widths[:, None]
    inverses = np.linalg.inv(offsets[..., None] ** np.arange(5))
    matrix = np.zeros((len(targets), len(points)))
    weights = inverses[:, derivative] * math.factorial(derivative) / widths[:, None] ** derivative
    np.put_along_axis(matrix, columns, weights, axis=1)
    return matrix


@lru_cache(maxsize=256)
def time_steps(count: int) -> tuple[Array, Mask]:
    """Gives each step's share of a period, and whether it is fully implicit.

    Steps grow linearly, as a kink or a free boundary moves like the root of time. The first three
    are implicit halves (Rannacher, 1984), which damp what Crank-Nicolson would leave ringing.
    """
    shares, halves = (2 * np.arange(count) + 1) / count**2, 1 + (np.arange(count) < 3)
    return (shares / halves).repeat(halves), (halves > 1).repeat(halves)
