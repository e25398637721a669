"""The refinement driver that every deterministic method shares.

A scheme is run on ever finer levels. The changes between levels bound the discretization error;
the scheme adds what they cannot show (a truncated domain, rounding).
"""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise, zip_longest
from typing import Any, NamedTuple

import numpy as np

from pricing.arrays import Array
from pricing.backend import Backend, Deadline, Dispatcher, OutOfTime, TooLarge
from pricing.bounds import confine
from pricing.errors import refusal
from pricing.outcome import Outcome
from pricing.schema.methods import NamedMethod
from pricing.schema.result import Device
from pricing.schemes import Run, Scheme

SAFETY = 2.0
SLOWEST = 1.1  # the ratio of one change to the next
CORNER_ORDER = 3.0  # up to this, one swing of the error can outlast four levels
LONG_STEP_MEMORY = 2**28  # past this one step, which nothing interrupts, can take a second
BEST_RATE = 2e9  # operations a second; no CPU rolls back so large a grid faster

OUT_OF_TIME = "the time limit ran out; raise time_limit or the tolerance"
AT_THE_FLOOR = "rounding and the domain's width allow no less; raise the tolerance"
AT_THE_LIMIT = "a finer level would pass the size or memory limit; raise the tolerance"
AS_GIVEN = "the resolution was given; raise it, or leave it out to refine"


@dataclass(frozen=True, slots=True)
class Level:
    resolution: int
    value: float
    unseen: float
    device: Device
    seconds: float
    pending: float = 0.0
    probes: tuple[float, ...] = ()

    @classmethod
    def weighted(cls, levels: Sequence[Level], weights: Array) -> Level:
        """Of a weighted sum of prices at one resolution."""
        values, unseen, pending = np.array([(x.value, x.unseen, x.pending) for x in levels]).T
        probes = np.array([*zip_longest(*(x.probes for x in levels), fillvalue=0.0)])
        return replace(
            levels[0],
            value=float(weights @ values),
            unseen=float(np.abs(weights) @ unseen),
            pending=float(np.abs(weights) @ pending),
            probes=tuple(probes.reshape(-1, len(levels)) @ weights),
        )

    @property
    def doubt(self) -> float:
        """What the changes between levels do not show, and a finer level would lessen."""
        return self.pending + float(sum(map(abs, self.probes)))


@dataclass(frozen=True, slots=True)
class Refined:
    price: float
    error: float
    level: Level | None
    """None if time ran out before any level was done."""
    shortfall: str
    cut_short: bool = False
    """A resolution was given, and time did not allow it."""

    def outcome(self, settings: NamedMethod, echo: Callable[[int], dict[str, Any]]) -> Outcome:
        """`echo` gives the settings that repeat a resolution."""
        level = self.level
        return Outcome(
            self.price,
            self.error,
            "discretization",
            settings.model_copy(update=echo(level.resolution)) if level else settings,
            level.device if level else None,
            shortfall=self.shortfall,
            warnings=("the time limit does not allow the given resolution",) * self.cut_short,
        )


class Polish(NamedTuple):
    """Levels so cheap that they are run past the tolerance: until the aim, up to a resolution."""

    aim: float
    resolution: int


def discretization_error(levels: Sequence[Level], order: float, *, wary: bool = False) -> float:
    """A bound on the last level's error, from the changes between three or four levels.

    The last change may be small by luck, so each earlier change, shrunk at the scheme's order,
    stands in for it when larger. The changes still to come are summed at the observed rate, but
    never one better than the scheme's own.
    """
    steps = [fine.value - coarse.value for coarse, fine in pairwise(levels)]
    changes = [abs(step) for step in reversed(steps)]
    ratio = (levels[-1].resolution / levels[0].resolution) ** (1 / len(changes))
    # Round a peak of the error the changes are small, and turn.
    if wary and any(a * b < 0 for a, b in pairwise(steps)):
        order = min(order, 1.0)
    elif order <= CORNER_ORDER and _crests(steps):
        order = min(order, 1.5)
    shrink: float = ratio**order
    change = max(size / shrink**age for age, size in enumerate(changes))
    if change <= levels[-1].unseen:
        return change
    observed = changes[1] / changes[0] if changes[0] else shrink
    # One slow change is taken for noise. Steps that all go one way, and all slowly, are not.
    creeping = len(steps) > 2 and all(0 < a * b < ratio * b * b for a, b in pairwise(steps))
    slowest = SLOWEST if creeping else ratio
    to_come = change * max(1.0, SAFETY / (min(max(observed, slowest), shrink) - 1))
    # A change that turns back may have taken the price further from the truth.
    return max(to_come, SAFETY * changes[0]) if steps[-1] * steps[-2] < 0 else to_come


def _crests(steps: Sequence[float]) -> bool:
    """Two changes of like size go one way, and the third turns back."""
    if len(steps) < 3:
        return False
    first, second, third = steps[-3:]
    return 0 < first * second < 4 * second**2 and second * third < 0


