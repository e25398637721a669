"""The request for a surface from quotes, and its result."""

from __future__ import annotations

from collections import Counter
from typing import Annotated, Literal

from pydantic import Field

from pathprice.pricing.market.inputs import Market
from pathprice.pricing.models.local_vol import LocalVol
from pathprice.pricing.requests.request import Id, TimeLimit
from pathprice.pricing.schema.base import Amount, Flag, Frozen, Positive, Request, Right, Time
from pathprice.pricing.schema.limits import MAX_CHAIN_QUOTES, MAX_SURFACE_SIDE, MAX_VOLATILITY
from pathprice.pricing.schema.notebooks import html_table
from pathprice.pricing.schema.result import VERSION, Timing

FORWARDS = ("expiry", "forward", "discount")
_Volatility = Annotated[float, Field(strict=True, gt=0, lt=MAX_VOLATILITY)]
_Spread = Annotated[float, Field(strict=True, gt=-1, lt=1)]


class ChainQuote(Frozen):
    """Give `bid` and `ask`, or `price`, each with a `right`; or else `implied_vol`."""

    expiry: Time
    strike: Positive
    right: Right | None = None
    bid: Amount | None = None
    ask: Amount | None = None
    price: Amount | None = None
    implied_vol: Annotated[float, Field(strict=True, ge=0, lt=MAX_VOLATILITY)] | None = None


class Wing(Frozen):
    delta: Annotated[float, Field(strict=True, gt=0, lt=0.5)]
    """0.25 for the 25-delta call and put."""
    risk_reversal: _Spread
    """The call's volatility less the put's."""
    butterfly: _Spread


class FxSmile(Frozen):
    expiry: Time
    atm: _Volatility
    wings: Annotated[tuple[Wing, ...], Field(max_length=10)] = ()
    delta: Literal["spot", "forward"] | None = None
    """For this expiry, in place of the general one. Long expiries are often by forward delta."""


class FxQuotes(Frozen):
    """Conventions differ by currency pair, so each must be named."""

    delta: Literal["spot", "forward"]
    premium_adjusted: Flag
    """True where the premium is paid in the foreign currency, as for USD/JPY."""
    atm: Literal["delta_neutral", "forward", "spot"]
    butterfly: Literal["broker", "smile"]
    """A broker's prices a strangle at one volatility. A smile's is the wings' mean less `atm`."""
    smiles: Annotated[tuple[FxSmile, ...], Field(min_length=1, max_length=MAX_SURFACE_SIDE)]


class SurfaceRequest(Request):
    market: Market
    """What it leaves out of `rate` and `dividend_yield` is implied from put-call parity."""
    quotes: Annotated[tuple[ChainQuote, ...], Field(max_length=MAX_CHAIN_QUOTES)] = ()
    fx_quotes: FxQuotes | None = None
    """In place of `quotes`: volatilities by delta."""
    exercise: Literal["european", "american"] = "european"
    time_limit: TimeLimit = 30.0
    id: Id | None = None


class FittedQuote(Frozen):
    expiry: Time
    strike: float
    right: Right | None = None
    model_price: float | None = None
    implied_vol: float | None = None
    """Of the quote's middle, with any premium for early exercise taken out."""
    bid_vol: float | None = None
    ask_vol: float | None = None
    model_vol: float | None = None
    inside: bool | None = None
    """Whether the model's price is within the bid and the ask; none without those."""
    dropped: str | None = None
    """Why it was not used."""


class Forward(Frozen):
    expiry: Time
    forward: float
    discount: float


class SurfaceResult(Frozen):
    id: str | None = None
    market: Market
    model: LocalVol
    """These two are ready to send to any route."""
    quotes: list[FittedQuote]
    forwards: list[Forward]
    share_inside: float | None = None
    """Of the quotes that were used, and have a bid and an ask."""
    rms_vol_miss: float
    """From their middles, over the used quotes that are out of the money."""
    warnings: list[str] = Field(default_factory=list)
    timing: Timing
    version: str = VERSION

    def __str__(self) -> str:
        return "\n".join(self.sentences())

    def _repr_html_(self) -> str:
        return html_table(("", own) for own in self.sentences()) + html_table(
            self.forward_rows(), FORWARDS
        )

    def sentences(self) -> list[str]:
        """Says how well the surface fits, and which quotes it left out."""
        dropped = Counter(quote.dropped for quote in self.quotes if quote.dropped)
        used, count = len(self.quotes) - dropped.total(), len(self.forwards)
        said = [f"Fitted {used:,} quotes of {count} {'expiry' if count == 1 else 'expiries'}."]
        if self.share_inside is not None:
            said.append(f"It prices {self.share_inside:.1%} of them inside their bid and ask.")
        points = 100 * self.rms_vol_miss
        said.append(f"It misses their middles by {points:.2f} points of volatility (RMS).")
        said += [f"Dropped {number:,}: {reason}." for reason, number in dropped.most_common()]
        return said + [f"Warning: {warning}" for warning in self.warnings]

    def forward_rows(self) -> list[tuple[str, str, str]]:
        return [(str(f.expiry), f"{f.forward:.7g}", f"{f.discount:.6f}") for f in self.forwards]
