"""One factor: Crank-Nicolson, with the jump integral extrapolated by Adams-Bashforth."""

from __future__ import annotations

from collections.abc import Iterator
from functools import partial

import numpy as np

from pathprice.pricing.compute.deadline import Deadline
from pathprice.pricing.methods.finite_difference.adjoint import EquationTape
from pathprice.pricing.methods.finite_difference.grid import PriceGrid, time_steps
from pathprice.pricing.methods.pde.period import Period
from pathprice.pricing.numerics.arrays import Array
from pathprice.pricing.numerics.tridiagonal import Floor, History, March, Sweeper, apply
from pathprice.pricing.processes.smile import Local

# Nodes times steps, between two looks at the clock. Steps that have tables take fewer.
AT_ONCE, IN_THE_CACHE = 2**20, 2**13
DAMPING_STEPS = 4  # implicit ones, in place of the last step before today
ABSORBED = 1e100  # on the diagonal, this leaves a node no density


class CrankNicolson:
    def __init__(
        self,
        grid: PriceGrid,
        floor: Floor | None,
        backend: Sweeper,
        deadline: Deadline,
        tape: EquationTape | None = None,
        spot: float = 0.0,
    ) -> None:
        """A `tape` needs a model without jumps. A local volatility goes with a spot at this x."""
        self.tape, self.from_spot = tape, grid.x - spot
        self.grid, self.floor, self.backend, self.deadline = grid, floor, backend, deadline
        asset, self.jumps = grid.claim.asset, grid.claim.jumps
        self.landing = grid.jump_matrix(0.0) if self.jumps.intensity else None
        self.local = asset if isinstance(asset, Local) else None
        self.shapes = self.local.shapes(grid.x) if self.local else np.empty(0)

    def roll(self, values: Array, period: Period, count: int) -> Array:
        """Rolls lines of values back over a period."""
        if self.landing is not None:
            return self._with_jumps(values, period, count, self.landing)
        values = np.array(values, order="C")
        for steps, middles, variances in self._marches(period, count):
            if not self.tape:
                self.backend.march(steps, values, self.floor)
                continue
            kept = np.empty((1 + len(middles), *values.shape))
            held = np.empty((len(middles), values.shape[1]), bool) if self.floor else None
            kept[0] = values
            self.backend.march(steps, values, self.floor, History(kept[1:], held))
            self.tape.record(partial(self._forward, steps, middles, variances, History(kept, held)))
        return values

    def rates(self, values: Array, period: Period) -> Array:
        """Applies today's generator."""
        variances = np.array([period.variance])
        if self.local:
            variances = self.local.variances(self.from_spot, self.shapes, 1e-9 * period.length)
        return apply(self.grid.generator(period, variances[None]), values)

    def _forward(
        self, steps: March, middles: Array, variances: Array, history: History, densities: Array
    ) -> Array:
        self.deadline.check()
        densities = np.array(densities, order="C")
        absorption = _absorption(steps, history, self.floor.values[0]) if self.floor else None
        between = self.backend.march_forward(steps, densities, absorption)
        values = history.values[1:] * steps.implicit[:, None, None]
        values += history.values[:-1] * steps.explicit[:, None, None]
        if self.tape:
            self.tape.add_lines(
                middles, steps.explicit + steps.implicit, between, values, variances
            )
        return densities

    def _marches(self, period: Period, count: int) -> Iterator[tuple[March, Array, Array]]:
        """Gives a period's steps, some at a time, with their middles' times and variances."""
        shares, is_implicit = time_steps(count)
        is_differentiated = self.tape or len(self.grid.claim.spots) > 1
        if is_differentiated and self.floor and period is self.grid.claim.periods[0]:
            # Exercise sets the values ringing. The price hardly feels that, but its curvature does.
            shares = np.append(shares[:-1], np.full(DAMPING_STEPS, shares[-1] / DAMPING_STEPS))
            is_implicit = np.append(is_implicit[:-1], np.ones(DAMPING_STEPS, bool))
        lengths = period.length * shares
        explicit, middles = lengths / 2 * ~is_implicit, period.end - lengths.cumsum() + lengths / 2
        variances = np.array([[period.variance]])
        at_once = max((IN_THE_CACHE if self.local or self.tape else AT_ONCE) // len(self.grid.x), 2)
        for first in range(0, len(lengths), at_once):
            self.deadline.check()
            some = slice(first, first + at_once)
            if self.local:
                variances = self.local.variances(self.from_spot, self.shapes, middles[some])
            generators = np.ascontiguousarray(self.grid.generator(period, variances).swapaxes(0, 1))
            steps = March(generators, explicit[some], (lengths - explicit)[some])
            yield steps, middles[some], variances

    def _with_jumps(self, values: Array, period: Period, count: int, landing: Array) -> Array:
        generator = self.grid.generator(period, np.array([[period.variance]]))
        before, last_step, (shares, is_implicit) = values, 1.0, time_steps(count)
        for step, implicit in zip((period.length * shares).tolist(), is_implicit, strict=True):
            self.deadline.check()
            known = values if implicit else values + step / 2 * apply(generator, values)
            middle = values + (0.0 if implicit else step / last_step / 2) * (values - before)
            known = known + step * (middle @ landing.T - self.jumps.intensity * middle)
            matrix = generator * (-step if implicit else -step / 2)
            matrix[1] += 1
            before, last_step = values, step
            values = self.backend.sweep(matrix.repeat(len(known), axis=1), known, self.floor)
        return values


def _absorption(steps: March, history: History, floor: Array) -> Array:
    """Gives what to add to each step's diagonal, so that exercise absorbs the density.

    The boundary lies between the last node that is held and the first that is free. The nearer of
    the two is held in part, or the derivatives would jump as the boundary passes each node.
    """
    held = np.asarray(history.held)
    absorption, free = ABSORBED * held, held.argmin(axis=1)
    (rows,) = np.nonzero((free > 1) & (free < held.shape[1] - 1))
    around = free[rows] + np.arange(-2, 1)[:, None]
    generator = steps.generators[rows % len(steps.generators), :, around[1]].T
    below, middle, above = np.array([[0.0], [1.0], [0.0]]) - steps.implicit[rows] * generator
    pivot = (middle + np.sqrt(np.maximum(middle**2 - 4 * below * above, 0.0))) / 2
    old, new = history.values[rows, 0, around], history.values[rows + 1, 0, around]
    moved = (generator * (steps.implicit[rows] * new + steps.explicit[rows] * old)).sum(axis=0)
    # Set free, the last held node would fall this far below its floor.
    shortfall = np.maximum((new[1] - old[1] - moved) / pivot, 0.0)
    place = shortfall / (shortfall + np.maximum(new[2] - floor[around[2]], 1e-300))
    share = (place + 0.5) % 1
    absorption[rows, around[1] + (place >= 0.5)] = pivot * share / (1 - share)
    return np.asarray(absorption)
