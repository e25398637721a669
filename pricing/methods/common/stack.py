"""Rolls a program back on a stack of lines: one line of values for each of its states.

On each date a state's line is put together from its stretches. Each takes its payments and the
line of the state that it leads to, and is cut at its two ends. Values are in today's money.
A `Sheet` supplies the grid, and the step from one date back to the one before.
"""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from functools import cache, cached_property, partial, reduce
from itertools import pairwise
from operator import add
from typing import Any, Protocol, TypeAlias

import numpy as np

from pathprice.pricing.methods.common.tape import Tape
from pathprice.pricing.numerics.arrays import Array, DeviceArray
from pathprice.pricing.payoff.built_in import program_of
from pathprice.pricing.payoff.pieces import Series, scaled, summed
from pathprice.pricing.payoff.program import best_variant
from pathprice.pricing.payoff.states import Branch, Stage, State, Stretch, stages_of
from pathprice.pricing.requests.problem import Problem

Lines: TypeAlias = dict[State, list[DeviceArray]]
"""For each state that is worth anything, one line for each figure that is rolled back."""


class Sheet(Protocol):
    """Holds one grid. `date` counts the ledger's times, and levels are prices."""

    def amount(self, series: Series, date: int) -> DeviceArray:
        """Gives a payment's line."""

    def before_dividend(self, line: DeviceArray, date: int) -> DeviceArray: ...

    def cut(self, line: DeviceArray, low: float, high: float, date: int) -> DeviceArray:
        """Gives a new line, which is 0 outside two levels."""

    def choice_weights(
        self, lines: Sequence[DeviceArray], sides: Sequence[int], low: float, high: float, date: int
    ) -> Sequence[DeviceArray]:
        """Gives each variant's weight at each node, within two levels."""

    def step(self, lines: Sequence[DeviceArray], date: int) -> Sequence[DeviceArray]:
        """Takes the lines from a date back to the one before, or to today."""

    def at_spots(self, line: DeviceArray) -> Array: ...


class TapedSheet(Sheet, Protocol):
    """Its `step` records on the tape too, as a map of a list of densities."""

    def after_dividend(self, density: DeviceArray, date: int) -> DeviceArray:
        """Transposes `before_dividend`."""


def why_not_finite(problem: Problem) -> str | None:
    if len(problem.assets) > 1:
        return "it takes one asset"
    stages = stages_of(program_of(problem.contract, problem.spots))
    return stages if isinstance(stages, str) else None


