"""Programs on one asset with a finite state, as a stack of lines that are convolved.

An FFT's rounding and wrap-around go with the largest value on its line. So values are counted in
units of S^θ, normalised to be a martingale, with the power θ that keeps them smallest.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property, reduce
from operator import add

import numpy as np

from pathprice.pricing.compute.backend import Backend
from pathprice.pricing.compute.deadline import Deadline
from pathprice.pricing.methods.common.sensitivities import Sensitivities
from pathprice.pricing.methods.common.stack import Ledger, roll_back, roll_back_on_tape
from pathprice.pricing.methods.convolution.adjoint import GridTape, on_a_line
from pathprice.pricing.methods.convolution.dated import BLUR
from pathprice.pricing.methods.convolution.drops import Drops, undropped
from pathprice.pricing.methods.convolution.kernels import Gaussian, Kernel, Move, kernel_of
from pathprice.pricing.methods.convolution.line import LineClaim
from pathprice.pricing.methods.convolution.scheme import (
    EXPONENTIAL_SCALE,
    STEP_REACH,
    TRUNCATION,
    Axis,
    exit_probability,
    step_rounding,
)
from pathprice.pricing.numerics.arrays import EPSILON, NO_VARIANCE, Array, DeviceArray
from pathprice.pricing.numerics.crossings import crossing_weights
from pathprice.pricing.numerics.weights import read
from pathprice.pricing.payoff.pieces import Series
from pathprice.pricing.payoff.program import best_variant
from pathprice.pricing.requests.problem import Problem

WIDEST = 9.0  # deviations; the payments are bounded over this domain
ROOT_ORDER = 5.0  # of a figure that jumps where a choice changes, as that place is interpolated
LARGEST_LOG = 300.0


class ProgramClaim(LineClaim):
    truncation_share = TRUNCATION[1]

    def __init__(self, problem: Problem) -> None:
        self.ledger = ledger = Ledger(problem)
        (self.asset,), times, self.spots = problem.assets, ledger.times, problem.readings[:, 0]
        near_0, far_up = ledger.powers
        self.power = 0.0 if far_up <= 0 else 1.0 if near_0 >= 1 else 0.5
        self.kernel = self._kernel()
        self.lengths, self.offsets = self.kernel.clock.increments(times), self.kernel.offsets(times)
        self.log_means = self._log_means(times)
        """Of (S/spot)^θ on each date."""
        self.steps = (ledger.lines + len(times) - len(ledger.levels)) * ledger.figures
        self.arrays, self.jumps = 12 + 3 * ledger.most_lines * ledger.figures, ledger.jumps
        self.finest = self.resolve(self.kernel, self.lengths)
        self.finest = min(self.finest, EXPONENTIAL_SCALE / max(ledger.steepest_power, 1.0))
        self.drops = None
        if problem.dividends:
            lowest = min((x for own in ledger.levels.values() for x in own), default=math.inf)
            self.drops = Drops(problem, self.kernel, times, self.asset.log_ratio(lowest))
            self.finest, self.least_levels = self.finest / self.drops.squeeze, 4
            self.arrays += 30
            if not isinstance(self.kernel, Gaussian):  # a rarer ruin takes a far longer domain
                self.truncation_share = max(self.truncation_share, 1e-3)
        if self.lengths.min() < NO_VARIANCE or (self.drops and self.sharp):
            self.finest = 0.0
        with np.errstate(divide="ignore"):
            self.open = np.log(ledger.open_ranges[:, :-1] / self.asset.spot) - self.offsets[:-1]
        self.step_reach = self.kernel.reach(self.lengths, STEP_REACH)
        low, high = np.clip(self._span(WIDEST), -LARGEST_LOG, LARGEST_LOG)
        least, most = self.asset.spot * np.exp(
            [low + self.offsets.min(), high + self.offsets.max()]
        )
        growth = self.log_means.max() + self.power * self.spots.max()
        self.bound = ledger.bound(least, most, self.power) * math.exp(max(growth, 0.0))
        self.size = 1 + float(np.abs(self.offsets).max()) + abs(math.log(self.asset.spot))
        """Of the largest number from which a position is formed."""

    def _kernel(self) -> Kernel:
        return kernel_of(self.asset, 1 - 2 * self.power)

    def _log_means(self, times: Array) -> Array:
        w, asset = np.array([complex(self.power)]), self.asset
        jumps = asset.jumps.cumulant(w)[0].real if hasattr(asset, "jumps") else 0.0
        spread = self.power * (self.power - 1) / 2 * asset.variance.totals(times)
        means: Array = self.power * (asset.carry.totals(times) + asset.drift(1.0) * times)
        return np.asarray(means + spread + jumps * times)

    def order(self, cells: float) -> float:
        lowered = 8.0 if self.drops else math.inf
        return min(super().order(cells), ROOT_ORDER if self.ledger.figures > 1 else lowered)

    def features(self, width: float) -> float:
        low, high = self._span(width)
        return (high - low) / self.finest if self.finest else math.inf

    def truncation(self, width: float) -> float:
        return self.bound * (2 + bool(self.drops)) * exit_probability(width)

    def rounding(self, width: float) -> float:
        """Adds what lies beyond the widest domain, as no width lessens that either."""
        positions = 4 * EPSILON * self.size / self.finest if self.jumps and self.finest else 0.0
        size = self.size * max(self.ledger.steepest_power, 1.0)
        payments = self.ledger.problem.payments
        beyond = payments.hidden(exit_probability(WIDEST)) if payments else 0.0
        return self.bound * (step_rounding(len(self.lengths), size) + positions) + beyond

    def hidden_error(self, nodes: int, width: float) -> float:
        """Bounds the errors that `DatedClaim` does: of dividends, and of a spike beside a jump."""
        spacing, times = Axis.over(*self._span(width), nodes).spacing, self.ledger.times.tolist()
        if self.drops:
            cuts = np.array([time in self.ledger.stages for time in times])
            return self.bound * self.drops.hidden_error(spacing, cuts, jumps=self.jumps)
        if not (self.sharp and self.jumps):
            return 0.0
        near = [
            any(
                abs(self.asset.log_ratio(x) - offset) < BLUR * spacing
                for x in self.ledger.levels.get(time, ())
            )
            for time, offset in zip(times, self.offsets.tolist(), strict=True)
        ]
        spikes = self.kernel.unresolved(np.cumsum(self.lengths)[near], spacing)
        return self.bound * float(spikes.max(initial=0.0))

    def value(self, nodes: int, width: float, backend: Backend, deadline: Deadline) -> float:
        return float(self.profile(nodes, width, backend, deadline)[0])

    def profile(self, nodes: int, width: float, backend: Backend, deadline: Deadline) -> Array:
        return roll_back(self.ledger, LineSheet(self, nodes, width, backend, deadline))

    @property
    def has_an_adjoint(self) -> bool:
        return not (self.sharp or self.ledger.program.question or 0.0 in self.ledger.stages)

    def sensitivities(
        self, problem: Problem, nodes: int, width: float, backend: Backend, deadline: Deadline
    ) -> Sensitivities:
        sheet, times = _TapedLines(self, nodes, width, backend, deadline), self.ledger.times
        tape, axis = sheet.tape, sheet.axis
        if roll_back_on_tape(self.ledger, sheet, tape) is None:  # it pays nothing
            tape.pairs, tape.dates = [(0.0 * sheet.x, 0.0 * sheet.x)], [0]
        else:
            tape.replay([tape.start((axis.origin,), nodes)])
        w, cross = tape.on_a_line(len(times), axis, self.power)
        found = on_a_line(problem, times, w, cross, self.ledger.lags)
        return replace(found, dividends=tape.by_amounts(problem, times, self.offsets))

    def axis(self, nodes: int, width: float) -> Axis:
        return Axis.over(*self._span(width), nodes)

    def _span(self, width: float) -> tuple[float, float]:
        """Gives the domain, which ends one step beyond where anything more can be paid."""
        (down, up), least, most = self.step_reach, self.spots.min(), self.spots.max()
        low = -_furthest(-np.append(least, self.open[0]), -down)
        high = _furthest(np.append(most, self.open[1]), up)
        down, up = self.kernel.reach(self.lengths.sum(keepdims=True), width)
        lowest = self.drops.lowest(least + down[0], width) if self.drops else least + down[0]
        if self.drops:  # a drop is read from nodes beyond that last step
            low, high = float(self.drops.lowest(low, width)), math.inf
        return min(max(low, lowest), 0.0), max(min(high, most + up[0]), 0.0)


def _furthest(limits: Array, reaches: Array) -> float:
    """Gives the highest point of a path that starts each step at or below that step's limit."""
    gone = np.cumsum(reaches)
    return float((gone + np.minimum.accumulate(limits - (gone - reaches))).max())


