"""Instruments as users describe them. Each resolves itself into a contract."""

from typing import Annotated, TypeAlias

from pydantic import Field

from pathprice.pricing.instruments.asian import Asian
from pathprice.pricing.instruments.autocallable import Autocallable
from pathprice.pricing.instruments.barrier import Barrier
from pathprice.pricing.instruments.basket import Basket
from pathprice.pricing.instruments.bonds import BondOption, ZeroBond
from pathprice.pricing.instruments.digital import Digital
from pathprice.pricing.instruments.lookback import Lookback
from pathprice.pricing.instruments.script import Script
from pathprice.pricing.instruments.step import Step
from pathprice.pricing.instruments.term_sheet import TermSheet
from pathprice.pricing.instruments.touch import Touch
from pathprice.pricing.instruments.vanilla import Vanilla

Instrument: TypeAlias = Annotated[
    Vanilla
    | Digital
    | Barrier
    | Touch
    | Asian
    | Lookback
    | Step
    | Basket
    | Autocallable
    | Script
    | TermSheet
    | ZeroBond
    | BondOption,
    Field(discriminator="type"),
]
