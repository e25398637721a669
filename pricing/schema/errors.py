"""Refusals: every one names the field at fault and a way forward."""

from __future__ import annotations

from typing import TypeAlias

from pathprice.pricing.schema.result import Fault

Location: TypeAlias = tuple[str | int, ...]


class RequestError(ValueError):
    """A request that was refused. `status` is the HTTP status that it maps to."""

    def __init__(self, *detail: Fault, status: int = 422) -> None:
        super().__init__("; ".join(map(str, detail)))
        self.detail = list(detail)
        self.status = status

    @property
    def field(self) -> str:
        """Names the first field at fault, such as `instrument.strike`."""
        return self.detail[0].field


def refusal(
    loc: Location, message: str, *, kind: str = "value_error", status: int = 422
) -> RequestError:
    """Gives the error to raise for one fault at `loc`."""
    return RequestError(Fault(loc=loc, msg=message, type=kind), status=status)
