"""Claims on one asset that change only on dates: Europeans, Bermudans and discrete barriers.

The grid moves with the kernel's frame, so a step is centred however strong the
drift, and values are held in today's money, so a step does not discount.
"""

from __future__ import annotations

import math
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from pathprice.pricing.compute.backend import Backend, Piece
from pathprice.pricing.compute.deadline import Deadline
from pathprice.pricing.methods.common.numeraire import SHARES
from pathprice.pricing.methods.common.sensitivities import Sensitivities
from pathprice.pricing.methods.convolution.adjoint import GridTape, on_a_line
from pathprice.pricing.methods.convolution.drops import Drops, undropped
from pathprice.pricing.methods.convolution.kernels import Kernel
from pathprice.pricing.methods.convolution.line import LINEAR, LineClaim, Payments
from pathprice.pricing.methods.convolution.scheme import (
    STEP_REACH,
    Axis,
    exit_probability,
    step_rounding,
)
from pathprice.pricing.numerics.arrays import EPSILON, NO_VARIANCE, Array, DeviceArray, Mask
from pathprice.pricing.numerics.weights import read
from pathprice.pricing.requests.problem import Problem

AS_GIVEN = Piece(0.0, (1.0,), (math.inf,))
BLUR = 24  # cells, over which a filtered kernel spreads a spike


@dataclass(frozen=True, slots=True)
class Dates:
    """On each date the claim lives on between `lower` and `upper`, and pays `outside` beyond."""

    kernel: Kernel
    times: Array
    steps: Array
    """On the kernel's clock, up to each date."""
    lower: Array
    upper: Array
    outside: Array
    offset: float
    """The largest number from which a position was formed; it sets their rounding."""
    jumps: bool
    exercise: Mask | None = None
    eager: bool = False
    """Exercise comes just before a dividend, not after it."""
    drops: Drops | None = None


