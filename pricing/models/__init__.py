"""Models as users describe them. Each resolves itself, with the market, into dynamics."""

from typing import Annotated, TypeAlias

from pydantic import Field

from pathprice.pricing.models.bachelier import Bachelier
from pathprice.pricing.models.black_scholes import BlackScholes
from pathprice.pricing.models.fractional import FractionalBrownian
from pathprice.pricing.models.heston import Bates, Heston, Svjj
from pathprice.pricing.models.levy import Cgmy, Kou, Merton, Nig, VarianceGamma
from pathprice.pricing.models.local_vol import LocalVol
from pathprice.pricing.models.short_rate import Cir, Vasicek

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
