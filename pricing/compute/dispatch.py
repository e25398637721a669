"""How a method states its work, so that the work can be placed on a device."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from typing import Literal, Protocol, TypeAlias, TypeVar

from pathprice.pricing.compute.backend import Backend
from pathprice.pricing.compute.deadline import Deadline
from pathprice.pricing.compute.paths import Paths, Sums
from pathprice.pricing.schema.result import Device

T = TypeVar("T")
JobKind: TypeAlias = Literal[
    "monte_carlo", "path_integral", "grid", "pseudospectral", "side_by_side"
]


class TooLarge(Exception):  # noqa: N818
    """This piece of work fits in no device's memory."""


@dataclass(frozen=True, slots=True)
class Work:
    """States the size of one refinement level, before anything is allocated."""

    kind: JobKind | None
    """None for work that only the CPU does."""
    operations: float
    """Path-steps; nodes · log₂ nodes · steps; a dense problem's operations; or a lot's cost."""
    memory: int
    """Peak bytes."""
    double: bool = True
    compiled: bool = False
    """Whether the compiled extension would speed it up."""
    to_follow: float = 0.0
    """Operations that are known to come after it, so that a large job shows itself early."""
    steps: int = 1
    """A roll-back's time steps, each of which a GPU's host must launch."""


class Dispatcher(Protocol):
    """Places one request's work on devices."""

    deadline: Deadline

    def run(self, work: Work, task: Callable[[Backend], T]) -> tuple[T, Device]:
        """Runs the task on the device that suits its work, or raises OutOfTime or TooLarge."""

    def simulate(self, work: Work, paths: Paths) -> tuple[Sums, Device]:
        """Simulates the paths, shared among as many devices as there are."""

    def report(self, price: float, error: float) -> None:
        """Passes the best price so far to a caller who watches."""


@contextmanager
def within(devices: Dispatcher, share: float) -> Iterator[None]:
    """Work in this block gets only a share of the time that is left."""
    whole = devices.deadline
    if share < 1:
        devices.deadline = replace(whole, at=time.perf_counter() + share * whole.remaining())
    try:
        yield
    finally:
        devices.deadline = whole
