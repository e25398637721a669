"""Baskets on a grid of independent factors.

The log prices are their means plus `loadings`·y, where y is a standard normal at expiry. So the
grid wastes no nodes on correlation, and perfectly correlated assets share an axis.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import ndtr

from pathprice.pricing.compute.backend import Backend, Piece
from pathprice.pricing.compute.deadline import Deadline
from pathprice.pricing.methods.common.sensitivities import Sensitivities
from pathprice.pricing.methods.convolution import orientation
from pathprice.pricing.methods.convolution.adjoint import GridTape, on_a_grid
from pathprice.pricing.methods.convolution.scheme import (
    EXPONENTIAL_SCALE,
    Axis,
    exit_probability,
    step_rounding,
)
from pathprice.pricing.numerics.arrays import NO_VARIANCE, Array, DeviceArray, Mask
from pathprice.pricing.numerics.weights import read
from pathprice.pricing.payoff.contracts import BasketOption
from pathprice.pricing.processes.dynamics import Correlated
from pathprice.pricing.requests.problem import Problem

MOST_STRETCH = 15.0  # past this, a kink is too nearly parallel to the last axis to be cut along it
# The stretch that a grid resolves anyway. A `max` or `min` is cut across the lines too.
FREE_STRETCH, FREE_STRETCH_WITH_PLANES = 3.0, 1.5
CORNER_SWING = 5.0
RESOLVED_CELLS = 1.25  # to a step's deviation, from which four levels show the weights' order


class BasketClaim:
    """Rolls a basket back on a grid.

    The basket is made of terms: each asset times its weight, or the one geometric mean.
    """

    sharp = False
    least_levels = 4  # the first are coarse, and their errors not yet in step with the order

    def __init__(
        self, problem: Problem, option: BasketOption, assets: Correlated, steps: int
    ) -> None:
        self.option, self.assets, times = option, len(assets.assets), option.times
        self.extreme = option.combine in ("max", "min") and len(assets.assets) > 1
        factors = assets.factors(option.expiry)
        if option.combine == "geometric":
            mean = assets.geometric_mean(option.weights)
            loadings = (option.weights @ factors)[None]
            self.forwards = mean.forwards(times)[:, None]
            self.variances = mean.variance.totals(times)[:, None]
        else:
            loadings = factors
            self.forwards = option.weights * assets.forwards(times)
            self.variances = assets.variances(times)
        self.discounts = problem.discounts(times)

        if self.extreme:
            turn, stretch = orientation.for_an_extreme(loadings)
        else:
            turn, stretch = orientation.for_a_sum(loadings, self.forwards[-1], len(times) > 1)
        self.loadings, whiten = loadings @ turn, np.linalg.pinv(factors @ turn)
        self.deviations = np.sqrt(self.variances[-1])
        self.last_axis_only = self._dates_with_one_cut(stretch)
        free = FREE_STRETCH_WITH_PLANES if self.extreme else FREE_STRETCH
        self.resolved_cells = math.inf
        if self.last_axis_only.all():
            self.resolved_cells = RESOLVED_CELLS * max(stretch / free, 1.0)
        self.dimensions = factors.shape[1]
        self.spots, self.whiten = problem.readings @ whiten.T, whiten
        self.margin, self.rise = float(np.abs(self.spots).max()), math.exp(problem.readings.max())
        self.covariances = whiten @ assets.covariances(times) @ whiten.T

        sizes = np.linalg.eigvalsh(self.covariances)
        moves = sizes[:, -1] > NO_VARIANCE
        self.splits = (moves * np.maximum(np.ceil(steps * sizes[:, -1] - 1e-9), 1)).astype(int)
        self.first = int(np.argmax(moves))
        self.steps = int(self.splits.sum())
        self.arrays = 10 + len(self.loadings)
        kernel = math.sqrt(max(sizes[self.first :, 0].min(), 1e-24))
        self.finest = min(kernel, EXPONENTIAL_SCALE / max(self.deviations.max(), 1e-12))

    def features(self, width: float) -> float:
        return 2 * (width + self.margin) / self.finest

    def order(self, cells: float) -> float:
        if cells < 1:  # a step narrower than a cell hardly smooths the kinks
            return 0.5
        if not self.last_axis_only[-1] or cells < RESOLVED_CELLS:
            return 3.0
        if not self.last_axis_only.all():
            return 6.0  # between the weights' order and the third order of a shared corner
        if self.extreme:
            return 9.0
        return 10.0 if len(self.splits) == 1 else 11.0

    def swing(self, cells: float) -> float:
        """Gives a wider safety factor while a corner errs by its chance place in its cell."""
        return CORNER_SWING if self.last_axis_only[-1] and cells < self.resolved_cells else 1.0

    def first_cells(self, tolerance: float) -> float:
        """Gives the cells to a step's deviation on the first level.

        On three axes it is cheaper to accept a wider estimate than to resolve oblique kinks.
        """
        if self.option.american:  # its error in time is far the larger
            return 1.0
        affordable = self.dimensions < 3 and self.resolved_cells < math.inf
        return self.resolved_cells if affordable else RESOLVED_CELLS

    def truncation(self, width: float) -> float:
        """Bounds the value lost on paths that leave the domain, and by capping the terms."""
        left = self.dimensions * exit_probability(width) * self._bound(width + self.margin)
        present = self.rise * self.discounts[:, None] * np.abs(self.forwards)
        capped = 2 * ndtr(-self._cap_widths(width)) * present.max(axis=0)
        return float(left + capped.sum())

    def rounding(self, width: float) -> float:
        width += self.margin
        return self._bound(width) * step_rounding(self.steps, width * self.deviations.max())

    def hidden_error(self, nodes: int, width: float) -> float:
        return 0.0

    def value(self, nodes: int, width: float, backend: Backend, deadline: Deadline) -> float:
        values, axis = self._roll_back(nodes, width, backend, deadline)
        value = float(values[(axis.origin,) * self.dimensions])
        if self.first:  # before any diffusion the prices are known
            known = self._combined(self.forwards[: self.first])
            value = max(value, (self.discounts[: self.first] * self.option.payoff.at(known)).max())
        return value

    @property
    def readable(self) -> bool:
        """Tells whether every move of the spots is one along the grid."""
        return not self.first and self.loadings.shape == (self.assets, self.assets)

    def profile(self, nodes: int, width: float, backend: Backend, deadline: Deadline) -> Array:
        values, axis = self._roll_back(nodes, width + self.margin, backend, deadline)
        return read(backend.to_host(values), self.spots / axis.spacing + axis.origin)

    @property
    def has_an_adjoint(self) -> bool:
        return self.readable and self.assets > 1 and bool(self.splits.all())

    def sensitivities(
        self, problem: Problem, nodes: int, width: float, backend: Backend, deadline: Deadline
    ) -> Sensitivities:
        tape = GridTape(backend)
        _, axis = self._roll_back(nodes, width, backend, deadline, tape)
        tape.replay(tape.start((axis.origin,) * self.dimensions, nodes))
        moments = tape.on_a_grid(len(self.splits), self.whiten / axis.spacing)
        return replace(on_a_grid(problem, self.option.times, moments), precision=tape.precision)

    def _roll_back(
        self,
        nodes: int,
        width: float,
        backend: Backend,
        deadline: Deadline,
        tape: GridTape | None = None,
    ) -> tuple[DeviceArray, Axis]:
        axis, shape = Axis.over(-width, width, nodes), (nodes,) * self.dimensions
        stepper, growth = backend.stepper(shape), self._growth(axis, nodes, backend)
        noise = 1e-13 * self._bound(width)
        values = backend.xp.zeros(shape)
        for i in range(len(self.splits) - 1, self.first - 1, -1):
            deadline.check()
            pieces = self._pieces(i, axis, width)
            exercised = partial(stepper.exercise, growth=growth, pieces=pieces, noise=noise)
            if tape and i < len(self.splits) - 1:
                tape.exercise(exercised, values, float(np.abs(self.forwards).max()))
            values = exercised(values)
            covariance = self.covariances[i] / (axis.spacing**2 * max(self.splits[i], 1))
            diffused = partial(stepper.diffuse, covariance=covariance.tolist())
            for _ in range(self.splits[i]):
                deadline.check()
                values = diffused(values)
                if tape:
                    tape.step(i, values, diffused)
        return values, axis

    def _dates_with_one_cut(self, stretch: float) -> Mask:
        """Finds the dates on which every line along the last axis crosses the boundary squarely.

        An early boundary of a `max` or `min` runs off parallel to that axis. That of a sum can
        close on itself if a term gains by waiting, as under a negative yield.
        """
        present = self.discounts[:, None] * np.abs(self.forwards)
        gains_by_waiting = (np.diff(present, axis=0) > 1e-12 * present[1:]).any()
        dates = np.full(len(present), stretch < MOST_STRETCH)
        dates[:-1] &= not (self.extreme or gains_by_waiting)
        return dates

    def _combined(self, terms: Array) -> Array:
        combined: Array = getattr(terms, self.option.combine if self.extreme else "sum")(axis=1)
        return combined

    def _cap_widths(self, width: float) -> Array:
        """Gives the deviations at which each term is capped, with that term for numéraire."""
        return np.asarray(np.maximum(width - self.deviations, 0.0))

    def _log_caps(self, width: float) -> Array:
        """Gives the caps on the random part of each term's log; shape (dates, terms)."""
        return np.asarray(self.variances + self._cap_widths(width) * self.deviations)

    def _bound(self, width: float) -> float:
        """Gives the largest value on the grid."""
        payoff = self.option.payoff
        tops = self.forwards * np.exp(self._log_caps(width) - self.variances / 2)
        rising = self._combined(np.maximum(payoff.sign * tops, 0.0))
        return float((self.discounts * (rising + max(payoff.cash, 0.0))).max())

    def _growth(self, axis: Axis, nodes: int, backend: Backend) -> DeviceArray:
        """Gives exp(loadings·y) for each term; (terms, *grid)."""
        xp, y = backend.xp, axis.points(nodes, backend)
        axes = [y.reshape((-1,) + (1,) * k) for k in reversed(range(self.dimensions))]
        exponents = [
            sum(loading * along for loading, along in zip(row, axes, strict=True))
            for row in self.loadings.tolist()
        ]
        return xp.exp(xp.minimum(xp.stack(exponents), 700.0))

    def _pieces(self, date: int, axis: Axis, width: float) -> list[Piece]:
        payoff, discount = self.option.payoff, float(self.discounts[date])
        medians = self.forwards[date] * np.exp(-self.variances[date] / 2)
        weights = discount * payoff.sign * medians
        caps = np.exp(np.minimum(self._log_caps(width)[date], 300.0)).tolist()
        if not self.extreme:
            return [
                Piece(
                    discount * payoff.cash,
                    weights.tolist(),
                    caps,
                    (),
                    bool(self.last_axis_only[date]),
                )
            ]
        terms = range(len(medians))
        return [
            Piece(
                discount * payoff.cash,
                [float(weights[k]) if j == k else 0.0 for j in terms],
                caps,
                [self._plane(k, j, np.log(medians), axis) for j in terms if j != k],
                bool(self.last_axis_only[date]),
            )
            for k in terms
        ]

    def _plane(self, chosen: int, other: int, logs: Array, axis: Axis) -> list[float]:
        """Gives the plane that is positive where `chosen` beats `other`.

        It changes by 1 a cell along the axis that it cuts.
        """
        direction = 1 if self.option.combine == "max" else -1
        slopes = direction * (self.loadings[chosen] - self.loadings[other]) * axis.spacing
        offset = direction * (logs[chosen] - logs[other])
        slopes[np.abs(slopes) < 1e-13 * self.deviations.max() * axis.spacing] = 0.0
        steepest = np.abs(slopes).max()
        if steepest and self.last_axis_only[-1]:  # an iterated integral cuts the innermost axis
            steepest = abs(slopes[np.flatnonzero(slopes)[-1]])
        if steepest == 0:  # the two move as one; a tie goes to the first
            wins = offset > 0 or (offset == 0 and chosen < other)
            return [1e9 if wins else -1e9, *slopes]
        return [float(x) for x in np.append(offset - axis.origin * slopes.sum(), slopes) / steepest]