class LineSheet:
    """Holds equally spaced nodes in x, which is ln(S/spot) less the frame's offset."""

    def __init__(
        self, claim: ProgramClaim, nodes: int, width: float, backend: Backend, deadline: Deadline
    ) -> None:
        self.claim, self.nodes, self.backend, self.deadline = claim, nodes, backend, deadline
        self.axis, self.stepper = claim.axis(nodes, width), backend.stepper((nodes,))
        self.x, self.growths = self.axis.points(nodes, backend), dict[float, DeviceArray]()
        self.width = width
        self.shifts = (claim.offsets + math.log(claim.asset.spot)).tolist()
        self.lands: dict[int, DeviceArray] = {}
        """On the date of a dividend, the position to which it drops each node."""
        if drops := claim.drops:
            dates = np.flatnonzero(drops.sizes).tolist()
            self.lands = {
                date: drops.after(date, self.axis, nodes, width, backend) for date in dates
            }

    @cached_property
    def move(self) -> Move:
        return self.claim.kernel.mover(self.axis.spacing, self.nodes, self.backend)

    def amount(self, series: Series, date: int) -> DeviceArray:
        claim, lands, shift = self.claim, self.lands.get(date), self.shifts[date]
        unit = float(claim.log_means[date] - claim.power * claim.offsets[date])
        terms = []
        for (power, logs), size in series:
            if lands is not None:
                term = self._exp(power * lands - claim.power * self.x)
            elif (term := self.growths.get(power)) is None:
                term = self.growths[power] = self._exp((power - claim.power) * self.x)
            for _ in range(logs):
                term = term * ((self.x if lands is None else lands) + shift)
            terms.append(term * (size * math.exp(min(power * shift + unit, LARGEST_LOG))))
        return reduce(add, terms) if terms else 0.0 * self.x

    def before_dividend(self, line: DeviceArray, date: int) -> DeviceArray:
        if (lands := self.lands.get(date)) is None:
            return line
        read_there = self.stepper.resample(line, lands / self.axis.spacing + self.axis.origin)
        return read_there * self._exp(self.claim.power * (lands - self.x))

    def cut(self, line: DeviceArray, low: float, high: float, date: int) -> DeviceArray:
        if not low and high == math.inf:
            return 1.0 * line
        return self.stepper.cut(1.0 * line, self.place(low, date), self.place(high, date), 0.0)

    def choice_weights(
        self, lines: Sequence[DeviceArray], sides: Sequence[int], low: float, high: float, date: int
    ) -> Sequence[DeviceArray]:
        on_host = np.array(np.broadcast_arrays(*map(self.backend.to_host, lines)))
        values = on_host.reshape(len(lines), -1, self.nodes)
        used = best_variant(values, sides, noise=1e-13 * self.claim.bound)
        weights = crossing_weights(values, used, self.place(low, date), self.place(high, date))
        return [*map(self.backend.xp.asarray, weights.reshape(on_host.shape))]

    def step(self, lines: Sequence[DeviceArray], date: int) -> Sequence[DeviceArray]:
        self.deadline.check()
        return [self.move(line, float(self.claim.lengths[date]), 0.0) for line in lines]

    def at_spots(self, line: DeviceArray) -> Array:
        spots = self.claim.spots
        values = read(
            self.backend.to_host(line), spots[:, None] / self.axis.spacing + self.axis.origin
        )
        return np.asarray(values * np.exp(self.claim.power * spots))

    def place(self, level: float, date: int) -> float:
        """Gives the place, in cells, of the path that is at this price after any dividend."""
        if not 0 < level < math.inf:
            return math.inf if level else -math.inf
        x = math.log(level) - self.shifts[date]
        if date in self.lands and self.claim.drops:
            x = float(np.logaddexp(x, math.log(self.claim.drops.sizes[date])))
        return float(x / self.axis.spacing + self.axis.origin)

    def _exp(self, exponents: DeviceArray) -> DeviceArray:
        return self.backend.xp.exp(self.backend.xp.minimum(exponents, LARGEST_LOG))


class _TapedLines(LineSheet):
    @cached_property
    def tape(self) -> GridTape:
        return GridTape(self.backend)

    def step(self, lines: Sequence[DeviceArray], date: int) -> Sequence[DeviceArray]:
        claim, stepped, tapes = self.claim, super().step([1.0 * line for line in lines], date), []
        move = claim.kernel.transposed(self.move, float(claim.lengths[date]), self.backend.xp)
        for before, after in zip(lines, stepped, strict=True):
            with self.tape.apart() as own:
                if claim.drops and date in self.lands:
                    size = float(claim.drops.sizes[date])
                    self.tape.dividend(date, before, self.axis, size, claim.power)
                self.tape.step(date, after, move)
            tapes.append(own)
        self.tape.record(lambda all_of: [t.replay(d) for t, d in zip(tapes, all_of, strict=True)])
        return stepped

    def after_dividend(self, density: DeviceArray, date: int) -> DeviceArray:
        if (lands := self.lands.get(date)) is None:
            return density
        kept, positions = self._exp(self.claim.power * (lands - self.x)), lands / self.axis.spacing
        return undropped(self.stepper, kept, positions + self.axis.origin, density)
