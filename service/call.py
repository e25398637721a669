"""One call's passage: its clock, and who watches it."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any

from pricing.backend import Deadline, Stop, Work
from pricing.schema.result import Timing


class Call:
    """As it is in-process. The HTTP service's calls also wait their turn; see `scheduler`."""

    def __init__(self) -> None:
        self.arrived, self.stop = time.perf_counter(), Stop()
        self.waited = 0.0
        """Seconds spent in queues."""
        self.listener: Callable[[dict[str, Any]], None] | None = None
        """Takes each line of progress."""

    def deadline(self, seconds: float) -> Deadline:
        return Deadline(self.arrived + seconds, self.stop)

    def pace(self, deadline: Deadline) -> None:
        """Called between pieces of work."""

    @contextmanager
    def room(self, work: Work, deadline: Deadline, *, on_cpu: bool) -> Iterator[None]:
        """Held while one piece of work runs."""
        yield

    def timing(self, since: float | None = None, waited_before: float = 0.0) -> Timing:
        """To the microsecond."""
        total = time.perf_counter() - (since or self.arrived)
        queue = self.waited - waited_before
        return Timing(
            queue_ms=round(1e3 * queue, 3),
            compute_ms=round(1e3 * (total - queue), 3),
            total_ms=round(1e3 * total, 3),
        )