class Ledger:
    """Holds what a roll-back needs of a program, whatever the grid."""

    def __init__(self, problem: Problem, other_times: Sequence[float] | Array = ()) -> None:
        self.problem, self.program = problem, program_of(problem.contract, problem.spots)
        stages = stages_of(self.program)
        if isinstance(stages, str):
            raise TypeError(stages)
        paid = problem.dividends.times if problem.dividends else ()
        times = np.unique(np.concatenate((self.program.times, paid, other_times)))
        self.times = times[(times > 0) & (times <= self.program.expiry)]
        self.stages = {stage.time: stage for stage in stages}
        self.payments = {stage.time: self._payments(stage) for stage in stages}
        self.figures = 1 + (self.program.has_choices and self.program.question is not None)
        self.lines = sum(len(stage.stretches) for stage in stages)
        self.most_lines = max(len(stage.stretches) for stage in stages)

    def _payments(self, stage: Stage) -> Callable[[Branch], list[Series]]:
        """Makes the function that gives what a branch adds to each figure. The last is reported."""
        question, discounts = self.program.question, []
        for _, event, row in stage.entries:
            lags = (event.lag(payout, row) for payout in range(len(event.payouts)))
            discounts += [self.problem.discount(stage.time + lag) for lag in lags]

        @cache
        def payments(branch: Branch) -> list[Series]:
            worth = summed(
                t for a, d in zip(branch.amounts, discounts, strict=False) for t in scaled(a, d)
            )
            if question is None:
                return [worth]
            answer: Series = ()
            if question.kind == "payment" and stage.time == question.time:
                answer = summed(term for amount in branch.amounts for term in amount)
            elif question.kind == "stopped" and stage.time <= question.time:
                answer = (((0, 0), 1.0),) if branch.next_state is None else ()
            return [worth, answer][-self.figures :]

        return payments

    def _distinct(self, stage: Stage) -> Iterator[tuple[Stretch, Branch]]:
        for stretches in stage.stretches.values():
            yield from ((stretch, branch) for stretch in stretches for branch in stretch.branches)

    @property
    def lags(self) -> Array:
        """Gives the years from each time to its payments, or NaN where they differ."""
        lags = []
        for time in self.times.tolist():
            entries = self.stages[time].entries if time in self.stages else ()
            own = {e.lag(k, row) for _, e, row in entries for k in range(len(e.payouts))}
            lags.append(math.nan if len(own) > 1 else sum(own))
        return np.array(lags)

    @cached_property
    def levels(self) -> dict[float, set[float]]:
        """Gives the prices at which each date's lines are cut."""
        return {
            time: {stretch.low for own in stage.stretches.values() for stretch in own[1:]}
            for time, stage in self.stages.items()
            if time
        }

    @property
    def commonest_levels(self) -> list[float]:
        counts = Counter(level for levels in self.levels.values() for level in sorted(levels))
        return [level for level, _ in counts.most_common()]

    @cached_property
    def jumps(self) -> bool:
        """Tells whether the value may jump at a level, rather than only bend."""
        for time, stage in self.stages.items():
            for own in stage.stretches.values():
                for left, right in pairwise(own):
                    one, other = left.branches[-1], right.branches[-1]
                    if one.next_state != other.next_state:
                        return True
                    a, b = (size_at(self.payments[time](x)[-1], left.high) for x in (one, other))
                    if abs(a[0] - b[0]) > 1e-12 * (a[1] + b[1]):
                        return True
        return self.figures > 1

    @cached_property
    def open_ranges(self) -> Array:
        """Gives the prices between which anything more can be paid after each time.

        The shape is (2, times).
        """
        ranges, worth = np.empty((2, len(self.times))), set[State | None]()
        for date in reversed(range(len(self.times))):
            ranges[:, date], time = (0.0, math.inf), float(self.times[date])
            if stage := self.stages.get(time):
                going_on = [s for s, branch in self._distinct(stage) if branch.next_state in worth]
                ranges[0, date] = min((stretch.low for stretch in going_on), default=math.inf)
                ranges[1, date] = max((stretch.high for stretch in going_on), default=0.0)
                worth = {
                    state
                    for state, own in stage.stretches.items()
                    for stretch in own
                    for branch in stretch.branches
                    if branch.next_state in worth or any(self.payments[time](branch))
                }
        return ranges

    @cached_property
    def _paying(self) -> list[set[tuple[float, float, Series, bool]]]:
        """Lists each date's payments, with their ranges and whether the contract then stops."""
        return [
            {
                (stretch.low, stretch.high, series, branch.next_state is None)
                for stretch, branch in self._distinct(stage)
                for series in self.payments[time](branch)
                if series
            }
            for time, stage in self.stages.items()
        ]

    @cached_property
    def powers(self) -> tuple[float, float]:
        """Gives the powers of the price that the payments go with, towards 0 and towards infinity.

        They are infinite the other way if nothing is paid there.
        """
        paying = [entry for entries in self._paying for entry in entries]
        near_0 = [p for low, _, series, _ in paying if not low for (p, _), _ in series]
        far_up = [p for _, high, series, _ in paying if high == math.inf for (p, _), _ in series]
        return min(near_0, default=math.inf), max(far_up, default=-math.inf)

    @property
    def steepest_power(self) -> float:
        every = (series for entries in self._paying for _, _, series, _ in entries)
        return max((abs(p) for series in every for (p, _), _ in series), default=0.0)

    def bound(self, low: float, high: float, tilt: float = 0.0) -> float:
        """Bounds the payments' sum over (S/spot)^tilt, for the prices between `low` and `high`."""
        spot, running, stopping = float(self.problem.spots[0]), 0.0, 0.0
        for entries in self._paying:
            most = [0.0, 0.0]
            for start, end, series, stops in entries:
                for level in (
                    (max(start, low), min(end, high)) if start < high and end > low else ()
                ):
                    most[stops] = max(
                        most[stops], size_at(series, level)[1] * (spot / level) ** tilt
                    )
            running, stopping = running + most[False], max(stopping, most[True])
        return running + stopping


def size_at(series: Series, level: float) -> tuple[float, float]:
    """Gives a payment at one price, and the sum of its terms' sizes."""
    x = math.log(level)
    terms = [size * math.exp(min(p * x, 600.0)) * x**q for (p, q), size in series]
    return sum(terms, 0.0), sum(map(abs, terms), 0.0)


def roll_back(ledger: Ledger, sheet: Sheet) -> Array:
    """Gives the reported figure at each of the problem's readings."""
    lines: Lines = {}
    for date in reversed(range(len(ledger.times))):
        lines = {s: [sheet.before_dividend(line, date) for line in own] for s, own in lines.items()}
        if stage := ledger.stages.get(float(ledger.times[date])):
            lines = _Date(ledger, sheet, stage, date, lines).earlier()
        stepped = iter(sheet.step([line for own in lines.values() for line in own], date))
        lines = {state: [next(stepped) for _ in own] for state, own in lines.items()}
    return _today(
        ledger, {state: np.array([*map(sheet.at_spots, own)]) for state, own in lines.items()}
    )


