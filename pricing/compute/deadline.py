"""The time by which work must end, and the means to stop or pause it."""

from __future__ import annotations

import math
import time
from collections.abc import Callable
from dataclasses import dataclass, field


class OutOfTime(Exception):  # noqa: N818 - an expected way for work to end, not an error
    """The deadline passed before this piece of work was done."""


@dataclass(slots=True)
class Stop:
    """Lets a scheduler end or pause work that has begun."""

    at: float = math.inf
    """A time by which it is to end."""
    pace: Callable[[Deadline], None] | None = None
    """Called at each look at the clock, and may keep the work waiting."""


@dataclass(frozen=True, slots=True)
class Deadline:
    at: float
    """On the clock of `time.perf_counter`."""
    stop: Stop = field(default_factory=Stop)

    def remaining(self) -> float:
        return min(self.at, self.stop.at) - time.perf_counter()

    def check(self) -> None:
        if self.stop.pace:
            self.stop.pace(self)
        if self.remaining() < 0:
            raise OutOfTime


NEVER = Deadline(math.inf)
LOOK_SECONDS = 0.02  # between a waiting thread's looks at its deadline, which can move
