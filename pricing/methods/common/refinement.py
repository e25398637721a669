"""The refinement driver that every deterministic method shares.

A scheme is run on ever finer levels. The changes between levels bound the discretization error;
the scheme adds what they cannot show (a truncated domain, rounding).
"""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from pathprice.pricing.compute.backend import Backend
from pathprice.pricing.compute.deadline import Deadline, OutOfTime
from pathprice.pricing.compute.dispatch import Dispatcher, TooLarge
from pathprice.pricing.methods.common.bounds import confine
from pathprice.pricing.methods.common.outcome import Outcome, Shortfall
from pathprice.pricing.methods.common.schemes import Run, Scheme
from pathprice.pricing.numerics.convergence import (
    MOST_LEVELS,
    Level,
    discretization_error,
    early_error,
)
from pathprice.pricing.schema.errors import refusal
from pathprice.pricing.schema.methods import NamedMethod
from pathprice.pricing.schema.result import Device

LONG_STEP_MEMORY = 2**28  # past this one step, which nothing interrupts, can take a second
BEST_RATE = 2e9  # operations a second; no CPU rolls back so large a grid faster


class TimedLevel(NamedTuple):
    """Holds a level, with where it ran and for how long."""

    level: Level
    device: Device
    seconds: float


@dataclass(frozen=True, slots=True)
class Refined:
    price: float
    error: float
    last: TimedLevel | None
    """None if time ran out before any level was done."""
    shortfall: Shortfall
    cut_short: bool = False
    """A resolution was given, and time did not allow it."""

    def outcome(self, settings: NamedMethod, echo: Callable[[int], dict[str, Any]]) -> Outcome:
        """Gives the method's answer. `echo` gives the settings that repeat a resolution."""
        last = self.last
        return Outcome(
            self.price,
            self.error,
            "discretization",
            settings.model_copy(update=echo(last.level.resolution)) if last else settings,
            last.device if last else None,
            shortfall=self.shortfall,
            warnings=("the time limit does not allow the given resolution",) * self.cut_short,
        )


class Polish(NamedTuple):
    """Asks for cheap levels past the tolerance: until the `aim`, up to a `resolution`."""

    aim: float
    resolution: int


def refine(
    scheme: Scheme,
    tolerance: float,
    devices: Dispatcher,
    bounds: tuple[float, float],
    pinned: int | None = None,
    given: Scheme | None = None,
    *,
    polish: Polish | None = None,
) -> Refined:
    """Refines until the tolerance holds, or nothing more can be gained.

    With `pinned` the price is that resolution's, and the ladder only measures its error: a coarse
    level's neighbours say little about it, but its distance from a converged value says all.
    `given` is the scheme for that one run, if the user's settings put it off the ladder.
    """
    ladder = _Ladder(scheme, devices, bounds)
    own = _Ladder(given, devices, bounds) if given else ladder
    fixed: TimedLevel | None = None
    shortfall = Shortfall.AT_THE_LIMIT
    try:
        for resolution in scheme.ladder():
            # A few cheap levels go first, so that running out of time still leaves a price.
            if pinned and not fixed and (resolution >= pinned or ladder.trusted):
                fixed = own.run_pinned(pinned)
            ladder.climb(resolution, fixed if resolution == pinned and not given else None)
            if pinned and not fixed:
                continue
            price, error = ladder.best()
            distance = abs(fixed.level.value - price) if fixed else 0.0
            devices.report(price, error)
            if ladder.at_floor:
                shortfall = Shortfall.AT_THE_FLOOR
                break
            met = distance + error <= tolerance
            sharp = error <= distance / 4 and not distance - error <= tolerance < distance + error
            if polish and not pinned and error > polish.aim and resolution < polish.resolution:
                continue
            if sharp or (met and resolution >= (pinned or 0)):
                break
        if pinned and not fixed:
            fixed = own.run_pinned(pinned)
    except OutOfTime:
        shortfall = Shortfall.OUT_OF_TIME
    except TooLarge:
        shortfall = Shortfall.AT_THE_LIMIT

    price, error = ladder.best(final=True)
    if fixed is None:
        last = ladder.levels[-1] if ladder.levels else None
        return Refined(price, error, last, shortfall, cut_short=bool(pinned))
    value, widest = confine(fixed.level.value, math.inf, bounds)
    distance = abs(value - price)
    error = min(distance + error, widest)
    return Refined(value, error, fixed, Shortfall.AS_GIVEN if distance > tolerance else shortfall)


