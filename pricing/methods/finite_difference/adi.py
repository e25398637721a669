"""Stochastic volatility: the modified Craig-Sneyd scheme (in 't Hout and Welfert, 2009).

The mixed derivative and the jump integral are explicit. The value is smooth in the variance, so
that axis has few nodes and five-point differences. Arrays are (variance nodes, nodes).

For early exercise each stage's last sweep, along the price, is a complementarity problem. The
other sweep sees exercise as a source term from the stage before, as in Ikonen and Toivanen's
splitting; a whole step's lag would leave an error of first order.
"""

from __future__ import annotations

from collections.abc import Sequence
from functools import partial
from typing import NamedTuple

import numpy as np

from pathprice.pricing.compute.deadline import Deadline
from pathprice.pricing.methods.finite_difference.adjoint import EquationTape
from pathprice.pricing.methods.finite_difference.grid import PriceGrid, stencils, time_steps
from pathprice.pricing.methods.pde.equation import jump_mixture
from pathprice.pricing.methods.pde.period import Period
from pathprice.pricing.methods.pde.scheme import variance_terms
from pathprice.pricing.numerics.arrays import Array, Mask
from pathprice.pricing.numerics.tridiagonal import Floor, Plane, Stages, Sweeper, transposed
from pathprice.pricing.processes.stochastic_volatility import StochasticVolatility

THETA = 1 / 3  # the least that is stable with a mixed derivative
ABSORPTION = 1e30  # the rate at which exercise takes the density


class _Step(NamedTuple):
    length: float
    is_implicit: bool
    values: Array
    """At its middle."""
    held: Mask | None


class CraigSneyd:
    def __init__(
        self,
        grid: PriceGrid,
        model: StochasticVolatility,
        v: Array,
        floor: Floor | None,
        backend: Sweeper,
        deadline: Deadline,
        tape: EquationTape | None = None,
    ) -> None:
        self.grid, self.v, self.floor, self.intensity = grid, v, floor, model.jumps.intensity
        self.backend, self.deadline, self.tape = backend, deadline, tape
        self.along_v, self.mixed = variance_terms(model, v, stencils(v, v, 1), stencils(v, v, 2))
        self.support, self.jumps = np.zeros((len(v), len(grid.x))), list[tuple[Array, Array]]()
        for chance, rise, shift in jump_mixture(model, len(v)):
            deadline.check()
            risen = stencils(v, np.minimum(v + rise, v[-1]), 0)
            self.jumps.append((chance * risen, grid.jump_matrix(shift).T))

    def roll(self, values: Array, period: Period, count: int) -> Array:
        """Rolls a plane of values back over a period, in place."""
        stages, (shares, are_implicit), taken = self._stages(period), time_steps(count), []
        for length, is_implicit in zip(
            (period.length * shares).tolist(), are_implicit, strict=True
        ):
            change = self._change(stages, stages, self.jumps, values, length, is_implicit)
            if self.tape:
                held = self.floor.held.copy() if self.floor else None
                taken.append(_Step(length, is_implicit, values + change / 2, held))
            values += change
        if self.tape:
            self.tape.record(partial(self._forward, self.tape, period, taken))
        return values

    def rates(self, values: Array, period: Period) -> Array:
        """Applies the generator."""
        return self._rates(self._stages(period), self.jumps, values, 1.0)

    def _stages(self, period: Period) -> Stages:
        along_x = self.grid.generator(period, self.v[:, None])
        plane = Plane(along_x, self.grid.first, self.along_v, self.mixed, self.floor, self.support)
        return self.backend.stages(plane)

    def _rates(
        self, stages: Stages, jumps: Sequence[tuple[Array, Array]], values: Array, weight: float
    ) -> Array:
        total = stages.generate(values, weight)
        if jumps:
            total += sum(on_v @ values @ on_x for on_v, on_x in jumps)
            total -= self.intensity * values
        return total

    def _change(
        self,
        explicit: Stages,
        implicit: Stages,
        jumps: Sequence[tuple[Array, Array]],
        values: Array,
        length: float,
        is_implicit: bool,
        free: Mask | None = None,
    ) -> Array:
        """Only the `free` nodes get a source, if those are given."""
        self.deadline.check()
        weight = length * (1 if is_implicit else THETA)
        known = self._rates(explicit, jumps, values, 1.0)
        known *= length if free is None else length * free
        change = implicit.relax(known, values, weight, length)
        if not is_implicit:
            known += length / 2 * self._rates(explicit, jumps, change, 1 - 2 * THETA)
            if free is not None:
                known *= free
            change = implicit.relax(known, values, weight, length)
        return change

    def _forward(
        self, tape: EquationTape, period: Period, taken: list[_Step], density: Array
    ) -> Array:
        """Takes the density through the same steps, with each operator transposed."""
        along_x = transposed(self.grid.generator(period, self.v[:, None]))
        absorbing, density = along_x.copy(), np.array(density, order="C")
        others = transposed(self.grid.first), self.along_v.T.copy(), self.mixed.T.copy()
        explicit, implicit = (
            self.backend.stages(Plane(own, *others, None, np.zeros(density.shape)))
            for own in (along_x, absorbing)
        )
        jumps, time = [(on_v.T, on_x.T) for on_v, on_x in self.jumps], period.end - period.length
        for length, is_implicit, values, held in reversed(taken):
            if held is not None:
                density[held] = 0.0
                absorbing[1] = along_x[1] - ABSORPTION * held
            free = None if held is None else ~held
            change = self._change(explicit, implicit, jumps, density, length, is_implicit, free)
            time += length
            tape.add_plane(time, length, density + change / 2, values)
            density += change
        return density
