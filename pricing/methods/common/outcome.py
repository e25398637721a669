"""A method's answer: value and error travel together."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from enum import StrEnum
from typing import NamedTuple

from pathprice.pricing.numerics.arrays import Array
from pathprice.pricing.schema.errors import Location
from pathprice.pricing.schema.methods import NamedMethod
from pathprice.pricing.schema.result import Device, ErrorKind

CONFIDENCE = 0.99


class Shortfall(StrEnum):
    """Says why an estimate is no smaller. The user is told if the tolerance is missed."""

    ROUNDING = "the estimate is at the level of rounding in double precision"
    OUT_OF_TIME = "the time limit ran out; raise time_limit or the tolerance"
    AT_THE_FLOOR = "rounding and the domain's width allow no less; raise the tolerance"
    AT_THE_LIMIT = "a finer level would pass the size or memory limit; raise the tolerance"
    AS_GIVEN = "the resolution was given; raise it, or leave it out to refine"
    BOUNDS_APART = "the exercise rule's two bounds lie this far apart; raise the tolerance"
    SINGLE_PRECISION = 'single precision allows no less; use "precision": "double"'
    RANDOM_BITS = "32-bit random numbers allow no less; raise the tolerance"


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


class Scrambles(NamedTuple):
    """Holds what a simulation adds to the error of a total."""

    prices: Array
    """One from each independent scramble of the Sobol points."""
    unmeasured: float
    """The part of the error that their spread does not show."""
    of: tuple[float, float]
    """The price and the error that they describe. A later step may have changed either."""


@dataclass(frozen=True, slots=True)
class Outcome:
    price: float
    error: float
    kind: ErrorKind
    settings: NamedMethod
    device: Device | None = None
    """None when no device was needed."""
    standard_error: float | None = None
    shortfall: Shortfall = Shortfall.ROUNDING
    warnings: tuple[str, ...] = ()
    amplification_factor: float | None = None
    scrambles: Scrambles | None = field(default=None, compare=False)
    greek_scrambles: Mapping[str | Location, Array] | None = field(default=None, compare=False)
    """For each simulated Greek or field of the gradient; see `Figures.scrambles`."""

    def measured_by(self, other: Outcome | None) -> Outcome:
        """Narrows the estimate to the distance from a sharper price, plus that one's own error."""
        measured = abs(self.price - other.price) * (1 + 1e-12) + other.error if other else math.inf
        return replace(self, error=min(self.error, measured))
