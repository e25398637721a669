"""The contours on which a fit prices its quotes: one transform serves all those of an expiry.

A quote far in a wing has a line of its own side, beyond the poles, as Lewis's line would leave its
tiny price no digits. The contours are kept from step to step while they still suit the model.
"""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from pathprice.pricing.methods.fourier.contour import ContourLine
from pathprice.pricing.methods.fourier.transform import Law
from pathprice.pricing.numerics.arrays import EPSILON, Array, Complex, Mask
from pathprice.pricing.numerics.duals import Dual
from pathprice.pricing.processes.dynamics import Asset

TINY = 1e-8  # of the forward; a smaller price takes a wing's line
DEAD = -22.0  # the log of a transform that has died, as far as the nodes' spacing goes
LEAST_NODES, MOST_NODES = 64, 512


class _Line(NamedTuple):
    contour: ContourLine
    quotes: Mask
    side: float


class Contours:
    def __init__(
        self, asset: Asset, times: Array, logs: Array, is_far: Mask, fineness: int
    ) -> None:
        """`logs` are of the strikes over their forwards. `is_far` marks those in a wing."""
        lines = [
            line
            for time in np.unique(times).tolist()
            for line in _lines(Law(asset, time), logs, times == time, is_far)
        ]
        count = fineness * max(_nodes_needed(line, logs) for line in lines)
        nodes = [line.contour.nodes(count, line.side) for line in lines]
        self.is_far, self.is_lasting = (
            is_far,
            not (is_far.any() or any(own.contour.is_bent for own in lines)),
        )
        self.times = np.array([[line.contour.law.time] for line in lines])
        self.w = np.array([own.w for own in nodes])
        drifts = np.array([[line.contour.law.drift] for line in lines])
        self.laid_logs = np.array([own.logs for own in nodes]) + drifts * self.w
        self.rows = np.argmax([line.quotes for line in lines], axis=0)
        weights = np.array([own.weights for own in nodes]) / (self.w * (self.w - 1))
        self.terms = (
            np.exp(self.laid_logs[self.rows] - logs[:, None] * (self.w[self.rows] - 1))
            * weights[self.rows]
        )
        self.residues = np.where(is_far, 0.0, np.minimum(np.exp(logs), 1.0))

    def suit(self, cumulant: Dual) -> bool:
        """Tells whether the transform still dies before the lines end, and not long before."""
        ends = cumulant.value.real
        return bool(ends[:, -1].max() < DEAD < ends[:, 3 * ends.shape[1] // 4].min() + 20)

    def values(self, cumulant: Dual) -> tuple[Array, Array]:
        """Gives the prices out of the money over the forward, and their slopes by parameter."""
        terms = self.terms * np.exp(cumulant.value - self.laid_logs)[self.rows]
        noise = EPSILON * np.abs(terms).sum(axis=1) + 1e-270
        slopes = np.einsum("pqn,qn->qp", cumulant.slopes[:, self.rows], terms).real
        return np.maximum(terms.sum(axis=1).real + self.residues, noise), slopes


def _lines(law: Law, logs: Array, own: Mask, is_far: Mask) -> Iterator[_Line]:
    groups = [(ContourLine(law, 0.5, 0.5), own & ~is_far)]
    wings = {side: own & is_far & ((logs > 0) == (side > 0)) for side in (-1, 1)}
    groups += [
        (_wing_line(law, float(np.median(logs[far])), side), far)
        for side, far in wings.items()
        if far.any()
    ]
    for contour, quotes in (group for group in groups if group[1].any()):
        is_above = logs > law.far_drift if contour.is_bent else quotes
        for side, some in ((1.0, quotes & is_above), (-1.0, quotes & ~is_above)):
            if some.any():
                yield _Line(contour, some, side)


def _wing_line(law: Law, log_strike: float, side: int) -> ContourLine:
    """Gives the line near the saddle point, where the integrand is no larger than the price."""
    pole = float(side > 0)
    room = min(abs(law.moment_range[side > 0] - pole), 1e5)
    distances = 0.9 * room * 0.8 ** np.arange(50)
    powers = pole + side * distances
    sizes = law.cumulant(powers.astype(complex)).real + powers * (law.drift - log_strike)
    best = float(distances[np.nanargmin(sizes - np.log(powers * (powers - 1)))])
    clearance = min(best, room - best, 2 / law.deviation)
    return _WingLine(law, pole + side * best, clearance)


class _WingLine(ContourLine):
    def height(self, w: Complex) -> Array:
        """Its transform starts large, and has died when it is small beside that."""
        return np.asarray(super().height(w) - super().height(np.array([complex(self.position)])))


def _nodes_needed(line: _Line, logs: Array) -> int:
    """Gives enough nodes to follow the strikes' oscillations for as long as the transform lives."""
    contour = line.contour
    if contour.is_bent:
        return 2 * LEAST_NODES
    turns = np.abs(logs[line.quotes]).max() + contour.law.deviation
    height = 0.6 * contour.scale * math.sinh(contour.length)
    return min(max(math.ceil(contour.length * height * turns / 3), LEAST_NODES), MOST_NODES)
