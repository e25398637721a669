"""A method's answer: value and error travel together."""

from __future__ import annotations

from dataclasses import dataclass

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
