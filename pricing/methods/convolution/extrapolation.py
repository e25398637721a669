"""Prices that are limits as the time step vanishes: continuous averages, exercise and killing.

A level runs a number of steps, and its halves, on one grid, and extrapolates (Richardson). The
changes between levels bound the error in time. The grid's own is measured on a coarser grid.
"""

from __future__ import annotations

import math
from bisect import bisect_left
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np

from pathprice.pricing.compute.backend import Backend
from pathprice.pricing.compute.deadline import Deadline
from pathprice.pricing.compute.dispatch import Dispatcher, JobKind, Work
from pathprice.pricing.methods.common.bounds import price_bounds
from pathprice.pricing.methods.common.outcome import Outcome
from pathprice.pricing.methods.common.refinement import refine
from pathprice.pricing.methods.common.schemes import Run
from pathprice.pricing.methods.convolution.scheme import (
    SIZES,
    Claim,
    allowed_truncation,
    least_width,
    most_nodes,
    work_of,
)
from pathprice.pricing.numerics.convergence import SAFETY
from pathprice.pricing.requests.problem import Problem
from pathprice.pricing.schema.limits import MAX_SCHEDULE
from pathprice.pricing.schema.methods import Grid, PathIntegral

MOST_STEPS = 2**16  # in all the pieces together
# At order 6 the last change is some sixty times the error. This share of it is the least estimate.
SMOOTH_SWING = 0.35


@dataclass(frozen=True, slots=True)
class Limit:
    claims: Callable[[int], Sequence[Claim]]
    """With this many steps in each piece of time."""
    powers: tuple[float, ...]
    """Of the step, in the error's expansion. Extrapolation removes these."""
    order: Callable[[int], float]
    """The order to rely on for what is left, given a level's fewest steps; 0 if none."""
    least_levels: int = 4
    floor: float = -math.inf
    """What exercise pays today."""
    hidden_error: Callable[[int], float] = lambda steps: 0.0
    """An error that the changes do not show yet, given a level's fewest steps."""

    def ladder(self) -> list[int]:
        halvings, pieces = len(self.powers), self.claims(1)[0].steps
        counts = [1 << power for power in range(halvings, MAX_SCHEDULE.bit_length())]
        return [n for n in counts if n * pieces <= MOST_STEPS and self.order(n >> halvings)]

    def why_unsupported(self) -> str | None:
        ladder = self.ladder()
        if len(ladder) < self.least_levels:
            return "it would take too many time steps"
        for claim in self.claims(ladder[0]):
            growth = 4 * 2 ** (self.least_levels / 2)
            if claim.dimensions == 1 and growth * claim.features(6.0) > most_nodes(1):
                return "no grid resolves it: for a time there is nearly no diffusion"
        return None


def scheme_of(limit: Limit, settings: PathIntegral | Grid, tolerance: float) -> _LimitScheme:
    limit = replace(limit, claims=cache(limit.claims))
    first = limit.claims(limit.ladder()[0])
    # Truncation grows with the steps, and extrapolation magnifies it.
    allowed = allowed_truncation(first, tolerance) / 10
    return _LimitScheme(
        limit, settings.type, settings.width or least_width(first, allowed), tolerance
    )


def solve(
    limit: Limit,
    problem: Problem,
    settings: PathIntegral | Grid,
    tolerance: float,
    devices: Dispatcher,
) -> Outcome:
    scheme = scheme_of(limit, settings, tolerance)
    given, pinned, width = None, settings.steps, scheme.width
    if settings.nodes or pinned:
        pinned = pinned or min(
            scheme.ladder() or limit.ladder(),
            key=lambda n: abs(scheme.nodes(n) - (settings.nodes or 0)),
        )
        given = replace(scheme, given=(pinned, settings.nodes or scheme.nodes(pinned)))
    refined = refine(scheme, tolerance, devices, price_bounds(problem), pinned, given)
    used = given if given and not refined.cut_short else scheme
    return refined.outcome(settings, lambda n: {"steps": n, "nodes": used.nodes(n), "width": width})


@dataclass(frozen=True, slots=True)
class _LimitScheme:
    limit: Limit
    kind: JobKind
    width: float
    tolerance: float
    given: tuple[int, int] | None = None
    """The user's steps and nodes."""
    known: dict[tuple[int, int], float] = field(default_factory=dict)

    @property
    def least_levels(self) -> int:
        return self.limit.least_levels

    def nodes(self, steps: int) -> int:
        if self.given:  # a smaller run, to foresee the time, has fewer of both
            return max(self.given[1] * steps // self.given[0], 16)
        claims = self.limit.claims(steps)
        # The cells grow a little with the steps, so that the grid's error falls too.
        growth = 1.3 * claims[0].steps ** (0.3 if claims[0].sharp else 0.06)
        wanted = max(c.first_cells(self.tolerance) * c.features(self.width) for c in claims)
        index = min(max(bisect_left(SIZES, growth * wanted), 3), len(SIZES) - 1)
        return min(SIZES[index], most_nodes(claims[0].dimensions))

    def ladder(self) -> Sequence[int]:
        return self.limit.ladder()

    def work(self, resolution: int) -> Work:
        work = work_of(self.limit.claims(max(resolution, 1)), self.nodes(resolution), self.kind)
        return replace(work, operations=2.5 * work.operations, steps=math.ceil(2.5 * work.steps))

    def order(self, resolution: int) -> float:
        return self.limit.order(resolution >> len(self.limit.powers))

    def run(self, resolution: int, backend: Backend, deadline: Deadline) -> Run:
        def value(steps: int, nodes: int) -> float:
            if (steps, nodes) not in self.known:
                parts = [
                    c.value(nodes, self.width, backend, deadline) for c in self.limit.claims(steps)
                ]
                self.known[steps, nodes] = math.fsum(parts)
            return self.known[steps, nodes]

        nodes, resolution = self.nodes(resolution), max(resolution, 1)
        halves = {max(resolution >> k, 1) for k in range(len(self.limit.powers) + 1)}
        counts = sorted(halves, reverse=True)
        weights = richardson(counts, self.limit.powers)
        price = math.fsum(w * value(n, nodes) for w, n in zip(weights, counts, strict=True))
        price, claims = max(price, self.limit.floor), self.limit.claims(resolution)
        if self.given:
            return Run(price, 0.0)

        coarser = SIZES[max(bisect_left(SIZES, nodes) - (3 if claims[0].sharp else 1), 0)]
        cells = [(claim, coarser / claim.features(self.width)) for claim in claims]
        order = max(min(claim.order(count) for claim, count in cells), 0.5)
        swing = max(claim.swing(count) for claim, count in cells)
        change = value(resolution, nodes) - value(resolution, coarser)
        probe = weights[0] * change * max(SAFETY / ((nodes / coarser) ** order - 1), swing / 2)
        hidden = sum(claim.hidden_error(nodes, self.width) for claim in claims)
        hidden += self.limit.hidden_error(counts[-1])
        floor = sum(c.truncation(self.width) + c.rounding(self.width) for c in claims)
        swing = SMOOTH_SWING if self.order(resolution) >= 6 else 1.0
        return Run(price, sum(map(abs, weights)) * floor, hidden, (probe,), swing)


def richardson(counts: Sequence[int], powers: Sequence[float]) -> list[float]:
    """Gives Richardson's weights on the prices at these counts of steps.

    They cancel as many of the error's powers as they can.
    """
    steps = counts[0] / np.array(counts)
    matrix = steps ** np.array([0.0, *powers[: len(counts) - 1]])[:, None]
    return list(np.linalg.solve(matrix, np.eye(len(counts))[0]).tolist())
