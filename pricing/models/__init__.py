"""Models as users describe them. Each resolves itself, with the market, into dynamics."""

from typing import Annotated, TypeAlias

from pydantic import Field

from pricing.models.bachelier import Bachelier
from pricing.models.black_scholes import BlackScholes
from pricing.models.fractional import FractionalBrownian
from pricing.models.heston import Bates, Heston, Svjj
from pricing.models.levy import Cgmy, Kou, Merton, Nig, VarianceGamma
from pricing.models.local_vol import LocalVol
from pricing.models.short_rate import Cir, Vasicek

Model: TypeAlias = Annotated[
    BlackScholes
    | Bachelier
    | Heston
    | Bates
    | Svjj
    | Merton
    | Kou
    | VarianceGamma
    | Nig
    | Cgmy
    | LocalVol
    | FractionalBrownian
    | Vasicek
    | Cir,
    Field(discriminator="type"),
]
