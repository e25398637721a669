"""Instruments as users describe them. Each resolves itself into a contract."""

from typing import Annotated, TypeAlias

from pydantic import Field

from pricing.instruments.asian import Asian
from pricing.instruments.autocallable import Autocallable
from pricing.instruments.barrier import Barrier
from pricing.instruments.basket import Basket
from pricing.instruments.bonds import BondOption, ZeroBond
from pricing.instruments.digital import Digital
from pricing.instruments.lookback import Lookback
from pricing.instruments.step import Step
from pricing.instruments.vanilla import Vanilla

Instrument: TypeAlias = Annotated[
    Vanilla
    | Digital
    | Barrier
    | Asian
    | Lookback
    | Step
    | Basket
    | Autocallable
    | ZeroBond
    | BondOption,
    Field(discriminator="type"),
]
