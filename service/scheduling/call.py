"""One call's passage: its clock, and who watches it."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import Any, TypeAlias

from pathprice.pricing.compute.deadline import Deadline, Stop
from pathprice.pricing.compute.dispatch import Work
from pathprice.pricing.schema.errors import RequestError
from pathprice.pricing.schema.result import Fault, Timing

Listener: TypeAlias = Callable[[dict[str, Any]], object]


class BusyError(Exception):
    """The whole call is turned away for now, so no item of it is to blame."""

    def __init__(self, reason: str, status: int = 503) -> None:
        fault = Fault(loc=(), msg=f"{reason}; try again shortly", type="busy")
        self.refusal = RequestError(fault, status=status)


class Call:
    """Keeps one call's clock.

    In this process it never waits; over HTTP it waits its turn in `scheduler`.
    """

    def __init__(self, listener: Listener | None = None) -> None:
        self.arrived, self.stop = time.perf_counter(), Stop()
        self.waited = 0.0
        """Seconds spent in queues."""
        self.simulations = 1
        """How many trades the call simulates. They go to a device by their total work."""
        self.listener = listener
        """Takes each line of progress."""

    def deadline(self, seconds: float) -> Deadline:
        return Deadline(self.arrived + seconds, self.stop)

    def report(self, price: float, error: float) -> None:
        if self.listener:
            elapsed = self.timing().total_ms
            self.listener({"progress": {"price": price, "error": error, "elapsed_ms": elapsed}})

    def pace(self, deadline: Deadline) -> None:
        """Waits, between pieces of work, for the call's turn or its deadline."""

    @contextmanager
    def room(self, work: Work, deadline: Deadline, *, on_cpu: bool) -> Iterator[None]:
        """Reserves a turn and memory while one piece of work runs, or raises OutOfTime."""
        yield

    def timing(self, since: float | None = None, waited_before: float = 0.0) -> Timing:
        """Gives the call's times so far, to the microsecond."""
        total = time.perf_counter() - (since or self.arrived)
        queue = self.waited - waited_before
        return Timing(
            queue_ms=round(1e3 * queue, 3),
            compute_ms=round(1e3 * (total - queue), 3),
            total_ms=round(1e3 * total, 3),
        )
