"""What comes back: a price with its error, or the faults of a refused request."""

from __future__ import annotations

from importlib.metadata import version
from typing import Annotated, Any, Literal, TypeAlias

from pydantic import Field

from pathprice.pricing.schema.base import Frozen
from pathprice.pricing.schema.display import as_text, greek_lines, printable, with_error
from pathprice.pricing.schema.methods import NamedMethod
from pathprice.pricing.schema.notebooks import html_table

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
    """With several assets: one entry an asset, or a matrix for a Greek of pairs.

    The `gradient` has the shape of the request's `market` and `model`.
    """

    value: float | list[float] | list[list[float]] | dict[str, Any]
    error: float | list[float] | list[list[float]] | dict[str, Any]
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


class CashFlow(Frozen):
    """One date of a script, under the pricing measure."""

    time: float
    """In years."""
    payment: Figure
    """The mean of what that date's events pay, not discounted."""
    stopped: Figure
    """The chance that the contract has stopped by then."""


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
    cash_flows: list[CashFlow] | None = None
    intrinsic_value: float | None = None
    """Of a vanilla: its payoff at today's spot."""
    time_value: float | None = None
    """The price less that."""
    warnings: list[str] = Field(default_factory=list)
    amplification_factor: float | None = None
    """Of a tree: the most that one step multiplies any Fourier mode by (von Neumann)."""
    version: str = VERSION
    """Of the pathprice that priced it."""

    def row(self) -> dict[str, Any]:
        """Gives the result as a flat dict, as a table wants it."""
        greeks = (self.greeks or {}).items()
        return {
            "id": self.id,
            "price": self.price,
            "error": self.error.estimate,
            "tolerance_met": self.error.tolerance_met,
            "method": self.method.type,
            "device": self.device.name,
            "total_ms": self.timing.total_ms,
            **{name: greek.value for name, greek in greeks},
            **{f"{name}_error": greek.error for name, greek in greeks},
            "warnings": "; ".join(self.warnings),
        }

    def __str__(self) -> str:
        return as_text(self._lines())

    def _repr_html_(self) -> str:
        return html_table(self._lines())

    def _lines(self) -> list[tuple[str, str]]:
        error, notes = self.error, self.statistics
        sure = f" at {error.confidence:.0%}" if error.confidence else ""
        lines = [("id", self.id)] if self.id else []
        lines += [
            ("price", with_error(self.price, error.estimate) + sure),
            ("tolerance", f"{error.tolerance:.3g}, {'met' if error.tolerance_met else 'NOT met'}"),
            ("method", f"{self.method.type} on {self.device.name}, {self.timing.total_ms:,.1f} ms"),
        ]
        for name, greek in (self.greeks or {}).items():
            lines += greek_lines(name, greek.value, greek.error)
        if notes:
            dated = zip(notes.times, notes.redemption, strict=True)
            figures = {f"ends at {time:.2f}": figure for time, figure in dated}
            figures |= {"knock-in": notes.knock_in, "loss": notes.loss, "life": notes.expected_life}
            lines += [(name, with_error(f.value, f.error)) for name, f in figures.items()]
        for flow in self.cash_flows or ():
            paid, stopped = (with_error(f.value, f.error) for f in (flow.payment, flow.stopped))
            lines.append((f"at {flow.time:.4f}", f"pays {paid}; has stopped {stopped}"))
        return lines + [("warning", warning) for warning in self.warnings]


class Fault(Frozen):
    loc: tuple[str | int, ...]
    """The path to the field at fault."""
    msg: str
    type: str

    @property
    def field(self) -> str:
        return ".".join(map(str, self.loc[self.loc[:1] == ("body",) :]))

    def __str__(self) -> str:
        return f"{self.field or 'request'}: {self.msg}"


class Failure(Frozen):
    """A refusal; in a batch it stands in the place of the request that failed."""

    id: str | None = None
    detail: list[Fault]

    def row(self) -> dict[str, Any]:
        return {"id": self.id, "problem": "; ".join(map(str, self.detail))}

    def __str__(self) -> str:
        return printable(f"{self.id or 'request'} was refused: {self.row()['problem']}")


class BatchResult(Frozen):
    results: list[PriceResult | Failure]
    timing: Timing
    version: str = VERSION
