"""Local volatility: a smooth implied surface, and Dupire's variance from it.

At each strike implied²·time is linear between the surface's times, so each piece of time has a
forward variance that depends on the strike alone. That is a natural cubic spline in the log strike,
which levels off beyond the outer strikes.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline

from pathprice.pricing.market.curves import ZERO, Curve, piece_ends
from pathprice.pricing.numerics.arrays import Array, Complex
from pathprice.pricing.processes.dynamics import Asset

DEEPEST_FALL = 0.8  # the share of a forward variance that a falling wing may lose
LEAST_DENSITY = 1e-4  # of Dupire's denominator


@dataclass(frozen=True, eq=False)
class Repair:
    """Holds what is added to the forward variances between the strikes; see `smile_repair`."""

    logs: Array
    variances: Array
    """Shape (pieces, logs)."""

    @cached_property
    def spline(self) -> CubicSpline:
        return CubicSpline(self.logs, self.variances, axis=1, bc_type="clamped")

    def shapes(self, logs: Array) -> Array:
        inside = np.clip(logs, self.logs[0], self.logs[-1])
        return np.array([self.spline(inside, k) * (k == 0 or inside == logs) for k in range(3)])


class Arbitrage(NamedTuple):
    kind: str
    time: float
    """The end of the span in which it lies."""
    strike: float


class Smiles:
    def __init__(self, strikes: Array, variances: Array, breaks: Array, wing: float) -> None:
        """`variances` is (pieces, strikes). A wing levels off over `wing` in the log strike."""
        self.logs, self.breaks = np.log(strikes), breaks
        self.repair: Repair | None = None
        self.starts = np.append(0.0, breaks)
        self.spline = CubicSpline(self.logs, variances, axis=1, bc_type="natural")
        levels, slopes = self.spline(self.logs[[0, -1]]), self.spline(self.logs[[0, -1]], 1)
        self.wings = np.clip(
            DEEPEST_FALL * levels / np.maximum(slopes * [1, -1], 1e-30), 1e-9, wing
        )

    def shapes(self, logs: Array) -> Array:
        """Gives the forward variances and their two derivatives in the log strike.

        The shape is (3, pieces, strikes).
        """
        inside = np.clip(logs, self.logs[0], self.logs[-1])
        level, slope, bend = (self.spline(inside, order) for order in range(3))
        wing = self.wings[:, (logs > inside).astype(int)]
        turn = np.tanh((logs - inside) / wing)
        left = 1 - turn * turn
        shapes = np.array(
            [level + slope * wing * turn, slope * left, bend - 2 * slope * turn * left / wing]
        )
        return shapes + self.repair.shapes(logs) if self.repair else shapes

    def repaired(self, repair: Repair) -> Smiles:
        """The repair may have rows for earlier pieces too, which a scenario has let pass."""
        smiles = copy(self)
        vars(smiles).pop("probes", None)
        vars(smiles).pop("probed_variances", None)
        smiles.repair = Repair(repair.logs, repair.variances[-len(self.starts) :])
        return smiles

    def spent(self, time: float) -> Array:
        """Gives the years of each piece up to `time`."""
        return np.diff(np.minimum(np.concatenate(([0.0], self.breaks, [math.inf])), time))

    @cached_property
    def basis(self) -> CubicSpline:
        """Gives the spline's derivative by the variance at each strike."""
        return CubicSpline(self.logs, np.eye(len(self.logs)), bc_type="natural")

    @cached_property
    def probes(self) -> Array:
        """Gives log strikes so close together that they miss no feature."""
        logs = self.repair.logs if self.repair else self.logs
        between = np.interp(np.arange(8 * len(logs) - 7) / 8, range(len(logs)), logs)
        beyond = 1e-3 * 1.2 ** np.arange(50)
        return np.concatenate((logs[0] - beyond[::-1], between, logs[-1] + beyond))

    @cached_property
    def probed_variances(self) -> Array:
        """Gives the forward variances at the probes; shape (pieces, probes)."""
        return np.asarray(self.shapes(self.probes)[0])


