"""The request for one price."""

from __future__ import annotations

from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from pathprice.pricing.instruments import Instrument
from pathprice.pricing.market.inputs import Market
from pathprice.pricing.models import Model
from pathprice.pricing.schema.base import Flag, Positive, Request
from pathprice.pricing.schema.limits import MAX_TIME_LIMIT
from pathprice.pricing.schema.methods import Auto, NamedMethod

_Settings = Annotated[Auto | NamedMethod, Field(discriminator="type")]
_Name = Literal[
    "auto",
    "analytic",
    "fourier",
    "path_integral",
    "grid",
    "finite_difference",
    "forward_equation",
    "pseudospectral",
    "monte_carlo",
    "lattice",
]
GreekName = Literal[
    "delta",
    "gamma",
    "vega",
    "theta",
    "rho",
    "vanna",
    "volga",
    "dividend_rho",
    "cross_gamma",
    "correlation",
]
TimeLimit = Annotated[float, Field(strict=True, gt=0, le=MAX_TIME_LIMIT)]
Id = Annotated[str, Field(strict=True, max_length=1024)]


def _spell_out(method: Any) -> Any:
    if method is None:
        return Auto()
    return {"type": method} if isinstance(method, str) else method


class PriceRequest(Request):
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
    (spot, notional, cash or face) for one-factor deterministic methods, and else 1e-4 of it."""
    greeks: Annotated[tuple[Literal[GreekName, "gradient"], ...], Field(max_length=100)] | None = (
        None
    )
    """Plain derivatives: per unit of spot, per 1.00 of volatility or rate, and per year.
    `gradient` is the derivative by every number of the market and the model."""
    greek_tolerance: Annotated[float, Field(strict=True, gt=0, le=1)] | None = None
    """The error wanted of each Greek, as a share of the largest of its kind. The default is 100
    times the price's tolerance over its scale (for the gradient 1,000 times), and at most 0.01."""
    statistics: Flag = True
    """Whether a note's result has its probabilities and its expected life."""
    cash_flows: Flag = False
    """Whether a script's result has each date's mean payment, and the chance of having stopped."""
    device: Literal["auto", "cpu", "gpu"] = "auto"
    time_limit: TimeLimit = 30.0
    """Seconds. When they run out, the best price so far comes back."""
    id: Id | None = None
    """Echoed in the result."""
