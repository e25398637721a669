"""The CUDA source, and every kernel that the service can ask for with its parameters."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cache
from importlib.resources import files
from typing import Any, TypeAlias

import numpy as np

from pathprice.pricing.compute.kernels.pieces import AXES, PIECE_SET, SHAPE
from pathprice.pricing.compute.kernels.source import header, shared_source
from pathprice.pricing.compute.lots import Kernel
from pathprice.pricing.numerics import weights
from pathprice.pricing.numerics.arrays import Array

OPTIONS = ("--std=c++17",)
THREADS, TEAM = 256, 32  # of a block; the second where a block takes one trade or one outer path
SHARED_SCRATCH = 2048  # of kernels/lots.cu
COVARIANCE = np.dtype([("entry", np.float64, (AXES, AXES))], align=True)  # of kernels/steps.cu
CORNER = np.dtype([("position", np.float64, AXES)], align=True)


@dataclass(frozen=True, slots=True)
class Pointer:
    """Describes a kernel's parameter that points to a contiguous device array."""

    dtype: type[np.generic]
    optional: bool = False


Parameter: TypeAlias = Pointer | np.dtype[Any]


@dataclass(frozen=True, slots=True)
class Module:
    source: str
    kernels: dict[str, tuple[Parameter, ...]]
    """By C++ name."""


_INT, _WIDE, _DOUBLE = np.dtype(np.int32), np.dtype(np.uint64), np.dtype(np.float64)
_DOUBLES = Pointer(np.float64)
_SOURCES = {"Pseudo": Pointer(np.uint32, True), "Sobol": Pointer(np.uint32), "Stored": _DOUBLES}


RUNNERS = (("Pseudo", "WHOLE"), ("Sobol", "WHOLE"), ("Pseudo", "DUAL"), ("Stored", "WHOLE"))
"""The interpreter's samplers and modes."""
SWEEP = "sweep<Sobol<Lanes<double>>>"


def simulation_kernel(sampler: str, mode: str, *, single: bool) -> str:
    real = "float" if single else "double"
    kernel = "dual" if mode == "DUAL" else "simulate"
    return f"{kernel}<Interpreter<{sampler}<Lanes<{real}>>, {mode}>, {real}>"


def fill_kernel(sampler: str) -> str:
    return f"fill<{sampler}<Lanes<double>>>"


@cache
def simulation_program(sampler: str, mode: str) -> Module:
    """Gives one runner's kernels. Each is a module of its own, as they compile slowly."""
    kernels: dict[str, tuple[Parameter, ...]] = {}
    for single in (False,) if sampler == "Stored" else (False, True):
        real = np.float32 if single else np.float64
        tables = Pointer(real), Pointer(real), Pointer(np.int32), _SOURCES[sampler]
        sizes, memory = (_INT, _INT, _WIDE, _WIDE, _WIDE), (Pointer(real), _INT)
        name = simulation_kernel(sampler, mode, single=single)
        kernels[name] = (*tables, *sizes, *memory, Pointer(real, optional=True), _DOUBLES)
    return _simulating(kernels)


@cache
def support_program() -> Module:
    kernels: dict[str, tuple[Parameter, ...]] = {"add_blocks": (_DOUBLES, _INT, _DOUBLES)}
    for sampler in ("Pseudo", "Sobol"):
        kernels[fill_kernel(sampler)] = (_SOURCES[sampler], _INT, _WIDE, _WIDE, _INT, _DOUBLES)
    return _simulating(kernels)


@cache
def sweep_program() -> Module:
    tables = _DOUBLES, _DOUBLES, Pointer(np.int32), _SOURCES["Sobol"]
    return _simulating({SWEEP: (*tables, _INT, _WIDE, _WIDE, _WIDE, _DOUBLES, _INT, _DOUBLES)})


def all_programs() -> list[Module]:
    simulations = (simulation_program(*runner) for runner in RUNNERS)
    return [*simulations, sweep_program(), support_program(), step_program(), lot_program()]


def _simulating(kernels: dict[str, tuple[Parameter, ...]]) -> Module:
    return Module("\n".join((_read("lanes.cu"), shared_source(), _read("simulate.cu"))), kernels)


@cache
def step_program() -> Module:
    tables = f"""
#define UNROLL _Pragma("unroll")
constexpr int STENCIL = {weights.STENCIL}, NEWTON_STEPS = {weights.NEWTON_STEPS};
constexpr int ROOT_NODES = {len(weights.ROOT_OFFSETS)};
constexpr int FIRST_ROOT_OFFSET = {weights.ROOT_OFFSETS[0]};
__device__ const double WEIGHTS[STENCIL][STENCIL + 1] = {_initialiser(weights.WEIGHTS)};
__constant__ double ROOT_BASIS[ROOT_NODES][ROOT_NODES] = {_initialiser(weights.ROOT_BASIS)};
"""
    return Module(
        tables + header("cuts.h") + _read("steps.cu"),
        {
            "damp": (Pointer(np.complex128), SHAPE, COVARIANCE),
            "cut": (_DOUBLES, _INT, _DOUBLE, _DOUBLE, _DOUBLE),
            "keep_above": (_DOUBLES, SHAPE, CORNER),
            "resample": (_DOUBLES, _INT, _DOUBLES, _INT, _DOUBLES),
            "spread": (_DOUBLES, _INT, _DOUBLES, _DOUBLES),
            "find_gains": (_DOUBLES, _DOUBLES, _INT, PIECE_SET, _DOUBLES),
            "exercise": (_DOUBLES, _DOUBLES, SHAPE, PIECE_SET, _DOUBLE),
        },
    )


def lot_kernel(kernel: Kernel) -> str:
    return f"{'by_teams' if kernel.takes_a_team else 'by_lanes'}<{kernel.name.title()}>"


@cache
def lot_program() -> Module:
    headers = map(header, ("job.h", "lots.h", "black.h", "americans.h", "barriers.h", "boundary.h"))
    source = "\n".join((_read("lanes.cu"), _read("team.cu"), *headers, _read("lots.cu")))
    parameters = _DOUBLES, _DOUBLES, _DOUBLES, _INT, _DOUBLES, _INT
    return Module(source, {lot_kernel(kernel): parameters for kernel in Kernel})


def _read(name: str) -> str:
    return files(__package__).joinpath("kernels", name).read_text(encoding="utf-8")


def _initialiser(table: Array) -> str:
    return str(table.tolist()).replace("[", "{").replace("]", "}")