@dataclass(frozen=True, slots=True)
class Local(Asset):
    smiles: Smiles
    side: int = 1
    """-1 for the mirror image, whose log price is minus the surface's."""
    quanto: float = 0.0
    """The price grows more slowly than `carry` by this times its local volatility."""

    @property
    def pieces(self) -> Curve:
        breaks = tuple(self.smiles.breaks.tolist())
        return Curve(tuple(map(float, range(len(breaks) + 1))), breaks)

    def implied_variances(self, strikes: Array, time: float) -> Array:
        """Gives implied²·time, and its slope in the log strike."""
        shapes = self.smiles.shapes(np.log(np.maximum(strikes, 1e-300)))
        return np.asarray(self.smiles.spent(time) @ shapes[:2])

    def shapes(self, x: Array) -> Array:
        """Gives what `variances` needs of the nodes x = ln(S/spot); shape (2, 3, pieces, nodes).

        The first half is the smiles' shapes, and the second their integrals up to each piece.
        """
        shapes = self.smiles.shapes(self.side * (x + math.log(self.spot)))
        totals = np.zeros(shapes.shape)
        lengths = np.diff(self.smiles.starts)[:, None]
        np.cumsum(shapes[:, :-1] * lengths, axis=1, out=totals[:, 1:])
        return np.array([shapes, totals])

    def dupire(self, x: Array, shapes: Array, time: float | Array) -> tuple[Array, Array]:
        """Gives the numerator and the denominator of the local variance.

        The formula is Dupire's, as in Gatheral (2006), eq. 1.10.

        A calendar arbitrage makes the first negative, and a butterfly arbitrage the second. With an
        array of times, both are (times, nodes).
        """
        times = np.asarray(time)
        piece = np.searchsorted(self.smiles.breaks, times)
        forward, before = shapes[:, :, piece]
        total, slope, bend = before + forward * (times - self.smiles.starts[piece])[..., None]
        total = np.maximum(total, 1e-300)
        y = self.side * (x - self.carry.totals(times[..., None]))
        growth = forward[0] + self.side * self.carry.rates_before(times[..., None]) * slope
        tilt = slope / total
        return growth, (1 - y * tilt / 2) ** 2 - slope * (tilt + slope / 4) / 4 + bend / 2

    def arbitrages(self, expiry: float) -> Iterator[Arbitrage]:
        """Finds the worst place of each kind in each span of time, up to the expiry."""
        logs = self.smiles.probes
        x, ends = logs - math.log(self.spot), piece_ends([self.pieces, self.carry], expiry)
        shapes = self.shapes(x)
        for start, end in zip(np.append(0.0, ends[:-1]), ends[ends > 0].tolist(), strict=False):
            times = np.append(end, start + (end - start) * np.array([1e-6, 0.25, 0.5, 0.75]))
            growth, density = self.dupire(x, shapes, times)
            for kind, margins in (("calendar", growth + 1e-12), ("butterfly", density)):
                for margin in margins if margins.min() < 0 else ():
                    if margin.min() < 0:
                        yield Arbitrage(kind, end, math.exp(logs[margin.argmin()]))

    def variances(self, x: Array, shapes: Array, time: float | Array) -> Array:
        growth, density = self.dupire(x, shapes, time)
        # Between the points that were checked for arbitrage, either may dip just below 0.
        return np.asarray(np.maximum(growth, 0.0) / np.maximum(density, LEAST_DENSITY))

    @property
    def variance(self) -> Curve:
        """Gives the forward variance at today's price."""
        return replace(self.pieces, rates=tuple(self.shapes(np.zeros(1))[0, 0, :, 0].tolist()))

    def cumulant(self, w: Complex, time: float) -> Complex:
        """Gives a typical value between the powers 0 and 1, and a bound outside them.

        No option is dearer than at the largest implied variance, and so no convex payoff is.
        """
        most = (self.smiles.spent(time) @ self.smiles.probed_variances).max()
        typical = self.variance.total(time)
        is_typical = abs(w.real - 0.5) < 0.5
        drift = np.where(is_typical, 0.0, np.abs(w.real) * self.quanto_growth(time))
        return np.asarray(np.where(is_typical, typical, most) / 2 * w * (w - 1) + drift)

    def quanto_growth(self, time: float) -> float:
        """Bounds how far the quanto's drift moves the log price, either way."""
        most = (self.smiles.spent(time) @ self.smiles.probed_variances).max()
        return 2 * abs(self.quanto) * math.sqrt(max(most, 0.0) * time)

    def mirrored(self) -> Local:
        return Local(1 / self.spot, ZERO - self.carry, self.smiles, -self.side, self.quanto)
