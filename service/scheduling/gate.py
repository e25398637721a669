"""A share of something scarce, with a bounded queue for it."""

from __future__ import annotations

import math
import threading
from collections import Counter
from dataclasses import dataclass, field

from pathprice.pricing.compute.deadline import LOOK_SECONDS, Deadline, OutOfTime


class QueueFullError(Exception):
    pass


@dataclass(eq=False, slots=True)
class Ticket:
    gate: Gate
    size: int
    owner: int | None
    granted: threading.Event = field(default_factory=threading.Event)

    def wait(self, deadline: Deadline) -> None:
        """Waits for admission.

        At the deadline it raises OutOfTime, and keeps its place in the queue.
        """
        while not self.granted.is_set():
            if deadline.remaining() < 0:
                raise OutOfTime
            self.granted.wait(LOOK_SECONDS)

    def give_back(self) -> None:
        self.gate.leave(self)


class Gate:
    """Admits, in their order of arrival, the waiters that fit.

    One owner never holds the last place.
    """

    def __init__(self, capacity: int, queue: float = math.inf) -> None:
        self.capacity, self.queue, self.used = capacity, queue, 0
        self.waiting: list[Ticket] = []
        self._held: Counter[int | None] = Counter()
        self._lock = threading.Lock()

    def join(self, size: int = 1, owner: int | None = None) -> Ticket:
        ticket = Ticket(self, size, owner)
        with self._lock:
            if not self._grant(ticket):
                if len(self.waiting) >= self.queue:
                    raise QueueFullError
                self.waiting.append(ticket)
        return ticket

    def leave(self, ticket: Ticket) -> None:
        with self._lock:
            if ticket.granted.is_set():
                self.used -= ticket.size
                self._held[ticket.owner] -= ticket.size
            self.waiting = [t for t in self.waiting if t is not ticket and not self._grant(t)]

    def _grant(self, ticket: Ticket) -> bool:
        greedy = ticket.owner is not None and self._held[ticket.owner] >= max(self.capacity - 1, 1)
        if greedy or self.used + ticket.size > self.capacity:
            return False
        self.used += ticket.size
        self._held[ticket.owner] += ticket.size
        ticket.granted.set()
        return True
