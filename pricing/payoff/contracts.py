"""Contracts: what an instrument becomes once its dates and defaults are resolved.

Times are year fractions. `product` is the contract's row in the table of methods.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import ClassVar, TypeAlias

import numpy as np

from pathprice.pricing.numerics.arrays import Array
from pathprice.pricing.payoff.note import Note
from pathprice.pricing.payoff.program import Program


@dataclass(frozen=True, slots=True)
class Payoff:
    """Pays `asset`·S + `cash` where `sign`·(S - `strike`) is positive."""

    sign: int
    strike: float
    asset: float
    cash: float

    @classmethod
    def vanilla(cls, right: str, strike: float) -> Payoff:
        sign = sign_of(right)
        return cls(sign, strike, sign, -sign * strike)

    @property
    def jump(self) -> float:
        """Gives the size of the discontinuity at the strike."""
        return abs(self.asset * self.strike + self.cash)

    def at(self, spots: Array) -> Array:
        """Gives the payoff at these spots.

        At the strike a digital pays half, which is the limit of its price as the variance vanishes.
        """
        paid: Array = np.heaviside(self.sign * (spots - self.strike), 0.5)
        return paid * (self.asset * spots + self.cash)


def sign_of(right: str) -> int:
    return 1 if right == "call" else -1


@dataclass(frozen=True, slots=True)
class Payment:
    """A known amount: all that is left of a contract whose outcome is settled."""

    amount: float
    expiry: float
    product: ClassVar[str] = "payment"


@dataclass(frozen=True, slots=True)
class European:
    payoff: Payoff
    expiry: float
    product: str = "vanilla: european"


@dataclass(frozen=True, slots=True)
class Bermudan:
    payoff: Payoff
    expiry: float
    times: Array
    """Distinct, ascending, and ending with the expiry."""
    product: ClassVar[str] = "vanilla: bermudan"


@dataclass(frozen=True, slots=True)
class American:
    payoff: Payoff
    expiry: float
    product: ClassVar[str] = "vanilla: american"


@dataclass(frozen=True, slots=True)
class DiscreteBarrier:
    payoff: Payoff
    expiry: float
    knock_in: bool
    rebate: float
    times: Array
    lower: Array
    """One level a time; 0 where there is none."""
    upper: Array
    """One level a time; infinite where there is none."""
    product: str = "barrier: discrete"


@dataclass(frozen=True, slots=True)
class ContinuousBarrier:
    """The spot lies strictly between the levels, which are 0 and infinite where absent."""

    payoff: Payoff
    expiry: float
    knock_in: bool
    rebate: float
    lower: float
    upper: float
    product: str = "barrier: continuous"


@dataclass(frozen=True, slots=True)
class Average:
    """An option on an average, of which the share `future_weight` is still to be fixed."""

    sign: int
    strike: float | None
    """None when the average itself is the strike."""
    expiry: float
    geometric: bool
    times: Array | None
    """The fixings to come, equally weighted; None for continuous averaging until the expiry."""
    future_weight: float
    past: float
    """The weighted sum of the past fixings, or of their logarithms when geometric."""

    @property
    def product(self) -> str:
        return "asian: geometric" if self.geometric else "asian: arithmetic"


@dataclass(frozen=True, slots=True)
class Extreme:
    """A lookback: pays (`side`·(extreme - `level`))⁺ + `cash` + `asset`·S at expiry.

    The extreme is the largest price to come when `side` is 1, and the least when it is -1.
    """

    side: int
    level: float
    cash: float
    asset: float
    expiry: float
    times: Array | None
    """None for continuous monitoring."""

    @property
    def product(self) -> str:
        return "lookback: continuous" if self.times is None else "lookback: discrete"


@dataclass(frozen=True, slots=True)
class Occupation:
    """A step option: the payoff decays at `rate` while the price is at or past a level."""

    payoff: Payoff
    expiry: float
    rate: float
    lower: float
    upper: float
    product: ClassVar[str] = "step"


@dataclass(frozen=True, slots=True)
class BondClaim:
    """Pays `payoff` of a zero bond's price, per unit of face. A bond is a call struck at 0."""

    payoff: Payoff
    expiry: float
    maturity: float
    times: Array | None
    """Exercise times: distinct, ascending, and ending with the expiry. None for an American."""
    product: str


@dataclass(frozen=True, slots=True)
class BasketOption:
    payoff: Payoff
    expiry: float
    combine: str
    weights: Array
    times: Array
    """Exercise times: distinct, ascending, and ending with the expiry."""
    american: bool = False
    """It can also be exercised at any other time."""

    @property
    def product(self) -> str:
        if self.american:
            return "basket: american"
        return "basket: european" if len(self.times) == 1 else "basket: bermudan"


Contract: TypeAlias = (
    Payment
    | European
    | Bermudan
    | American
    | DiscreteBarrier
    | ContinuousBarrier
    | Average
    | Extreme
    | Occupation
    | BondClaim
    | BasketOption
    | Note
    | Program
)
