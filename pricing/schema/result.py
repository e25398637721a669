"""What comes back: a price with its error, or the faults of a refused request."""

from __future__ import annotations

from typing import Annotated, Literal, TypeAlias

from pydantic import Field

from pricing.schema.base import Frozen
from pricing.schema.methods import NamedMethod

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


class PriceResult(Frozen):
    id: str | None = None
    price: float
    error: ErrorEstimate
    method: Annotated[NamedMethod, Field(discriminator="type")]
    """The settings used. Sent back as the request's `method`, they give this price again."""
    device: Device
    timing: Timing
    warnings: list[str] = Field(default_factory=list)
    amplification_factor: float | None = None
    """Of a tree: the most that one step multiplies any Fourier mode by (von Neumann)."""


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
