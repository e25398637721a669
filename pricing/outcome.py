"""A method's answer: value and error travel together."""

from __future__ import annotations

import math
from dataclasses import dataclass, replace

from pricing.schema.methods import NamedMethod
from pricing.schema.result import Device, ErrorKind

CONFIDENCE = 0.99


@dataclass(frozen=True, slots=True)
class Estimate:
    value: float
    error: float

    def __add__(self, other: Estimate) -> Estimate:
        return Estimate(self.value + other.value, self.error + other.error)

    def __sub__(self, other: Estimate) -> Estimate:
        return Estimate(self.value - other.value, self.error + other.error)

    def __mul__(self, factor: float) -> Estimate:
        return Estimate(self.value * factor, self.error * abs(factor))


NOTHING = Estimate(0.0, 0.0)


@dataclass(frozen=True, slots=True)
class Outcome:
    price: float
    error: float
    kind: ErrorKind
    settings: NamedMethod
    device: Device | None = None
    """None when no device was needed."""
    standard_error: float | None = None
    shortfall: str = "the estimate is at the level of rounding in double precision"
    """Why the estimate is no smaller; told to the user if it misses the tolerance."""
    warnings: tuple[str, ...] = ()
    amplification_factor: float | None = None

    def measured_by(self, other: Outcome | None) -> Outcome:
        """The same price. Its distance from a sharper one bounds its error too."""
        measured = abs(self.price - other.price) * (1 + 1e-12) + other.error if other else math.inf
        return replace(self, error=min(self.error, measured))
