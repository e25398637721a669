"""Greeks, each with its own true error.

Without a closed form, a Greek is the derivative of a polynomial through shifted prices. Its error:

- The polynomial's truncation: bounded from its two highest coefficients; see `stencils`.
- The prices' own errors, which mostly cancel on like grids or the same paths; see `sources`.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pathprice.pricing.compute.deadline import OutOfTime
from pathprice.pricing.compute.dispatch import Dispatcher, TooLarge
from pathprice.pricing.methods.common.outcome import NOTHING, Estimate
from pathprice.pricing.methods.solver import Job
from pathprice.pricing.numerics.arrays import EPSILON
from pathprice.pricing.processes.short_rate import ShortRate
from pathprice.pricing.risk.closed_form import closed_forms
from pathprice.pricing.risk.definitions import Entry, entries
from pathprice.pricing.risk.directions import Direction, Directions, NoRoomError
from pathprice.pricing.risk.sources import Source, source_for
from pathprice.pricing.risk.stencils import LAST_STAGE, stencil
from pathprice.pricing.schema.methods import MonteCarlo
from pathprice.pricing.schema.result import Greek

SHORTEST_STEP = 1e-100
FINEST, COARSEST = 1e-6, 1e-2  # of the accuracy aimed at, relative to the Greek
USABLE, NEGLIGIBLE = 0.1, 0.01  # an error, as a share of the Greek and of a usual one
CLOSED_FORM_TOLERANCE = 1e-9  # of the scale


def greeks(job: Job, devices: Dispatcher) -> tuple[dict[str, Greek], list[str]]:
    """Gives the Greeks that could be had, and warnings about the others."""
    names: list[str] = list(dict.fromkeys(job.request.greeks or ()))
    if known := closed_forms(job.request, job.problem):
        return {n: Greek(value=known[n].value, error=known[n].error) for n in names}, []
    work, plans, warnings = _Derivatives(job, devices), {}, []
    no_room = set()
    try:
        for name in names:
            try:
                plans[name] = [work.parts(entry) for entry in entries(name, work.assets).flat]
            except NoRoomError as reason:
                no_room.add(name)
                warnings.append(f"{name} is left out: {reason}")
        warnings += work.run()
    except OutOfTime:
        warnings.append("the time limit ran out on the Greeks; raise time_limit for finer ones")
    found = {}
    for name, plan in plans.items():
        sums = [sum((task.best * weight for task, weight in parts), NOTHING) for parts in plan]
        table = np.array([(estimate.value + 0.0, estimate.error) for estimate in sums]).T
        if np.isfinite(table).all():
            value, error = table.reshape(2, *entries(name, work.assets).shape).tolist()
            found[name] = Greek(value=value, error=error)
    if missing := [name for name in names if name not in found and name not in no_room]:
        warnings.append(f"left out, as no error bound was reached: {', '.join(missing)}")
    if coarse := [name for name, greek in found.items() if _is_coarse(name, greek, job)]:
        warnings.append(
            f"too coarse to rely on: {', '.join(coarse)}; see their errors. A tighter tolerance "
            "may help, unless the price has a kink here, as with nearly no volatility or time left"
        )
    return found, warnings


def _is_coarse(name: str, greek: Greek, job: Job) -> bool:
    """Tells whether its error is large beside its own value, and beside any usual one's."""
    problem, error = job.problem, float(np.max(greek.error))
    on_spots = not isinstance(problem.dynamics, ShortRate)
    spot = float(np.abs(problem.spots).max()) or problem.scale if on_spots else 1.0
    by_spot = {"delta": 1, "vanna": 1, "gamma": 2, "cross_gamma": 2}.get(name, 0)
    usual = problem.scale / spot**by_spot
    return error > max(USABLE * float(np.abs(greek.value).max()), NEGLIGIBLE * usual)


@dataclass(slots=True)
class _Derivative:
    """Finds a derivative along one direction, in units of its step."""

    direction: Direction
    order: int
    stage: int = 0
    effort: int = 0
    confirmed: bool = False
    best: Estimate = Estimate(math.nan, math.inf)  # noqa: RUF009 - it is frozen

    def improve(self, source: Source, relative: float, floor: float) -> bool:
        """Takes one more measurement, and tells whether another is called for."""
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
        if not self.confirmed:
            self.stage = 1
            return True
        if self.best.error <= max(relative * abs(self.best.value), floor):
            return False
        if truncation > noise and self.stage < LAST_STAGE:
            self.stage += 1
            return True
        self.effort += 1
        return measured.improvable


class _Derivatives:
    def __init__(self, job: Job, devices: Dispatcher) -> None:
        self.job, self.devices, self.directions = job, devices, Directions(job)
        self.assets = len(job.problem.assets)
        self.tasks: dict[tuple[Direction, int], _Derivative] = {}

    def parts(self, entry: Entry) -> Sequence[tuple[_Derivative, float]]:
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

    def run(self) -> list[str]:
        """Refines in rounds, so that every Greek has a value before any is made finer."""
        job, tasks, scale = self.job, list(self.tasks.values()), self.job.problem.scale
        tolerance = job.aim
        if job.closed_form:
            tolerance = min(tolerance, CLOSED_FORM_TOLERANCE * scale)
        relative = min(max(100 * tolerance / scale, FINEST), COARSEST)
        floor = tolerance * min(1e3 * relative**2, 0.1)  # for a Greek near 0, over one step
        source = source_for(job, tolerance, {task.direction for task in tasks}, self.devices)
        try:
            while tasks:
                tasks = [task for task in tasks if task.improve(source, relative, floor)]
        except TooLarge:
            return ["finer Greeks would pass the memory limit"]
        name = source.job.method.name
        return [f"the Greeks are from {name}"] * (name != job.method.name)

    def _task(self, direction: Direction, order: int) -> _Derivative:
        return self.tasks.setdefault((direction, order), _Derivative(direction, order))
