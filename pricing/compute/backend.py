"""What a method asks of hardware: an array module and a few hot operations."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol, TypeAlias

from pathprice.pricing.compute.lots import LotRunner
from pathprice.pricing.compute.simulation import Simulation
from pathprice.pricing.numerics.arrays import Array, DeviceArray

Covariance: TypeAlias = Sequence[Sequence[float]]


@dataclass(frozen=True, slots=True)
class Piece:
    """A smooth piece of an exercise value: constant + Σ weights[i]·min(growth[i], caps[i]).

    It applies where every plane (offset, slope along each axis) is positive at the node's index.
    The pieces of one exercise value cover the grid between them, and the last takes what the
    others leave.
    """

    constant: float
    weights: Sequence[float]
    caps: Sequence[float]
    planes: Sequence[Sequence[float]] = ()
    last_axis_only: bool = False
    """Every line along the last axis crosses the exercise boundary, so only those are cut."""


class Stepper(Protocol):
    """Takes the steps of a roll-back on one periodic grid. Lengths and positions are in cells.

    A step may overwrite the values that it is given, and never waits for the device.
    """

    def diffuse(self, values: DeviceArray, covariance: Covariance) -> DeviceArray:
        """Convolves the values with a centred Gaussian."""

    def cut(self, values: DeviceArray, lower: float, upper: float, outside: float) -> DeviceArray:
        """Replaces a line's values beyond two positions by `outside`, weighted for high order."""

    def keep_above(self, values: DeviceArray, positions: Sequence[float]) -> DeviceArray:
        """Clears a grid's values below a position on any axis, with the weights of `cut`."""

    def resample(self, values: DeviceArray, positions: DeviceArray) -> DeviceArray:
        """Interpolates a line's values at these positions, by local polynomials.

        It keeps `values`.
        """

    def spread(self, densities: DeviceArray, positions: DeviceArray) -> DeviceArray:
        """Shares each density among the nodes round its position: the transpose of `resample`."""

    def exercise(
        self, values: DeviceArray, growth: DeviceArray, pieces: Sequence[Piece], noise: float
    ) -> DeviceArray:
        """Gives the larger of the values and the pieces, weighted for high order where they cross.

        `growth` is (rows, *grid). Differences under `noise` are rounding, and mark no crossing.
        """


class Backend(LotRunner, Protocol):
    name: str
    xp: Any
    """NumPy or CuPy."""
    fft: Any
    """The module that has `rfft` and `irfft` for its arrays."""
    least_paths: int
    """Fewer in one call would leave part of the device idle, and take no less time."""
    path_steps_per_call: int
    """How much to simulate between two looks at the clock."""

    def to_host(self, values: DeviceArray) -> Array: ...

    def stepper(self, shape: tuple[int, ...]) -> Stepper: ...

    def record(self, simulation: Simulation, count: int) -> Array:
        """Gives what the first `count` paths record; shape (records, count).

        The count is a multiple of GROUPS.
        """

    def simulate(self, simulation: Simulation, first: int, count: int) -> Array:
        """Gives the sums over `count` paths from `first`, which is a multiple of GROUPS.

        The shape is (the simulation's sums, GROUPS).
        """