def refine(
    scheme: Scheme,
    tolerance: float,
    devices: Dispatcher,
    bounds: tuple[float, float],
    pinned: int | None = None,
    given: Scheme | None = None,
    *,
    wary: bool = False,
    polish: Polish | None = None,
) -> Refined:
    """Refine until the tolerance holds, or nothing more can be gained.

    With `pinned` the price is that resolution's, and the ladder only measures its error: a coarse
    level's neighbours say little about it, but its distance from a converged value says all.
    `given` is the scheme for that one run, if the user's settings put it off the ladder.
    `wary` is for a scheme so slow that one peak of its error can span all the levels in view.
    """
    ladder = _Ladder(scheme, devices, bounds, wary)
    own = _Ladder(given, devices, bounds) if given else ladder
    fixed: Level | None = None
    shortfall = AT_THE_LIMIT
    try:
        for resolution in scheme.ladder():
            # A few cheap levels go first, so that running out of time still leaves a price.
            if pinned and not fixed and (resolution >= pinned or ladder.trusted):
                fixed = own.run_pinned(pinned)
            ladder.climb(resolution, fixed if resolution == pinned and not given else None)
            if pinned and not fixed:
                continue
            price, error = ladder.best()
            distance = abs(fixed.value - price) if fixed else 0.0
            devices.report(price, error)
            if ladder.at_floor:
                shortfall = AT_THE_FLOOR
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
        shortfall = OUT_OF_TIME
    except TooLarge:
        shortfall = AT_THE_LIMIT

    price, error = ladder.best()
    if fixed is None:
        last = ladder.levels[-1] if ladder.levels else None
        return Refined(price, error, last, shortfall, cut_short=bool(pinned))
    value, widest = confine(fixed.value, math.inf, bounds)
    distance = abs(value - price)
    error = min(distance + error, widest)
    return Refined(value, error, fixed, AS_GIVEN if distance > tolerance else shortfall)


def run_level(scheme: Scheme, resolution: int, devices: Dispatcher) -> Level:
    def timed(backend: Backend) -> tuple[Run, float]:
        start = time.perf_counter()
        # A given resolution may be so coarse that the scheme blows up; the bounds then hold.
        with np.errstate(over="ignore", invalid="ignore"):
            result = scheme.run(resolution, backend, devices.deadline)
        return result, time.perf_counter() - start

    (run, seconds), device = devices.run(scheme.work(resolution), timed)
    return Level(resolution, run.value, run.unseen, device, seconds, run.pending, run.probes)


class _Ladder:
    """The levels run so far, and what they say."""

    def __init__(
        self, scheme: Scheme, devices: Dispatcher, bounds: tuple[float, float], wary: bool = False
    ) -> None:
        self.scheme, self.devices, self.bounds, self.wary = scheme, devices, bounds, wary
        self.levels: list[Level] = []
        self.discretization: float | None = None

    @property
    def trusted(self) -> bool:
        return self.discretization is not None

    @property
    def at_floor(self) -> bool:
        return self.discretization is not None and self.discretization <= self.levels[-1].unseen / 2

    def run_pinned(self, resolution: int) -> Level:
        work = self.scheme.work(resolution)
        try:
            _, device = self.devices.run(work, lambda backend: None)
        except TooLarge as error:
            raise refusal(("method", "nodes"), f"{error}; ask for fewer nodes") from None
        if work.memory > LONG_STEP_MEMORY / 4 and device.type == "cpu":
            self.foresee(self.run_pinned(resolution // 2), resolution)
        return run_level(self.scheme, resolution, self.devices)

    def foresee(self, last: Level, resolution: int) -> None:
        """Gives up now on a level that, going by the last, could not finish in time."""
        work = self.scheme.work
        growth = work(resolution).operations / work(last.resolution).operations
        if last.seconds * growth > self.devices.deadline.remaining():
            raise OutOfTime

    def climb(self, resolution: int, known: Level | None) -> None:
        work = self.scheme.work(resolution)
        long_steps = work.memory > LONG_STEP_MEMORY and not known
        if self.levels and ((self.trusted and not known) or long_steps):
            self.foresee(self.levels[-1], resolution)
        elif long_steps and self.devices.run(work, lambda backend: None)[1].type == "cpu":
            Deadline(self.devices.deadline.at - work.operations / BEST_RATE).check()
        self.levels.append(known or run_level(self.scheme, resolution, self.devices))
        recent = [level for level in self.levels[-4:] if self.scheme.order(level.resolution)]
        if len(recent) >= self.scheme.least_levels:
            order = self.scheme.order(recent[-3].resolution)
            self.discretization = (
                discretization_error(recent, order, wary=self.wary) + recent[-1].doubt
            )

    def best(self) -> tuple[float, float]:
        """The price and its error. Until enough levels are in, only the bounds are certain."""
        if not self.levels:
            return confine(math.nan, math.inf, self.bounds)
        last = self.levels[-1]
        error = math.inf if self.discretization is None else self.discretization + last.unseen
        return confine(last.value, error, self.bounds)
