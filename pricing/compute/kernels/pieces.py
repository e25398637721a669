"""The structs of cuts.h, as arrays of one element."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pathprice.pricing.compute.backend import Piece

AXES = PIECES = 3
SHAPE = np.dtype([("size", np.int32, AXES)], align=True)
PIECE_SET = np.dtype(
    [
        ("constant", np.float64, PIECES),
        ("weight", np.float64, (PIECES, PIECES)),
        ("cap", np.float64, (PIECES, PIECES)),
        ("plane", np.float64, (PIECES, PIECES - 1, 1 + AXES)),
        *((name, np.int32) for name in ("count", "rows", "planes", "last_axis_only")),
    ],
    align=True,
)


def packed_shape(shape: tuple[int, ...]) -> NDArray[Any]:
    return np.array([((1,) * (AXES - len(shape)) + shape,)], dtype=SHAPE)


def packed_pieces(pieces: Sequence[Piece]) -> NDArray[Any]:
    packed = np.zeros(1, PIECE_SET)
    rows, planes = len(pieces[0].weights), len(pieces[0].planes)
    packed["count"], packed["rows"], packed["planes"] = len(pieces), rows, planes
    packed["last_axis_only"] = pieces[0].last_axis_only
    for i, piece in enumerate(pieces):
        packed["constant"][0, i] = piece.constant
        packed["weight"][0, i, :rows], packed["cap"][0, i, :rows] = piece.weights, piece.caps
        for k, (offset, *slopes) in enumerate(piece.planes):
            packed["plane"][0, i, k] = offset, *[0.0] * (AXES - len(slopes)), *slopes
    return packed