class DatedClaim(LineClaim):
    """Pays the last of `terms` after the last date; on exercise, the one of that date."""

    arrays = 8

    def __init__(
        self,
        terms: Payments,
        dates: Dates,
        *,
        steps: int,
        sign: int = 1,
        towards_a_limit: bool = False,
        spots: Array | None = None,
    ) -> None:
        self.terms, self.sign, self.eager, self.drops = terms, sign, dates.eager, dates.drops
        self.early = dates.exercise is not None
        self.exercise = (
            np.zeros(len(dates.steps), bool) if dates.exercise is None else dates.exercise
        )
        self.spots = np.zeros(1) if spots is None else spots[:, 0]
        self.kernel, self.offset, self.jumps = dates.kernel, dates.offset, dates.jumps
        self.lengths = np.where(dates.steps < NO_VARIANCE, 0.0, dates.steps)
        self.moves = np.flatnonzero(self.lengths)
        self.splits = np.ceil(steps * self.lengths / self.lengths.sum() - 1e-9).astype(int)
        self.splits[self.moves] = np.maximum(self.splits[self.moves], 1)
        self.steps = int(self.splits.sum())
        self.step_reach = self.kernel.reach(self.lengths[self.moves], STEP_REACH)
        self.times, self.outside = dates.times, dates.outside
        self.lower, self.upper = dates.lower.copy(), dates.upper.copy()
        # With no diffusion between two dates their cuts act as one, on the intersection.
        for i in np.flatnonzero(self.lengths[1:] == 0) + 1:
            self.lower[i] = max(self.lower[i], self.lower[i - 1])
            self.upper[i] = min(self.upper[i], self.upper[i - 1])
        self.bound = max(terms.bound, float(self.outside.max()))
        self.finest = self.resolve(
            self.kernel, self.lengths[self.moves], towards_a_limit=towards_a_limit
        )
        if terms.tilt == SHARES:
            self.bound *= math.exp(self.spots.max(initial=0.0))
        if self.drops:
            self.finest, self.least_levels = self.finest / self.drops.squeeze, 4
            self.arrays = 40
            if self.sharp or not self.lengths[:-1][self.drops.sizes[:-1] > 0].all():
                self.finest = 0.0
        if terms.tilt == LINEAR:
            self.finest = self.kernel.finest(self.lengths[0])
            self.bound += 10 * abs(terms.slopes[-1]) * self.finest

    def order(self, cells: float) -> float:
        # Exercise straight after exercise meets a kink that no diffusion has smoothed.
        kinked = self.early and not self.lengths[self.moves[0] : -1].all()
        has_cuts = self.early or np.isfinite([self.lower[:-1], self.upper[:-1]]).any()
        lowered = 8.0 if self.drops and has_cuts else math.inf
        return min(super().order(cells), 1.5 if kinked else lowered)

    def features(self, width: float) -> float:
        low, high = self._span(width)
        return (high - low) / self.finest if self.finest else math.inf

    def truncation(self, width: float) -> float:
        return self.bound * ((1 + bool(self.drops)) * exit_probability(width) + 2e-17 * self.steps)

    def rounding(self, width: float) -> float:
        relative = step_rounding(self.steps, 0.0 if self.terms.tilt == LINEAR else self.offset)
        if self.jumps:  # a jump's position is itself rounded
            relative += 4 * EPSILON * self.offset / self.finest
        forward = 4 * EPSILON * self.offset * abs(self.terms.slopes[-1])
        return self.bound * relative + (float(forward) if self.terms.tilt == LINEAR else 0.0)

    def hidden_error(self, nodes: int, width: float) -> float:
        """Bounds the error of a spike of paths beside a jump.

        Every coarse level splits such a spike in half alike, so their changes do not show it.
        """
        if not (self.drops or (self.sharp and self.jumps)):
            return 0.0
        spacing = Axis.over(*self._span(width), nodes).spacing
        if self.drops:
            cuts = np.isfinite(self.lower) | np.isfinite(self.upper) | self.exercise
            return self.bound * self.drops.hidden_error(spacing, cuts, jumps=self.jumps)
        near = np.minimum(np.abs(self.lower), np.abs(self.upper)) < BLUR * spacing
        spikes = self.kernel.unresolved(np.cumsum(self.lengths)[near], spacing)
        return self.bound * float(spikes.max(initial=0.0))

    def value(self, nodes: int, width: float, backend: Backend, deadline: Deadline) -> float:
        values, axis = self._roll_back(nodes, width, backend, deadline)
        return float(self._today(np.array([float(values[axis.origin])]))[0])

    def profile(self, nodes: int, width: float, backend: Backend, deadline: Deadline) -> Array:
        values, axis = self._roll_back(nodes, width, backend, deadline)
        positions = self.spots[:, None] / axis.spacing + axis.origin
        return self._today(read(backend.to_host(values), positions))

    def sensitivities(
        self, problem: Problem, nodes: int, width: float, backend: Backend, deadline: Deadline
    ) -> Sensitivities:
        tape = GridTape(backend)
        values, axis = self._roll_back(nodes, width, backend, deadline, tape)
        held = np.array([float(values[axis.origin])])
        # What is exercised or knocked out today has no density to roll forward.
        is_held = self._today(held) == self.sign * held
        tape.replay(tape.start((axis.origin,), nodes, self.sign if is_held else math.nan))
        w, cross = tape.on_a_line(len(self.times), axis, (1 - self.terms.tilt) / 2)
        # A date that follows another at once has no step, and so is left out.
        distinct = np.diff(self.times, prepend=0.0) > 0
        return replace(
            on_a_line(problem, self.times[distinct], w, cross[distinct]),
            dividends=tape.by_amounts(problem, self.times, self.kernel.offsets(self.times)),
            precision=tape.precision,
        )

    @property
    def has_an_adjoint(self) -> bool:
        is_random = np.diff(self.times, prepend=0.0)[self.lengths == 0].max(initial=0.0) == 0
        return bool(is_random) and not self.sharp and self.terms.tilt != LINEAR

    def _roll_back(
        self,
        nodes: int,
        width: float,
        backend: Backend,
        deadline: Deadline,
        tape: GridTape | None = None,
    ) -> tuple[DeviceArray, Axis]:
        axis, stepper = Axis.over(*self._span(width), nodes), backend.stepper((nodes,))
        growth, drops, xp = self.terms.growth(axis, nodes, backend), self.drops, backend.xp
        move, tilt = self.kernel.mover(axis.spacing, nodes, backend), self.terms.tilt
        constants, slopes = self.terms.constants.tolist(), self.terms.slopes.tolist()
        lower, upper = (
            ((drops.before(levels) if drops else levels) / axis.spacing + axis.origin).tolist()
            for levels in (self.lower, self.upper)
        )
        lengths = (self.lengths / np.maximum(self.splits, 1)).tolist()
        outside, splits, first = self.outside.tolist(), self.splits.tolist(), int(self.moves[0])
        noise, last, exercise = 1e-13 * self.bound, len(splits) - 1, self.exercise.tolist()

        values = constants[-1] + slopes[-1] * growth
        for i in range(last, first - 1, -1):
            rows = growth
            piece = Piece(constants[i], (slopes[i],), (math.inf,)) if self.early else None
            if drops and drops.sizes[i] and (i == last or splits[i + 1]):
                lands = drops.after(i, axis, nodes, width, backend)
                kept = xp.exp(lands - axis.points(nodes, backend)) if tilt == SHARES else 1.0
                if i == last or (exercise[i] and not self.eager):
                    j, landed = i if self.early else -1, xp.exp(xp.minimum(tilt * lands, 350.0))
                    rows, piece = kept * (constants[j] + slopes[j] * landed), AS_GIVEN
                if i == last:
                    values = rows
                else:
                    positions = lands / axis.spacing + axis.origin
                    values = kept * stepper.resample(values, positions)
                    if tape:
                        tape.record(partial(undropped, stepper, kept, positions))
                    if tape and self.eager:  # exercise comes before it, and does not feel it
                        self._tape_dividend(tape, i, values, axis)
            if piece and i < last - 1:
                if exercise[i]:
                    exercised = partial(
                        stepper.exercise,
                        growth=rows.reshape(1, nodes),
                        pieces=(piece,),
                        noise=noise,
                    )
                    if tape:
                        tape.exercise(exercised, values, self.bound)
                    values = exercised(values)
            elif i == last or splits[i + 1]:
                values = stepper.cut(values, lower[i], upper[i], outside[i])
                if tape:
                    tape.record(partial(stepper.cut, lower=lower[i], upper=upper[i], outside=0.0))
            elif outside[i] != outside[i + 1]:
                paid = stepper.cut(xp.zeros(nodes), lower[i], upper[i], 1.0)
                values = values + (outside[i] - outside[i + 1]) * paid
            if tape and splits[i] and not self.eager:
                self._tape_dividend(tape, i, values, axis)
            for _ in range(splits[i]):
                deadline.check()
                values = move(values, lengths[i], 0.0)
                if tape:
                    tape.step(i, values, self.kernel.transposed(move, lengths[i], xp))
        return values, axis

    def _tape_dividend(self, tape: GridTape, date: int, values: DeviceArray, axis: Axis) -> None:
        if self.drops and (size := float(self.drops.sizes[date])):
            tape.dividend(date, values, axis, size, (1 - self.terms.tilt) / 2)

    def _today(self, values: Array) -> Array:
        """Applies today's exercise or barrier, for which the spot is known."""
        x, terms = self.spots, self.terms
        for i in range(int(self.moves[0]) - 1, -1, -1):
            if self.early:
                values = np.maximum(
                    values, terms.constants[i] + terms.slopes[i] * np.exp(terms.tilt * x)
                )
            else:
                values = np.where(
                    (self.lower[i] < x) & (x < self.upper[i]), values, self.outside[i]
                )
        return self.sign * (values * np.exp(x) if terms.tilt == SHARES else values)

    def _span(self, width: float) -> tuple[float, float]:
        """Gives the domain, which ends one step beyond where a path can still be alive."""
        (down, up), least, most = self.step_reach, self.spots.min(), self.spots.max()
        low = min((np.append(least, self.lower)[self.moves] + down).min(), least + down[0])
        high = max((np.append(most, self.upper)[self.moves] + up).max(), most + up[0])
        down, up = self.kernel.reach(self.lengths.sum(keepdims=True), width)
        lowest = self.drops.lowest(least + down[0], width) if self.drops else least + down[0]
        return min(max(low, lowest), 0.0), max(min(high, most + up[0]), 0.0)
