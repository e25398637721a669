"""Greeks as the derivatives of a polynomial through shifted prices. Their errors:

- The polynomial's truncation: bounded from its two highest coefficients; see `stencils`.
- The prices' own errors, which mostly cancel on like grids or the same paths; see `sources`.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pathprice.pricing.compute.dispatch import Dispatcher
from pathprice.pricing.methods.common.outcome import NOTHING, Estimate
from pathprice.pricing.methods.solver import Job
from pathprice.pricing.numerics.arrays import EPSILON, Array, Mask
from pathprice.pricing.risk.definitions import Entry
from pathprice.pricing.risk.directions import Direction, Directions, NoRoomError
from pathprice.pricing.risk.figures import Aim, Figures
from pathprice.pricing.risk.sources import Source, source_for
from pathprice.pricing.risk.stencils import LAST_STAGE, stencil
from pathprice.pricing.schema.methods import MonteCarlo

SHORTEST_STEP = 1e-100


@dataclass(slots=True, eq=False)
class _Derivative:
    """Finds a derivative along one direction, in units of its step."""

    direction: Direction
    order: int
    stage: int = 0
    effort: int = 0
    confirmed: bool = False
    improvable: bool = True
    best: Estimate = Estimate(math.nan, math.inf)  # noqa: RUF009 - it is frozen

    def improve(self, source: Source, floor: float) -> None:
        """Takes one more measurement. An error below the `floor` needs no other."""
        noisy = isinstance(source.job.settings, MonteCarlo)
        rule = stencil(self.direction.central, self.stage, self.order, self.direction.rough, noisy)
        measured = source.measure(self.direction.shifts(rule.nodes), rule.weights, self.effort)
        values, truncation = measured.values, rule.truncation(measured.values)
        noise = measured.error + 8 * EPSILON * float(np.abs(rule.weights) @ np.abs(values))
        found, best = Estimate(rule.derivative(values), truncation + noise), self.best
        apart = abs(found.value - best.value) > found.error + best.error
        if apart or not (self.confirmed and found.error >= best.error):
            self.best = found
        # Five nodes can look smooth by luck. Noisy prices seldom do, and cannot afford more.
        self.confirmed = self.stage > 0 or noisy
        if not self.confirmed or (truncation > noise and self.stage < LAST_STAGE):
            self.stage += 1
        else:
            self.effort, self.improvable = self.effort + 1, measured.improvable
        self.improvable &= not (self.confirmed and self.best.error <= floor)


class Differences:
    def __init__(self, job: Job, figures: Figures, devices: Dispatcher) -> None:
        self.job, self.figures, self.devices = job, figures, devices
        self.directions, self.method = Directions(job), job.method.name
        self.tasks: dict[tuple[Direction, int], _Derivative] = {}
        self.no_room: dict[str, str] = {}
        """Why a Greek cannot be had, by its name."""

    def find(self, wanted: Mask, aim: Aim) -> None:
        """Refines in rounds, so that every figure has a value before any is made finer."""
        plans: dict[int, Sequence[tuple[_Derivative, float]]] = {}
        for figure, entry in self.figures.entries(wanted).items():
            try:
                plans[figure] = self._parts(entry)
            except NoRoomError as reason:
                self.no_room.setdefault(self.figures.name_of(figure), str(reason))
        tasks = list(self.tasks.values())
        source = source_for(self.job, aim.tolerance, {t.direction for t in tasks}, self.devices)
        self.method = source.job.method.name
        others = (self.figures.values.copy(), self.figures.errors.copy())
        while True:
            try:
                for task in tasks:
                    task.improve(source, aim.floor)
            finally:
                self._report(plans, *others)
            missing = self.figures.missing(aim)
            tasks = [
                *dict.fromkeys(
                    task
                    for figure, parts in plans.items()
                    for task, _ in parts
                    if task.improvable and (missing[figure] or not task.confirmed)
                )
            ]
            if not tasks:
                return

    def _report(
        self, plans: dict[int, Sequence[tuple[_Derivative, float]]], values: Array, errors: Array
    ) -> None:
        """Keeps the sharper of each difference and of what was known before any."""
        for figure, parts in plans.items():
            found = sum((task.best * weight for task, weight in parts), NOTHING)
            if found.error >= errors[figure]:
                found = Estimate(values[figure], errors[figure])
            self.figures.values[figure], self.figures.errors[figure] = found.value, found.error

    def _parts(self, entry: Entry) -> Sequence[tuple[_Derivative, float]]:
        """Splits a Greek into weighted derivatives along directions.

        A mixed derivative is the second along a diagonal, less those along its two sides.
        """
        self.devices.deadline.check()
        if not entry.factors:
            return []
        first, last = (self.directions.along(entry.factors[k]) for k in (0, -1))
        if min(abs(first.length), abs(last.length)) < SHORTEST_STEP:
            raise NoRoomError("too little time or volatility is left to take a step")
        if first == last:
            order = len(entry.factors)
            return [(self._task(first, order), first.length**-order)]
        diagonal, weight = first.joined(last), 0.5 / (first.length * last.length)
        sides = [(self._task(direction, 2), -weight) for direction in (first, last)]
        return [(self._task(diagonal, 2), weight), *sides]

    def _task(self, direction: Direction, order: int) -> _Derivative:
        return self.tasks.setdefault((direction, order), _Derivative(direction, order))
