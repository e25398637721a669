"""Carries derivatives by the local variance back through Dupire's formula and the splines."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from pathprice.pricing.numerics.arrays import Array
from pathprice.pricing.processes.smile import DEEPEST_FALL, LEAST_DENSITY, Local, Smiles


class SmileEffects(NamedTuple):
    """Holds what a change does to the price by way of the local variance alone."""

    variances: Array
    """By the surface's forward variances; shape (..., pieces, strikes)."""
    slope: Array
    """By the log spot, as the surface is held by strike and its forward moves."""
    carries: Array
    """By the carry's integral over each step, in the order of time."""
    theta: Array
    """As time passes, the surface loses the first instant of its forward variances."""


class DupireAdjoint:
    def __init__(self, asset: Local, x: Array) -> None:
        """`x` holds the nodes, as logs of the price over the spot. The asset is not mirrored."""
        self.asset, self.x, self.shapes = asset, x, asset.shapes(x)
        self.by_shapes: Array | float = 0.0
        """Shape (3, ..., pieces, nodes), as for the smiles' shapes."""
        self.by_age: Array | float = 0.0
        self.steps: list[tuple[Array, Array, Array]] = []
        """Their middles, and the derivatives by the carry's integral and by its rate there."""

    def add(self, times: Array, weights: Array) -> None:
        """Takes in the derivatives by the local variance at some times; (..., times, nodes)."""
        smiles, carry = self.asset.smiles, self.asset.carry
        piece = np.searchsorted(smiles.breaks, times)
        forward, before = self.shapes[:, :, piece]
        total, slope, bend = before + forward * (times - smiles.starts[piece])[:, None]
        total, rate = np.maximum(total, 1e-300), carry.rates_before(times)[:, None]
        y, tilt = self.x - carry.totals(times)[:, None], slope / total
        root, growth = 1 - y * tilt / 2, forward[0] + rate * slope
        density = root * root - slope * (tilt + slope / 4) / 4 + bend / 2

        # Each of these is the local variance's derivative by what it names.
        by_growth = (growth > 0) / np.maximum(density, LEAST_DENSITY)
        by_density = -growth * by_growth**2 * (density > LEAST_DENSITY)
        by_tilt = by_density * (-root * y - slope / 4) / total
        by_slope = by_growth * rate + by_tilt - by_density * (tilt / 4 + slope / 8)
        by_totals = [weights * own for own in (-by_tilt * tilt, by_slope, by_density / 2)]

        ends = np.append(smiles.breaks, np.inf)[:, None]
        spent = np.maximum(np.minimum(times, ends) - smiles.starts[:, None], 0.0)
        by_shapes = np.array([spent @ own for own in by_totals])
        weighted = weights * by_growth
        by_shapes[0] += (piece == np.arange(len(ends))[:, None]) @ weighted
        self.by_shapes = self.by_shapes + by_shapes
        for own, first in zip(by_totals, self.shapes[0, :, 0], strict=True):
            self.by_age = self.by_age - own.sum(axis=-2) @ first
        by_total_carry = np.vecdot(weights, by_density * root * tilt)
        self.steps.append((times, by_total_carry, np.vecdot(weighted, slope)))

    def effects(self, lengths: Array) -> SmileEffects:
        """`lengths` are those of all the steps that were added, in the order of time."""
        times, by_total, by_rate = (
            np.concatenate(own, axis=-1) for own in zip(*self.steps, strict=True)
        )
        order = np.argsort(times)
        by_total, by_rate = by_total[..., order], by_rate[..., order]
        slope = by_total.sum(axis=-1)
        carries = slope[..., None] - by_total.cumsum(axis=-1) + by_total / 2 + by_rate / lengths
        # A spline's bend has kinks, which the nodes would sample by chance. A second difference
        # of its level averages the bend over their cells instead.
        (by_level, by_slope, by_bend), gaps = np.asarray(self.by_shapes), np.diff(self.x)
        ends = [(0, 0)] * (by_bend.ndim - 1) + [(1, 1)]
        by_means = np.pad(2 * by_bend[..., 1:-1] / (gaps[:-1] + gaps[1:]), ends)
        by_level = by_level + np.diff(np.pad(np.diff(by_means) / gaps, ends))
        logs = self.x + np.log(self.asset.spot)
        variances = by_forward_variances(self.asset.smiles, logs, by_level, by_slope)
        theta = self.by_age - self.asset.carry.rates[0] * slope
        return SmileEffects(variances, slope, carries, theta)


def by_forward_variances(smiles: Smiles, logs: Array, by_level: Array, by_slope: Array) -> Array:
    """Transposes the first two of `Smiles.shapes`, from (..., pieces, logs) to the strikes."""
    inside = np.clip(logs, smiles.logs[0], smiles.logs[-1])
    level, slope = smiles.spline(inside), smiles.spline(inside, 1)
    wing = smiles.wings[:, (logs > inside).astype(int)]
    reach = (logs - inside) / wing
    turn = np.tanh(reach)
    left = 1 - turn * turn

    # A wing that would fall too far is shortened, and so moves with its level and its slope.
    is_shortened = np.abs(wing * np.abs(slope) - DEEPEST_FALL * level) < 1e-9 * level
    by_wing = by_level * (wing * (turn - left * reach)) + by_slope * (2 * turn * left * reach)
    by_wing *= is_shortened
    by_spline = by_level + by_wing * (slope / np.where(is_shortened, level, 1.0))
    by_its_slope = by_level * (wing * turn) + by_slope * left - by_wing
    return np.asarray(by_spline @ smiles.basis(inside) + by_its_slope @ smiles.basis(inside, 1))
