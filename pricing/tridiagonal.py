"""Tridiagonal matrices: three rows of weights, on the node before, the node, and the next.

Bands are (3, lines, nodes), and values (lines, nodes).
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Protocol, runtime_checkable

from pricing.arrays import Array, Mask


@dataclass(frozen=True, slots=True)
class Floor:
    values: Array
    held: Mask
    """Where the last solution was on its floor: a first guess, which a sweep brings up to date."""
    noise: float
    """A shortfall that is only rounding."""


@dataclass(frozen=True, slots=True)
class Plane:
    """A generator on (variance nodes, nodes), and what exercise carries from stage to stage."""

    along_x: Array
    first: Array
    """The bands of the first derivative, which all lines share."""
    along_v: Array
    mixed: Array
    """These two are matrices. The mixed term is `mixed` times that derivative."""
    floor: Floor | None
    """Its values are one line's."""
    support: Array
    """The rate at which exercise holds the value up."""


class Stages(Protocol):
    """The halves of an ADI stage on one plane."""

    def generate(self, values: Array, weight: float) -> Array:
        """The generator's action, with `weight` on its implicit parts."""

    def relax(self, change: Array, values: Array, weight: float, step: float) -> Array:
        """An explicit change of the values, after an implicit step of `weight` along each axis."""


@runtime_checkable
class Sweeper(Protocol):
    """What a back end on the CPU adds to `Backend`."""

    def sweep(self, bands: Array, known: Array, floor: Floor | None = None) -> Array:
        """Solves bands·u = known; with a floor, min(bands·u - known, u - floor) = 0."""

    def stages(self, plane: Plane) -> Stages: ...


def apply(bands: Array, values: Array) -> Array:
    """The product, along the values' last axis."""
    result: Array = bands[1] * values
    result[..., 1:] += bands[0][..., 1:] * values[..., :-1]
    result[..., :-1] += bands[2][..., :-1] * values[..., 1:]
    return result
