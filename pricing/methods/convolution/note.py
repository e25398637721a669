"""Autocallables on one to three axes, which are the assets' own log prices.

The worst performance is above k where every asset's is. So each barrier is a product of cuts on
lines, of high order even at its corner, and W itself is an integral of such products over k. A note
is its knocked-in self, plus the difference between its legs on the paths that never knock in.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
from scipy.special import roots_legendre

from pathprice.pricing.compute.backend import Backend
from pathprice.pricing.compute.deadline import Deadline
from pathprice.pricing.methods.common.numeraire import CASH
from pathprice.pricing.methods.common.sensitivities import Sensitivities
from pathprice.pricing.methods.convolution.adjoint import GridTape, on_a_grid, on_a_line
from pathprice.pricing.methods.convolution.drops import Drops
from pathprice.pricing.methods.convolution.kernels import Kernel, kernel_of
from pathprice.pricing.methods.convolution.line import LineClaim
from pathprice.pricing.methods.convolution.scheme import (
    EXPONENTIAL_SCALE,
    STEP_REACH,
    Axis,
    exit_probability,
    step_rounding,
)
from pathprice.pricing.numerics.arrays import EPSILON, Array, DeviceArray
from pathprice.pricing.numerics.weights import beyond, read
from pathprice.pricing.payoff.note import Leg, Note
from pathprice.pricing.processes.dynamics import Correlated
from pathprice.pricing.requests.problem import Problem

PANEL_CELLS, PANEL_POINTS = 5, 8  # of the integral over k
GRID_CELLS = 1.2  # to a step's deviation; a grid cannot afford a line's two


class NoteClaim(LineClaim):
    """Pays `leg`, unless W is at or below the note's level at one of `watches`."""

    jumps = has_an_adjoint = True

    def __init__(self, problem: Problem, note: Note, leg: Leg, watches: Array) -> None:
        paid = problem.dividends.times if problem.dividends else ()
        times = np.unique(np.concatenate((note.times, watches, paid)))
        self.kernels = [kernel_of(asset, CASH) for asset in problem.assets]
        self.dimensions, self.steps, self.spots = len(self.kernels), len(times), problem.readings
        self.arrays = 40 if problem.dividends else 10
        self.lengths = np.array([kernel.clock.increments(times) for kernel in self.kernels])
        offsets = np.array([kernel.offsets(times) for kernel in self.kernels]).T
        self.zeros = np.log(note.initial / problem.spots) - offsets
        """Where each asset's performance is 1; shape (dates, assets)."""

        at, discounts = np.searchsorted(times, note.times), problem.discounts(note.paid)
        self.barriers, self.payments = np.full(len(times), np.inf), np.zeros(len(times))
        with np.errstate(divide="ignore"):
            self.levels = np.log(note.level * np.isin(times, watches))
            np.minimum.at(self.barriers, at, np.log(note.barriers))
        self.barriers = np.maximum(self.barriers, self.levels)
        self.times, self.lags = times, np.zeros(len(times))
        self.lags[at] = note.paid - note.times
        self.payments[at] = discounts * leg.redemptions
        self.cash, self.slope = float(discounts[-1] * leg.cash), float(discounts[-1] * leg.slope)
        top = abs(self.cash) + abs(self.slope) * note.barriers[-1]
        self.bound = float(max(np.abs(self.payments).max(), top))

        turns = np.append(self.barriers, self.levels)
        least = turns[np.isfinite(turns)].min(initial=0.0) + math.log(
            note.initial[0] / problem.spots[0]
        )
        self.drops = Drops(problem, self.kernels[0], times, least) if problem.dividends else None
        self.finest = np.array([k.finest(max(t.min(), 0.0)) for k, t in self._by_asset()])
        if isinstance(problem.dynamics, Correlated):
            self.covariances = problem.dynamics.covariances(times)
            # Along an axis the value is only as smooth as that asset's move given the others'.
            sizes, directions = np.linalg.eigh(problem.dynamics.correlation)
            self.finest /= np.sqrt(np.square(directions) @ (1 / np.maximum(sizes, 1e-30)))
        self.finest = np.minimum(self.finest, EXPONENTIAL_SCALE)
        if self.drops:
            self.finest, self.least_levels = self.finest / self.drops.squeeze, 4
        if len(np.unique(note.times)) < len(note.times):
            self.finest *= 0.0

    def features(self, width: float) -> float:
        if not self.finest.all():
            return math.inf
        return float((np.ptp(self._spans(width), axis=1) / self.finest).max())

    def order(self, cells: float) -> float:
        if self.dimensions == 1:
            return super().order(cells)
        return 9.0 if cells >= GRID_CELLS else 0.0

    def first_cells(self, tolerance: float) -> float:
        return super().first_cells(tolerance) if self.dimensions == 1 else GRID_CELLS

    def truncation(self, width: float) -> float:
        exits = (self.dimensions + bool(self.drops)) * exit_probability(width)
        return self.bound * (exits + 2e-17 * self.dimensions * self.steps)

    def rounding(self, width: float) -> float:
        size = 1 + float(np.abs(self.zeros).max())
        positions = 4 * EPSILON * size / float(self.finest.min())
        return self.bound * (step_rounding(self.dimensions * self.steps, size) + positions)

    def hidden_error(self, nodes: int, width: float) -> float:
        if not self.drops:
            return 0.0
        low, high = self._spans(width)[0].tolist()
        spacing = Axis.over(low, high, nodes).spacing
        cuts = np.isfinite(self.levels) | np.isfinite(self.barriers)
        return self.bound * self.drops.hidden_error(spacing, cuts, jumps=True)

    def value(self, nodes: int, width: float, backend: Backend, deadline: Deadline) -> float:
        values, axes = self._roll_back(nodes, width, backend, deadline)
        return float(values[tuple(axis.origin for axis in axes)])

    def profile(self, nodes: int, width: float, backend: Backend, deadline: Deadline) -> Array:
        values, axes = self._roll_back(nodes, width, backend, deadline)
        spacings, origins = np.array([(axis.spacing, axis.origin) for axis in axes]).T
        return read(backend.to_host(values), self.spots / spacings + origins)

    def sensitivities(
        self, problem: Problem, nodes: int, width: float, backend: Backend, deadline: Deadline
    ) -> Sensitivities:
        tape = GridTape(backend)
        _, axes = self._roll_back(nodes, width, backend, deadline, tape)
        tape.replay(tape.start(tuple(axis.origin for axis in axes), nodes))
        if len(axes) > 1:
            moments = tape.on_a_grid(self.steps, np.diag([1 / axis.spacing for axis in axes]))
            return on_a_grid(problem, self.times, moments, self.lags)
        found = on_a_line(problem, self.times, *tape.on_a_line(self.steps, axes[0], 0.0), self.lags)
        offsets = self.kernels[0].offsets(self.times)
        return replace(found, dividends=tape.by_amounts(problem, self.times, offsets))

    def _roll_back(
        self,
        nodes: int,
        width: float,
        backend: Backend,
        deadline: Deadline,
        tape: GridTape | None = None,
    ) -> tuple[DeviceArray, list[Axis]]:
        xp, drops, line = backend.xp, self.drops, backend.stepper((nodes,))
        axes = [Axis.over(low, high, nodes) for low, high in self._spans(width).tolist()]
        spacings, origins = np.array([(axis.spacing, axis.origin) for axis in axes]).T
        lower, upper = (self.zeros + level[:, None] for level in (self.levels, self.barriers))
        if drops:
            lower, upper = (drops.before(ends[:, 0])[:, None] for ends in (lower, upper))
        lower, upper = ((ends / spacings + origins).tolist() for ends in (lower, upper))
        stepper, move = backend.stepper((nodes,) * len(axes)), None
        if len(axes) == 1:
            move = self.kernels[0].mover(axes[0].spacing, nodes, backend)

        def above(positions: list[float]) -> DeviceArray:
            return stepper.keep_above(xp.zeros((nodes,) * len(axes)) + 1.0, positions)

        last = self.steps - 1
        values = None if move else self._worst(axes, nodes, backend)
        for i in range(last, -1, -1):
            deadline.check()
            lands = (
                drops.after(i, axes[0], nodes, width, backend) if drops and drops.sizes[i] else None
            )
            if move and i == last:
                x = axes[0].points(nodes, backend) if lands is None else lands
                values = self.cash + self.slope * xp.exp(
                    xp.minimum(x - float(self.zeros[i, 0]), 50.0)
                )
            elif lands is not None:
                positions = lands / axes[0].spacing + axes[0].origin
                values = line.resample(values, positions)
                if tape:
                    tape.record(partial(line.spread, positions=positions))
            observed = self.barriers[i] < math.inf
            surviving: Callable[[DeviceArray], DeviceArray]
            if move and not observed:
                surviving = partial(line.cut, lower=lower[i][0], upper=math.inf, outside=0.0)
                values = surviving(values)
            elif not observed:
                surviving = partial(stepper.keep_above, positions=lower[i])
                values = surviving(values)
            else:
                redeemed = above(upper[i])
                surviving = _scaling(above(lower[i]) - redeemed)
                values = surviving(values) if move or i < last else values + surviving(self.cash)
                values = values + float(self.payments[i]) * redeemed
            if tape:
                tape.record(surviving)
            if tape and drops and lands is not None:
                tape.dividend(i, values, axes[0], float(drops.sizes[i]), 0.0)
            if move:
                values = move(values, float(self.lengths[0, i]), 0.0)
            else:
                covariance = self.covariances[i] / np.outer(spacings, spacings)
                diffused = partial(stepper.diffuse, covariance=covariance.tolist())
                values = diffused(values)
            if tape and move:
                tape.step(
                    i, values, self.kernels[0].transposed(move, float(self.lengths[0, i]), xp)
                )
            elif tape:
                tape.step(i, values, diffused)
        return values, axes

    def _worst(self, axes: list[Axis], nodes: int, backend: Backend) -> DeviceArray:
        """Gives `slope`·W between the last level and barrier, with its quadrature weights."""
        cells = np.arange(nodes)
        logs = [
            (cells - axis.origin) * axis.spacing - zero
            for axis, zero in zip(axes, self.zeros[-1], strict=True)
        ]
        pairs = list(zip(logs, axes, strict=True))
        low = max(self.levels[-1], min(k[0] - 8 * axis.spacing for k, axis in pairs))
        high = min(self.barriers[-1], *(k[-1] + 8 * axis.spacing for k, axis in pairs))
        high, inner = max(high, low), np.concatenate([k[::PANEL_CELLS] for k in logs])
        edges = np.unique(np.clip(np.append(inner, (low, high)), low, high))
        points, sizes = roots_legendre(PANEL_POINTS)
        halves = np.diff(edges)[:, None] / 2
        k = np.append(edges[:-1, None] + halves * (1 + points), (low, high))
        amounts = self.slope * np.exp(np.minimum(k, 50.0)) * np.append(halves * sizes, (1.0, -1.0))
        first, *others = (beyond((row[:, None] - k) / axis.spacing) for row, axis in pairs)
        total, *others = map(backend.xp.asarray, (first * amounts, *others))
        if len(others) == 2:
            total = (total[:, None] * others[0][None]).reshape(-1, len(k))
        return (total @ others[-1].T).reshape((nodes,) * len(axes))

    def _by_asset(self) -> list[tuple[Kernel, Array]]:
        return list(zip(self.kernels, self.lengths, strict=True))

    def _spans(self, width: float) -> Array:
        """Gives each axis's domain; shape (assets, 2).

        It ends one step below where a path can still be alive.
        """
        spans = []
        for a, (kernel, lengths) in enumerate(self._by_asset()):
            least, most = self.spots[:, a].min(), self.spots[:, a].max()
            starts = np.append(least, (self.zeros[:, a] + self.levels)[:-1])
            low = (starts + kernel.reach(np.maximum(lengths, 0.0), STEP_REACH)[0]).min()
            down, up = (float(x[0]) for x in kernel.reach(lengths.sum(keepdims=True), width))
            lowest = self.drops.lowest(least + down, width) if self.drops else least + down
            spans.append((min(max(low, lowest), 0.0), max(most + up, 0.0)))
        return np.array(spans)


def _scaling(weights: DeviceArray) -> Callable[[DeviceArray], DeviceArray]:
    """In `partial(mul, weights)`, NumPy would take them for a temporary, and overwrite them."""
    return lambda values: values * weights


def note_claims(problem: Problem, note: Note) -> list[NoteClaim]:
    note = note.ahead((problem.spots / note.initial).min())
    claims = [NoteClaim(problem, note, note.knocked, np.empty(0))]
    if len(note.watches):
        claims.append(NoteClaim(problem, note, note.intact.less(note.knocked), note.watches))
    return claims
