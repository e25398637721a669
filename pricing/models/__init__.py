"""Models as users describe them. Each resolves itself, with the market, into dynamics."""

from typing import Annotated, TypeAlias

from pydantic import Field

from pricing.models.bachelier import Bachelier
from pricing.models.black_scholes import BlackScholes

Model: TypeAlias = Annotated[BlackScholes | Bachelier, Field(discriminator="type")]
