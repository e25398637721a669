"""What comes back: a price with its error, or the faults of a refused request."""

from __future__ import annotations

from importlib.metadata import version
from typing import Annotated, Literal, TypeAlias

from pydantic import Field

from pricing.schema.base import Frozen
from pricing.schema.methods import NamedMethod

VERSION = version("pathprice")

ErrorKind: TypeAlias = Literal["rounding", "discretization", "statistical"]


class ErrorEstimate(Frozen):
    estimate: float
    """A promise: |price - true model value| <= estimate."""
    kind: ErrorKind
    tolerance: float
    tolerance_met: bool
    confidence: float | None = None
    """The probability with which a statistical estimate holds."""
    standard_error: float | None = None


class Device(Frozen):
    type: Literal["cpu", "gpu"]
    name: str
    """`numpy`, `compiled (<instruction set>)`, or the GPU's name."""
    reason: str


class Timing(Frozen):
    queue_ms: float
    compute_ms: float
    total_ms: float


class Greek(Frozen):
    """With several assets: one entry an asset, or a matrix for a Greek of pairs."""

    value: float | list[float] | list[list[float]]
    error: float | list[float] | list[list[float]]
    """The same promise as a price's estimate."""


class Figure(Frozen):
    value: float
    error: float


class NoteStatistics(Frozen):
    """Probabilities under the pricing measure."""

    times: list[float]
    """Of the observations to come, in years."""
    redemption: list[Figure]
    """That the note ends on each of them by reaching its barrier."""
    knock_in: Figure
    """That it knocks in before it ends."""
    loss: Figure
    """That it pays less than its notional."""
    expected_life: Figure
    """In years."""


class PriceResult(Frozen):
    id: str | None = None
    price: float
    error: ErrorEstimate
    method: Annotated[NamedMethod, Field(discriminator="type")]
    """The settings used. Sent back as the request's `method`, they give this price again."""
    device: Device
    timing: Timing
    greeks: dict[str, Greek] | None = None
    statistics: NoteStatistics | None = None
    intrinsic_value: float | None = None
    """Of a vanilla: its payoff at today's spot."""
    time_value: float | None = None
    """The price less that."""
    warnings: list[str] = Field(default_factory=list)
    amplification_factor: float | None = None
    """Of a tree: the most that one step multiplies any Fourier mode by (von Neumann)."""
    version: str = VERSION
    """Of the pathprice that priced it."""


class Fault(Frozen):
    loc: tuple[str | int, ...]
    """The path to the field at fault."""
    msg: str
    type: str


class Failure(Frozen):
    """A refusal; in a batch it stands in the place of the request that failed."""

    id: str | None = None
    detail: list[Fault]


class BatchResult(Frozen):
    results: list[PriceResult | Failure]
    timing: Timing
    version: str = VERSION
