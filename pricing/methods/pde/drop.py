"""A cash dividend, as the pricing equation sees it."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from pathprice.pricing.numerics.arrays import Array


@dataclass(frozen=True, slots=True)
class Drop:
    size: float = 0.0
    """As a share of the spot."""
    side: int = 1
    """-1 on the mirrored asset, where values are counted in shares."""

    def __bool__(self) -> bool:
        return self.size > 0

    def before(self, level: float) -> float:
        """Gives the position from which the dividend drops a path to this one."""
        if not (self and math.isfinite(level)):
            return level
        return self.side * float(np.logaddexp(self.side * level, math.log(self.size)))

    def after(self, x: Array) -> Array:
        return x + self.side * np.log(self._left(x)) if self else x

    def kept(self, x: Array) -> Array | float:
        """Gives the share of the numéraire that the dividend leaves."""
        return self._left(x) if self and self.side < 0 else 1.0

    def _left(self, x: Array) -> Array:
        return np.maximum(1 - self.size * np.exp(np.minimum(-self.side * x, 200.0)), 1e-30)
