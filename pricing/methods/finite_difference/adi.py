"""Stochastic volatility: the modified Craig-Sneyd scheme (in 't Hout and Welfert, 2009).

The mixed derivative and the jump integral are explicit. The value is smooth in the variance, so that
axis has few nodes and five-point differences. Early exercise splits the complementarity problem as
Ikonen and Toivanen (2004) do. Arrays are (variance nodes, nodes).
"""

from __future__ import annotations

import numpy as np
from scipy.linalg.lapack import dgttrf, dgttrs

from pricing.arrays import Array
from pricing.backend import Deadline
from pricing.methods.finite_difference.grid import PriceGrid, apply, stencils, time_steps
from pricing.methods.pde.claim import Claim
from pricing.methods.pde.scheme import Sizes, variance_axis, variance_terms
from pricing.stochastic_volatility import StochasticVolatility

THETA = 1 / 3  # the least that is stable with a mixed derivative


class _Operator:
    def __init__(self, model: StochasticVolatility, grid: PriceGrid, v: Array) -> None:
        self.grid, self.jumps = grid, grid.jump_matrix()
        self.along_v, self.mixed = variance_terms(model, v, stencils(v, v, 1), stencils(v, v, 2))
        self.along_x = np.empty(0)

    def parts(self, values: Array) -> tuple[Array, Array]:
        """What is explicit, and what is implicit."""
        explicit = self.mixed @ apply(self.grid.first, values)
        if self.jumps is not None:
            explicit += values @ self.jumps.T
        return explicit, apply(self.along_x, values) + self.along_v @ values

    def change(self, values: Array, source: Array, step: float, *, implicit: bool) -> Array:
        weight = step if implicit else THETA * step
        below, middle, above = -weight * self.along_x.reshape(3, -1)
        factors = dgttrf(below[1:], middle + 1, above[:-1])[:5]  # all lines as one long system
        inverse = np.linalg.inv(np.eye(len(values)) - weight * self.along_v)

        def sweep(change: Array) -> Array:
            return np.asarray(
                inverse @ dgttrs(*factors, change.reshape(-1))[0].reshape(change.shape)
            )

        euler = step * np.add(*self.parts(values)) + source
        if implicit:
            return sweep(euler)
        explicit, rest = self.parts(sweep(euler))
        return sweep(euler + step / 2 * explicit + (0.5 - THETA) * step * rest)


def value(claim: Claim, model: StochasticVolatility, sizes: Sizes, deadline: Deadline) -> float:
    grid = PriceGrid(claim, sizes.nodes)
    v = variance_axis(claim, model).at(np.linspace(0.0, 1.0, sizes.variance_nodes))
    operator, floor = _Operator(model, grid, v), claim.exercise_value(grid.x)
    values = np.tile(grid.at_expiry(), (len(v), 1))
    support = np.zeros_like(values)  # the rate at which exercise holds the value up
    for period, count in zip(
        claim.periods[::-1], claim.step_counts(sizes.steps)[::-1], strict=True
    ):
        values, operator.along_x = grid.at_end_of(period, values), grid.generator(period, v)
        for step, implicit in time_steps(period.length, count):
            deadline.check()
            source = step * support
            values = values + operator.change(values, source, step, implicit=implicit)
            if claim.american:
                free = values - source
                values = np.maximum(free, floor)
                support = (values - free) / step
    at_v0, at_spot = stencils(v, np.array([model.v0]), 0)[0], stencils(grid.x, np.zeros(1), 0)[0]
    return claim.today(float(at_v0 @ values @ at_spot))
