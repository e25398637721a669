"""Finds and loads the optional extension. ctypes releases the GIL for each call."""

from __future__ import annotations

import ctypes
from ctypes import c_double, c_int, c_void_p
from importlib.util import find_spec
from typing import Any

import numpy as np

from pathprice.pricing.numerics import weights

INSTRUCTION_SETS = ("baseline", "avx2", "avx512")
_FUNCTIONS = {  # their parameters: pointers, integers and doubles
    "simulate": "p",
    "sweep": "pppppiid",
    "march": "ppppdpp",
    "march_forward": "pppp",
    "generate": "ppdp",
    "relax": "pppddp",
    "set_weights": "pp",
    "blur": "pipi",
    "cut": "piddd",
    "resample": "pipip",
    "spread": "pipp",
    "exercise": "ppppdp",
    "run_lot": "ipppiiii",
}


def usable_builds() -> list[str]:
    """Gives the instruction sets that were built and that this processor runs, the fastest last."""
    if not _path("baseline"):
        return []
    level = ctypes.CDLL(_path("baseline")).processor_level()
    return [name for name in INSTRUCTION_SETS[: level + 1] if _path(name)]


def load(instruction_set: str) -> ctypes.CDLL:
    library, kinds = ctypes.CDLL(_path(instruction_set)), {"p": c_void_p, "i": c_int, "d": c_double}
    for name, parameters in _FUNCTIONS.items():
        function = getattr(library, name)
        function.argtypes, function.restype = [kinds[kind] for kind in parameters], None
    tables = [np.ascontiguousarray(table) for table in (weights.WEIGHTS, weights.ROOT_BASIS)]
    library.set_weights(address(tables[0], (12, 13)), address(tables[1], (6, 6)))
    return library


def address(array: Any, shape: tuple[int, ...], dtype: Any = np.float64) -> int:
    """Gives an array's address, after checking its shape, type and layout.

    Going by its buffer takes a fifth of the time of `array.ctypes`.
    """
    if array.shape != shape or array.dtype != dtype:
        raise TypeError(f"the extension needs a {shape} array of {dtype}")
    return ctypes.addressof(ctypes.c_char.from_buffer(array))


def _path(instruction_set: str) -> str | None:
    spec = find_spec(f"{__package__}._{instruction_set}")
    return spec.origin if spec else None