def run_level(scheme: Scheme, resolution: int, devices: Dispatcher) -> TimedLevel:
    def timed(backend: Backend) -> tuple[Run, float]:
        start = time.perf_counter()
        # A given resolution may be so coarse that the scheme blows up; the bounds then hold.
        with np.errstate(over="ignore", invalid="ignore"):
            result = scheme.run(resolution, backend, devices.deadline)
        return result, time.perf_counter() - start

    (run, seconds), device = devices.run(scheme.work(resolution), timed)
    return TimedLevel(Level(resolution, *run), device, seconds)


class _Ladder:
    """Keeps the levels that have run so far, and the error that they show."""

    def __init__(self, scheme: Scheme, devices: Dispatcher, bounds: tuple[float, float]) -> None:
        self.scheme, self.devices, self.bounds = scheme, devices, bounds
        self.levels: list[TimedLevel] = []
        self.resolved: list[Level] = []
        """The last few that are fine enough for the scheme to have an order."""
        self.discretization = math.inf

    @property
    def trusted(self) -> bool:
        return self.discretization < math.inf

    @property
    def at_floor(self) -> bool:
        return self.trusted and self.discretization <= self.resolved[-1].floor / 2

    def run_pinned(self, resolution: int) -> TimedLevel:
        work = self.scheme.work(resolution)
        try:
            _, device = self.devices.run(work, lambda backend: None)
        except TooLarge as error:
            raise refusal(("method", "nodes"), f"{error}; ask for fewer nodes") from None
        if work.memory > LONG_STEP_MEMORY / 4 and device.type == "cpu":
            self.foresee(self.run_pinned(resolution // 2), resolution)
        return run_level(self.scheme, resolution, self.devices)

    def foresee(self, last: TimedLevel, resolution: int) -> None:
        """Gives up now on a level that, going by the last, could not finish in time."""
        work = self.scheme.work
        growth = work(resolution).operations / work(last.level.resolution).operations
        if last.seconds * growth > self.devices.deadline.remaining():
            raise OutOfTime

    def climb(self, resolution: int, known: TimedLevel | None) -> None:
        work = self.scheme.work(resolution)
        long_steps = work.memory > LONG_STEP_MEMORY and not known
        if self.levels and ((self.trusted and not known) or long_steps):
            self.foresee(self.levels[-1], resolution)
        elif long_steps and self.devices.run(work, lambda backend: None)[1].type == "cpu":
            Deadline(self.devices.deadline.at - work.operations / BEST_RATE).check()
        self.levels.append(known or run_level(self.scheme, resolution, self.devices))
        if self.scheme.order(resolution):
            self.resolved = [*self.resolved, self.levels[-1].level][-MOST_LEVELS:]
        if len(self.resolved) >= (least := self.scheme.least_levels):
            order = self.scheme.order(self.resolved[-3].resolution)
            self.discretization = float(discretization_error(self.resolved, order, least))

    def best(self, *, final: bool = False) -> tuple[float, float]:
        """Gives the price and its error. If no more levels will come, a few must do."""
        if not self.levels:
            return confine(math.nan, math.inf, self.bounds)
        last, error = self.levels[-1].level, self.discretization
        if final and not self.trusted and self.resolved:
            order = self.scheme.order(self.resolved[0].resolution)
            error = early_error(self.resolved, order, self.bounds[1] - self.bounds[0])
        return confine(last.value, error + last.floor, self.bounds)
