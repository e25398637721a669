"""The Black-Scholes model, on one asset or several."""

from __future__ import annotations

import math
from typing import Annotated, Literal

import numpy as np
from pydantic import Field, Tag

from pricing.arrays import Array
from pricing.clock import Clock
from pricing.curves import Curve
from pricing.dynamics import Correlated, Dynamics, Lognormal
from pricing.errors import refusal
from pricing.models.one_asset import check_spots
from pricing.schema.base import LIST, NUMBER, Frozen, one_of
from pricing.schema.curves import (
    CurvedVolatility,
    FlatVolatility,
    Volatility,
    per_asset,
    volatility_curve,
)
from pricing.schema.limits import MAX_DEVIATION, MAX_VOLATILITY
from pricing.schema.market import ASSETS

# Matrices that were computed, not typed, are symmetric and at most 1 only to rounding.
ROUNDING = 1e-12
_Correlation = Annotated[float, Field(strict=True, ge=-1 - ROUNDING, le=1 + ROUNDING)]
_Row = Annotated[tuple[_Correlation, ...], ASSETS]


class BlackScholes(Frozen):
    """Lognormal prices with a deterministic volatility."""

    type: Literal["black_scholes"] = "black_scholes"
    volatility: Annotated[
        FlatVolatility | CurvedVolatility | Annotated[tuple[Volatility, ...], ASSETS, Tag(LIST)],
        one_of("a number, a curve, or a list of them"),
    ]
    """As a fraction: 0.2 is 20%."""
    correlation: (
        Annotated[
            Annotated[_Correlation, Tag(NUMBER)] | Annotated[tuple[_Row, ...], ASSETS, Tag(LIST)],
            one_of("a number or a matrix"),
        ]
        | None
    ) = None
    """For several assets: a matrix, or one number for every pair."""

    def resolve(
        self, clock: Clock, expiry: float, spots: tuple[float, ...], carries: list[Curve]
    ) -> Dynamics:
        check_spots(spots, self.type)
        assets = []
        volatilities = per_asset(self.volatility, len(spots), ("model", "volatility"))
        for spot, carry, (given, loc) in zip(spots, carries, volatilities, strict=True):
            volatility = volatility_curve(given, clock, loc)
            variance = volatility.squared()
            if (
                max(volatility.rates) >= MAX_VOLATILITY
                or math.sqrt(variance.total(expiry)) > MAX_DEVIATION
            ):
                raise refusal(
                    loc,
                    f"must be below {MAX_VOLATILITY}, and volatility·√expiry at most "
                    f"{MAX_DEVIATION}; it is a fraction, so 20% is 0.2",
                )
            assets.append(Lognormal(spot, carry, variance))
        if len(assets) == 1 and not isinstance(self.correlation, tuple):
            return assets[0]
        matrix = self._matrix(len(assets))
        return assets[0] if len(assets) == 1 else Correlated(tuple(assets), matrix)

    def _matrix(self, size: int) -> Array:
        loc, given = ("model", "correlation"), self.correlation
        if given is None:
            raise refusal(
                loc,
                "several assets need it: a matrix, or one number for every pair",
                kind="missing",
            )
        if not isinstance(given, tuple):
            if given < -1 / (size - 1) - ROUNDING:
                raise refusal(
                    loc, f"{size} assets cannot all have a correlation below {-1 / (size - 1):.6g}"
                )
            return np.where(np.eye(size, dtype=bool), 1.0, given)
        if len(given) != size or any(len(row) != size for row in given):
            raise refusal(loc, f"must have {size} rows of {size}, as market.spot has {size} assets")
        matrix = np.array(given)
        if max(np.abs(matrix - matrix.T).max(), np.abs(matrix.diagonal() - 1).max()) > ROUNDING:
            raise refusal(loc, "must be symmetric, with 1 on its diagonal")
        least = np.linalg.eigvalsh(matrix)[0]
        if least < -ROUNDING:
            raise refusal(
                loc,
                f"is not positive semidefinite (least eigenvalue {least:.3g}), so no assets can "
                f"have it; divide the entries off the diagonal by {1.0001 - least:.4f}",
            )
        symmetric: Array = (matrix + matrix.T) / 2
        return symmetric