def roll_back_on_tape(ledger: Ledger, sheet: TapedSheet, tape: Tape) -> DeviceArray | None:
    """Rolls back a program that has no question and no event today, and gives today's line.

    The tape then takes a list that holds today's density. None stands for a line of 0.
    """
    lines: dict[State, DeviceArray] = {}

    def listed(states: list[State], date: int, densities: dict[State, DeviceArray]) -> Any:
        return [densities[s] if s in densities else sheet.amount((), date) for s in states]

    def dropped(date: int, densities: dict[State, DeviceArray]) -> dict[State, DeviceArray]:
        return {state: sheet.after_dividend(own, date) for state, own in densities.items()}

    for date in reversed(range(len(ledger.times))):
        later = {state: [sheet.before_dividend(line, date)] for state, line in lines.items()}
        tape.record(partial(dropped, date))
        if stage := ledger.stages.get(float(ledger.times[date])):
            routes = _Date(ledger, sheet, stage, date, later)
            later = routes.earlier()
            tape.record(routes.forward)
        tape.record(partial(lambda states, own: dict(zip(states, own, strict=True)), [*later]))
        lines = dict(zip(later, sheet.step([own for (own,) in later.values()], date), strict=True))
        tape.record(partial(listed, [*lines], date))
    tape.record(lambda densities: {ledger.program.state: densities[0]})
    return lines.get(ledger.program.state)


class _Date:
    def __init__(self, ledger: Ledger, sheet: Sheet, stage: Stage, date: int, later: Lines) -> None:
        self.sheet, self.stage, self.date, self.later = sheet, stage, date, later
        self.payments, self.amounts = ledger.payments[stage.time], dict[Series, DeviceArray]()
        self.weights: dict[Stretch, Sequence[DeviceArray]] = {}
        """Of the branches of each stretch that has a choice."""

    def earlier(self) -> Lines:
        lines: Lines = {}
        for state, stretches in self.stage.stretches.items():
            if parts := [part for stretch in stretches for part in self._parts(stretch)]:
                lines[state] = [reduce(add, figure) for figure in zip(*parts, strict=True)]
        return lines

    def forward(self, densities: dict[State, DeviceArray]) -> dict[State, DeviceArray]:
        """Transposes `earlier`: it sends each state's density on to the states that follow."""
        found: dict[State, DeviceArray] = {}
        for state, density in densities.items():
            for stretch in self.stage.stretches[state]:
                for k, (_, after) in enumerate(stretch.branches):
                    if after is None or after not in self.later:
                        continue
                    if stretch in self.weights:
                        part = density * self.weights[stretch][k]
                    else:
                        part = self.sheet.cut(density, stretch.low, stretch.high, self.date)
                    found[after] = found[after] + part if after in found else part
        return found

    def _parts(self, stretch: Stretch) -> list[list[DeviceArray]]:
        low, high, branches = stretch
        if not any(b.next_state in self.later or any(self.payments(b)) for b in branches):
            return []
        values = [self._values(branch) for branch in branches]
        if len(values) == 1:
            return [[self.sheet.cut(line, low, high, self.date) for line in values[0]]]
        lines = [own[0] for own in values]
        weights = self.sheet.choice_weights(lines, self.stage.sides, low, high, self.date)
        self.weights[stretch] = weights
        return [
            [line * weight for line in own] for own, weight in zip(values, weights, strict=True)
        ]

    def _values(self, branch: Branch) -> list[DeviceArray]:
        """Gives a branch's lines as if it were taken at every price."""
        later = None if branch.next_state is None else self.later.get(branch.next_state)
        values = []
        for figure, series in enumerate(self.payments(branch)):
            if later and not series:
                values.append(later[figure])
                continue
            if series not in self.amounts:
                self.amounts[series] = self.sheet.amount(series, self.date)
            values.append(later[figure] + self.amounts[series] if later else self.amounts[series])
        return values


def _today(ledger: Ledger, later: dict[State, Array]) -> Array:
    """Applies today's events, for which the spot is known. The arrays are (figures, readings)."""
    problem, start = ledger.problem, ledger.program.state
    spots = problem.spots[0] * np.exp(problem.readings[:, 0])
    nothing = np.zeros((ledger.figures, len(spots)))
    if not (stage := ledger.stages.get(0.0)):
        return np.asarray(later.get(start, nothing)[-1])
    prices = []
    for reading, spot in enumerate(spots.tolist()):
        branches = next(s.branches for s in stage.stretches[start] if spot < s.high)
        values = np.array(
            [[size_at(s, spot)[0] for s in ledger.payments[0.0](b)] for b in branches]
        )
        for variant, (_, state) in enumerate(branches):
            values[variant] += (nothing if state is None else later.get(state, nothing))[:, reading]
        prices.append(values[best_variant(values[:, 0], stage.sides) if len(values) > 1 else 0, -1])
    return np.array(prices)
