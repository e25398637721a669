"""Tridiagonal matrices: three rows of weights, on the node before, the node, and the next.

Bands are (3, lines, nodes), and values (lines, nodes).
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import NamedTuple, Protocol, runtime_checkable

import numpy as np

from pathprice.pricing.numerics.arrays import Array, Mask


@dataclass(frozen=True, slots=True)
class Floor:
    values: Array
    held: Mask
    """Where the last solution was on its floor: a first guess, which a sweep brings up to date."""
    noise: float
    """A shortfall that is only rounding."""


@dataclass(frozen=True, slots=True)
class March:
    """Holds steps in time on one axis, which all lines take alike.

    Step k solves (1 - implicit[k]·generator)·new = (1 + explicit[k]·generator)·old.
    """

    generators: Array
    """Shape (steps, 3, nodes), or (1, 3, nodes) if all steps have the same."""
    explicit: Array
    implicit: Array


class History(NamedTuple):
    """Holds what each step of a march ended with."""

    values: Array
    """Shape (steps, lines, nodes)."""
    held: Mask | None
    """Where the first line was on its floor; shape (steps, nodes)."""


@dataclass(frozen=True, slots=True)
class Plane:
    """Holds a generator on (variance nodes, nodes), and what exercise carries between stages."""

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
    """Takes the two halves of an ADI stage on one plane."""

    def generate(self, values: Array, weight: float) -> Array:
        """Applies the generator, with `weight` on its implicit parts."""

    def relax(self, change: Array, values: Array, weight: float, step: float) -> Array:
        """Corrects an explicit change by an implicit step of `weight` along each axis."""


@runtime_checkable
class Sweeper(Protocol):
    """A back end on the CPU also solves tridiagonal systems."""

    def sweep(self, bands: Array, known: Array, floor: Floor | None = None) -> Array:
        """Solves bands·u = known; with a floor, min(bands·u - known, u - floor) = 0."""

    def march(
        self, steps: March, values: Array, floor: Floor | None, history: History | None = None
    ) -> None:
        """Rolls the values back in place, and fills in any history."""

    def march_forward(self, steps: March, densities: Array, absorption: Array | None) -> Array:
        """Takes densities through the transposed steps in place.

        The `absorption`, of shape (steps, nodes), is added to each implicit half's diagonal.
        It gives each step's densities between its two halves; shape (steps, lines, nodes).
        """

    def stages(self, plane: Plane) -> Stages: ...


def apply(bands: Array, values: Array) -> Array:
    """Multiplies the values by the tridiagonal matrix, along their last axis."""
    result: Array = bands[1] * values
    result[..., 1:] += bands[0][..., 1:] * values[..., :-1]
    result[..., :-1] += bands[2][..., :-1] * values[..., 1:]
    return result


def transposed(bands: Array) -> Array:
    below, middle, above = bands
    return np.array([np.roll(above, 1, axis=-1), middle, np.roll(below, -1, axis=-1)])
