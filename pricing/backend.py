"""What a method asks of hardware: an array module and a few hot operations."""

from __future__ import annotations

import math
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from typing import TYPE_CHECKING, Any, Literal, Protocol, TypeAlias, TypeVar

from pricing.arrays import Array, DeviceArray
from pricing.schema.result import Device

if TYPE_CHECKING:
    from pricing.methods.monte_carlo.paths import Paths, Sums
    from pricing.methods.monte_carlo.simulation import Simulation

T = TypeVar("T")
JobKind: TypeAlias = Literal["monte_carlo", "path_integral", "grid", "pseudospectral"]
Covariance: TypeAlias = Sequence[Sequence[float]]


class OutOfTime(Exception):  # noqa: N818 - an expected way for work to end, not an error
    """The deadline passed before this piece of work was done."""


class TooLarge(Exception):  # noqa: N818
    """This piece of work fits in no device's memory."""


@dataclass(slots=True)
class Stop:
    """Lets a scheduler end or pause work that has begun."""

    at: float = math.inf
    """A time by which it is to end."""
    pace: Callable[[Deadline], None] | None = None
    """Called at each look at the clock, and may keep the work waiting."""


@dataclass(frozen=True, slots=True)
class Deadline:
    at: float
    """On the clock of `time.perf_counter`."""
    stop: Stop = field(default_factory=Stop)

    def remaining(self) -> float:
        return min(self.at, self.stop.at) - time.perf_counter()

    def check(self) -> None:
        if self.stop.pace:
            self.stop.pace(self)
        if self.remaining() < 0:
            raise OutOfTime


NEVER = Deadline(math.inf)
LOOK_SECONDS = 0.02  # between a waiting thread's looks at its deadline, which can move


@dataclass(frozen=True, slots=True)
class Work:
    """States the size of one refinement level, before anything is allocated."""

    kind: JobKind | None
    """None for work that only the CPU does."""
    operations: float
    """Path-steps; nodes · log₂ nodes · steps; or a dense problem's floating-point operations."""
    memory: int
    """Peak bytes."""
    double: bool = True
    compiled: bool = False
    """Whether the compiled extension would speed it up."""
    to_follow: float = 0.0
    """Operations that are known to come after it, so that a large job shows itself early."""
    steps: int = 1
    """A roll-back's time steps, each of which a GPU's host must launch."""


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

    def resample(self, values: DeviceArray, positions: DeviceArray) -> DeviceArray:
        """Interpolates a line's values at these positions, by local polynomials.

        It keeps `values`.
        """

    def exercise(
        self, values: DeviceArray, growth: DeviceArray, pieces: Sequence[Piece], noise: float
    ) -> DeviceArray:
        """Gives the larger of the values and the pieces, weighted for high order where they cross.

        `growth` is (rows, *grid). Differences under `noise` are rounding, and mark no crossing.
        """


class Backend(Protocol):
    name: str
    xp: Any
    """NumPy or CuPy."""
    fft: Any
    """The module that has `rfft` and `irfft` for its arrays."""
    path_steps_per_call: int
    """How much to simulate between two looks at the clock."""

    def to_host(self, values: DeviceArray) -> Array: ...

    def stepper(self, shape: tuple[int, ...]) -> Stepper: ...

    def normals(self, seed: int, draws: int, count: int) -> DeviceArray:
        """Gives the pseudo-random draws of the first `count` paths; shape (draws, count)."""

    def simulate(self, simulation: Simulation, first: int, count: int) -> Array:
        """Gives the sums over `count` paths from `first`, which is a multiple of GROUPS.

        The shape is (MOMENTS, GROUPS).
        """


class Dispatcher(Protocol):
    """Places one request's work on devices."""

    deadline: Deadline

    def run(self, work: Work, task: Callable[[Backend], T]) -> tuple[T, Device]:
        """Runs the task on the device that suits its work, or raises OutOfTime or TooLarge."""

    def simulate(self, work: Work, paths: Paths) -> tuple[Sums, Device]:
        """Simulates the paths, shared among as many devices as there are."""

    def report(self, price: float, error: float) -> None:
        """Passes the best price so far to a caller who watches."""


@contextmanager
def within(devices: Dispatcher, share: float) -> Iterator[None]:
    """Work in this block gets only a share of the time that is left."""
    whole = devices.deadline
    if share < 1:
        devices.deadline = replace(whole, at=time.perf_counter() + share * whole.remaining())
    try:
        yield
    finally:
        devices.deadline = whole
