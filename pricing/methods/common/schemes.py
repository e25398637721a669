"""What the refinement driver asks of a deterministic method."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple, Protocol

from pathprice.pricing.compute.backend import Backend
from pathprice.pricing.compute.deadline import Deadline
from pathprice.pricing.compute.dispatch import Work


class Run(NamedTuple):
    """Holds what a scheme gives at one resolution. `Level` explains the fields."""

    value: float
    floor: float
    hidden: float = 0.0
    probes: tuple[float, ...] = ()
    swing: float = 1.0


class Scheme(Protocol):
    @property
    def least_levels(self) -> int:
        """Gives three or four.

        Two levels can agree by luck, and so can three when the error oscillates.
        """

    def ladder(self) -> Sequence[int]:
        """Gives the resolutions to refine through, each a like multiple of the one before."""

    def work(self, resolution: int) -> Work: ...

    def order(self, resolution: int) -> float:
        """Gives the order of convergence that can be relied on from here up; 0 if none."""

    def run(self, resolution: int, backend: Backend, deadline: Deadline) -> Run: ...


@dataclass(frozen=True, slots=True)
class SpotReading:
    """Stands for the price at one of several spots, all of which the same runs give."""

    whole: Scheme
    profile: Callable[[int, Backend, Deadline], Sequence[Run]]
    index: int
    known: dict[int, Sequence[Run]]

    @classmethod
    def all_of(
        cls, whole: Scheme, profile: Callable[[int, Backend, Deadline], Sequence[Run]], count: int
    ) -> list[Scheme]:
        known: dict[int, Sequence[Run]] = {}
        return [cls(whole, profile, index, known) for index in range(count)]

    @property
    def least_levels(self) -> int:
        return self.whole.least_levels

    def ladder(self) -> Sequence[int]:
        return self.whole.ladder()

    def work(self, resolution: int) -> Work:
        return self.whole.work(resolution)

    def order(self, resolution: int) -> float:
        return self.whole.order(resolution)

    def run(self, resolution: int, backend: Backend, deadline: Deadline) -> Run:
        if resolution not in self.known:
            self.known[resolution] = self.profile(resolution, backend, deadline)
        return self.known[resolution][self.index]
