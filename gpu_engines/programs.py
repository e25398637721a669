"""The CUDA source, and every kernel that the service can ask for with its parameters."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from itertools import product
from typing import Any, TypeAlias

import numpy as np

from pathprice.pricing.compute.kernels.pieces import AXES, PIECE_SET, SHAPE
from pathprice.pricing.compute.kernels.source import header, shared_source
from pathprice.pricing.compute.simulation import PRODUCTS, SHAPED
from pathprice.pricing.numerics import weights
from pathprice.pricing.numerics.arrays import Array

OPTIONS = ("--std=c++17",)
THREADS = 256
COVARIANCE = np.dtype([("entry", np.float64, (AXES, AXES))], align=True)  # of kernels/steps.cu


@dataclass(frozen=True, slots=True)
class Pointer:
    """Describes a kernel's parameter that points to a contiguous device array."""

    dtype: type[np.generic]
    optional: bool = False


Parameter: TypeAlias = Pointer | np.dtype[Any]


@dataclass(frozen=True, slots=True)
class Program:
    source: str
    kernels: dict[str, tuple[Parameter, ...]]
    """By C++ name."""


_INT, _WIDE, _DOUBLE = np.dtype(np.int32), np.dtype(np.uint64), np.dtype(np.float64)
_DOUBLES = Pointer(np.float64)
_SOURCES = {"Pseudo": Pointer(np.uint32, True), "Sobol": Pointer(np.uint32), "Stored": _DOUBLES}


def simulation_kernel(name: str, sampler: str, *, single: bool) -> str:
    real = "float" if single else "double"
    return f"simulate<{name}<{sampler}<Lanes<{real}>>>, {real}>"


def fill_kernel(sampler: str) -> str:
    return f"fill<{sampler}<Lanes<double>>>"


@cache
def simulation_program(name: str) -> Program:
    """Gives one product's kernels. Each is a program of its own, as they compile slowly."""
    kernels: dict[str, tuple[Parameter, ...]] = {}
    samplers = ("Pseudo",) if name == "Policy" else ("Pseudo", "Sobol")
    instances = [*product(samplers, (False, True)), *[("Stored", False)] * (name in SHAPED)]
    for sampler, single in instances:
        table = Pointer(np.float32 if single else np.float64)
        parameters = (
            table,
            table,
            table,
            _SOURCES[sampler],
            _INT,
            _INT,
            _INT,
            _WIDE,
            _WIDE,
            _WIDE,
            _DOUBLES,
        )
        kernels[simulation_kernel(name, sampler, single=single)] = parameters
    return _simulating(kernels, name)


@cache
def support_program() -> Program:
    kernels: dict[str, tuple[Parameter, ...]] = {"add_blocks": (_DOUBLES, _INT, _DOUBLES)}
    for sampler in ("Pseudo", "Sobol"):
        kernels[fill_kernel(sampler)] = (_SOURCES[sampler], _INT, _WIDE, _WIDE, _INT, _DOUBLES)
    return _simulating(kernels)


def all_programs() -> list[Program]:
    return [*map(simulation_program, PRODUCTS), support_program(), step_program()]


def _simulating(kernels: dict[str, tuple[Parameter, ...]], name: str = "") -> Program:
    return Program(
        "\n".join((_read("lanes.cu"), shared_source(name), _read("simulate.cu"))), kernels
    )


@cache
def step_program() -> Program:
    tables = f"""
#define UNROLL _Pragma("unroll")
constexpr int STENCIL = {weights.STENCIL}, NEWTON_STEPS = {weights.NEWTON_STEPS};
constexpr int ROOT_NODES = {len(weights.ROOT_OFFSETS)};
constexpr int FIRST_ROOT_OFFSET = {weights.ROOT_OFFSETS[0]};
__device__ const double WEIGHTS[STENCIL][STENCIL + 1] = {_initialiser(weights.WEIGHTS)};
__constant__ double ROOT_BASIS[ROOT_NODES][ROOT_NODES] = {_initialiser(weights.ROOT_BASIS)};
"""
    return Program(
        tables + header("cuts.h") + _read("steps.cu"),
        {
            "damp": (Pointer(np.complex128), SHAPE, COVARIANCE),
            "cut": (_DOUBLES, _INT, _DOUBLE, _DOUBLE, _DOUBLE),
            "resample": (_DOUBLES, _INT, _DOUBLES, _INT, _DOUBLES),
            "find_gains": (_DOUBLES, _DOUBLES, _INT, PIECE_SET, _DOUBLES),
            "exercise": (_DOUBLES, _DOUBLES, SHAPE, PIECE_SET, _DOUBLE),
        },
    )


def _read(name: str) -> str:
    return files(__package__).joinpath("kernels", name).read_text(encoding="utf-8")


def _initialiser(table: Array) -> str:
    return str(table.tolist()).replace("[", "{").replace("]", "}")
