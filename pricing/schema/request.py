"""The request for one price."""

from __future__ import annotations

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from pricing.instruments import Instrument
from pricing.models import Model
from pricing.schema.base import Frozen, Positive
from pricing.schema.limits import MAX_TIME_LIMIT
from pricing.schema.market import Market
from pricing.schema.methods import Auto, NamedMethod

_Settings = Annotated[Auto | NamedMethod, Field(discriminator="type")]
_Name = Literal[
    "auto",
    "analytic",
    "fourier",
    "path_integral",
    "grid",
    "finite_difference",
    "pseudospectral",
    "monte_carlo",
    "lattice",
]


def _spell_out(method: Any) -> Any:
    if method is None:
        return Auto()
    return {"type": method} if isinstance(method, str) else method


class PriceRequest(Frozen):
    instrument: Instrument
    market: Market = Market()
    """A short-rate model needs none."""
    model: Model
    method: Annotated[
        _Settings, BeforeValidator(_spell_out, json_schema_input_type=_Name | _Settings)
    ] = Auto()
    """A method's name, or its settings."""
    tolerance: Positive | None = None
    """The largest acceptable absolute error, in price units. The default is 1e-6 of the scale
    (spot, cash or face) for one-factor deterministic methods, and 1e-4 of it otherwise."""
    greeks: tuple[Literal["delta", "gamma", "vega", "theta", "rho"], ...] | None = None
    """No method computes Greeks: asking for one is refused."""
    device: Literal["auto", "cpu", "gpu"] = "auto"
    time_limit: Annotated[float, Field(strict=True, gt=0, le=MAX_TIME_LIMIT)] = 30.0
    """Seconds. When they run out, the best price so far comes back."""
    id: Annotated[str, Field(strict=True, max_length=1024)] | None = None
    """Echoed in the result."""
