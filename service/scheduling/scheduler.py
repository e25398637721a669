"""Who runs when. A call begins in the small lane, and moves to the large one once it proves large.

A job's size is not known before it runs: refinement finds it. Each call has a thread of its own,
which in the large lane gets a lower priority, so the event loop and small jobs go first.
"""

from __future__ import annotations

import math
import os
import sys
import threading
import time
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress

from pathprice.pricing.compute.deadline import Deadline, OutOfTime
from pathprice.pricing.compute.dispatch import Work
from pathprice.service.scheduling.call import BusyError, Call
from pathprice.service.scheduling.gate import Gate, QueueFullError, Ticket
from pathprice.service.settings import Settings

SMALL_SECONDS = 0.25  # of one core
RATES = {  # rough operations a second on one core, by kind of work
    "monte_carlo": 2e8,
    "path_integral": 3e8,
    "grid": 3e8,
    "pseudospectral": 1e10,
    "side_by_side": 1e9,
    "other": 3e7,
}
UNCOUNTED_BYTES = 2**24  # the lanes already bound the sum of smaller pieces
NICENESS = 15


class Scheduler:
    """Calls are admitted and dismissed on the event loop; they wait on their own threads."""

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.small = Gate(settings.small_jobs)
        self.large = Gate(settings.large_jobs, settings.large_queue)
        self.memory = Gate(settings.memory_mb << 20)
        self.calls: set[ScheduledCall] = set()
        self.closing_at = math.inf
        self._by_key: Counter[int | None] = Counter()

    def admit(self, key: int | None, arrived: float) -> ScheduledCall:
        settings, large = self.settings, self.large.used + len(self.large.waiting)
        if self.closing_at < math.inf:
            raise BusyError("this node is shutting down")
        if key is not None and self._by_key[key] >= settings.key_jobs:
            raise BusyError(f"this API key already has {settings.key_jobs} calls at work", 429)
        if len(self.calls) - large >= settings.small_jobs + settings.small_queue:
            raise BusyError("the queue is full")
        call = ScheduledCall(self, key, arrived)
        self.calls.add(call)
        self._by_key[key] += 1
        return call

    def dismiss(self, call: ScheduledCall) -> None:
        self.calls.remove(call)
        self._by_key[call.key] -= 1

    def drain(self) -> None:
        """Admits no more, and brings every deadline forward. Safe in a signal handler."""
        self.closing_at = min(self.closing_at, time.perf_counter() + self.settings.drain_seconds)
        for call in list(self.calls):
            call.stop.at = min(call.stop.at, self.closing_at)


class ScheduledCall(Call):
    def __init__(self, scheduler: Scheduler, key: int | None, arrived: float) -> None:
        super().__init__()
        self.scheduler, self.key, self.arrived, self.is_large = scheduler, key, arrived, False
        self.stop.at = scheduler.closing_at
        self.on_large: Callable[[], None] | None = None
        """Told when the large lane has taken the call, after which nothing turns it away."""
        self._ticket: Ticket | None = None
        self._thread: int | None = None
        self._foreseen = 0.0

    @contextmanager
    def running(self) -> Iterator[None]:
        """Marks the call as running.

        It must be on a new thread, as a thread's lowered priority cannot be raised again.
        """
        self._thread, self.stop.pace = threading.get_ident(), self.pace
        try:
            yield
        finally:
            self.stop.pace = self.on_large = self.listener = None
            if self._ticket:
                self._ticket.give_back()

    def abandon(self) -> None:
        self.stop.at = -math.inf

    def pace(self, deadline: Deadline) -> None:
        if threading.get_ident() == self._thread:
            with suppress(OutOfTime):
                self._take_turn(deadline)

    @contextmanager
    def room(self, work: Work, deadline: Deadline, *, on_cpu: bool) -> Iterator[None]:
        operations = work.operations + work.to_follow
        self._foreseen += operations / RATES[work.kind or "other"] if on_cpu else math.inf
        self._take_turn(deadline)
        with ExitStack() as stack:
            if on_cpu and work.memory > UNCOUNTED_BYTES:
                ticket = self.scheduler.memory.join(work.memory)
                stack.callback(ticket.give_back)
                self._wait(ticket, deadline)
            # A piece is timed to foresee the next, so it must not wait halfway.
            stack.callback(setattr, self.stop, "pace", self.stop.pace)
            self.stop.pace = None
            yield

    def _take_turn(self, deadline: Deadline) -> None:
        if not self.is_large and max(self._foreseen, time.thread_time()) > SMALL_SECONDS:
            self._move_to_large()
        self._ticket = self._ticket or self.scheduler.small.join(owner=self.key)
        self._wait(self._ticket, deadline)

    def _move_to_large(self) -> None:
        try:
            small, self._ticket = self._ticket, self.scheduler.large.join(owner=self.key)
        except QueueFullError:
            raise BusyError("the queue for large jobs is full") from None
        self.is_large = True
        if small:
            small.give_back()
        if sys.platform == "linux":  # elsewhere a priority is the whole process's
            with suppress(OSError):
                os.setpriority(os.PRIO_PROCESS, threading.get_native_id(), NICENESS)
        if self.on_large:
            self.on_large()

    def _wait(self, ticket: Ticket, deadline: Deadline) -> None:
        if not ticket.granted.is_set():
            began = time.perf_counter()
            try:
                ticket.wait(deadline)
            finally:
                self.waited += time.perf_counter() - began
