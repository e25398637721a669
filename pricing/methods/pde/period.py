"""A claim's life, cut into spans on which the equation's coefficients are constant."""

from __future__ import annotations

import math
from dataclasses import dataclass

from pathprice.pricing.methods.pde.drop import Drop


@dataclass(frozen=True, slots=True)
class Period:
    """Describes a span of time with constant coefficients, and what happens at its end."""

    length: float
    rate: float
    drift: float
    """Of x, less its -v/2."""
    variance: float
    """A year; 0 when it is a state of its own."""
    exercise: bool
    lower: float
    upper: float
    """Both as they are before the drop."""
    end: float
    drop: Drop

    @property
    def has_levels(self) -> bool:
        return self.lower > -math.inf or self.upper < math.inf
