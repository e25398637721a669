"""What the models of several assets share."""

from __future__ import annotations

from typing import Annotated

import numpy as np
from pydantic import Field, Tag

from pathprice.pricing.market.inputs import ASSETS
from pathprice.pricing.numerics.arrays import Array
from pathprice.pricing.schema.base import LIST, NUMBER, Frozen, one_of
from pathprice.pricing.schema.errors import refusal

# Matrices that were computed, not typed, are symmetric and at most 1 only to rounding.
ROUNDING = 1e-12
_Correlation = Annotated[float, Field(strict=True, ge=-1 - ROUNDING, le=1 + ROUNDING)]
_Row = Annotated[tuple[_Correlation, ...], ASSETS]


class SeveralAssets(Frozen):
    correlation: (
        Annotated[
            Annotated[_Correlation, Tag(NUMBER)] | Annotated[tuple[_Row, ...], ASSETS, Tag(LIST)],
            one_of("a number or a matrix"),
        ]
        | None
    ) = None
    """For several assets: a matrix, or one number for every pair."""

    def matrix(self, size: int) -> Array:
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
