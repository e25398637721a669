"""The density of a surface's smile, or of a fitted one (Breeden and Litzenberger 1978).

Exact quotes go to `density`, which prices each of them.
"""

from __future__ import annotations

import math

import numpy as np
from scipy.special import ndtr, xlogy

from pathprice.pricing.calibration import density as entropic
from pathprice.pricing.calibration.chain import Underlying
from pathprice.pricing.calibration.density import SHOWN, Density
from pathprice.pricing.calibration.surface.engine import on_the_cpu
from pathprice.pricing.calibration.surface.fit import ChainFit
from pathprice.pricing.compute.backend import Backend
from pathprice.pricing.compute.dispatch import Dispatcher
from pathprice.pricing.numerics.arrays import Array
from pathprice.pricing.processes.smile import Local
from pathprice.pricing.requests.quotes import DensityRequest, StrikeQuote
from pathprice.pricing.requests.surfaces import ChainQuote
from pathprice.pricing.schema.errors import refusal
from pathprice.pricing.schema.limits import MAX_DENSITY_QUOTES

NODES = 8001
PRIOR_CHANCES = np.linspace(0.02, 0.98, 25)  # where a smile is read, for a density near a prior


def density(request: DensityRequest, devices: Dispatcher) -> tuple[Density, list[str]]:
    """Gives the density, and warnings."""
    if bool(request.quotes) == bool(request.model):
        raise refusal(("quotes",), "give some, or else a `model`, but not both", kind="missing")
    if not request.model and all(q.bid is None and q.ask is None for q in request.quotes):
        if len(request.quotes) > MAX_DENSITY_QUOTES:
            message = f"may be {MAX_DENSITY_QUOTES} at most; thin them, or give bids and asks"
            raise refusal(("quotes",), message, kind="too_long")
        return entropic.density(request, devices.deadline), []
    misses, warnings, market, model = list[float](), list[str](), request.market, request.model
    if not model:
        given = [ChainQuote(expiry=request.expiry, **dict(quote)) for quote in request.quotes]

        def fitted(backend: Backend) -> ChainFit:
            return ChainFit(market, given, backend, devices.deadline)

        fit = on_the_cpu(fitted, len(given), devices)
        misses, (market, model, *_, warnings) = fit.price_misses(), fit.result()
    under = Underlying.of(market)
    forward, _, years = under.terms(request.expiry, ("expiry",))
    asset = model.resolve(under.clock, years, (under.spot,), [under.carry])
    if not isinstance(asset, Local):
        raise refusal(("expiry",), "leaves no time; give a later one")
    smile = _Smile(asset, years, forward)
    if request.prior is None:
        return smile.density(request.points, misses), warnings
    strikes = smile.quantiles(PRIOR_CHANCES)
    volatilities = np.sqrt(asset.implied_variances(strikes, years)[0] / years)
    pairs = zip(strikes.tolist(), volatilities.tolist(), strict=True)
    quotes = tuple(StrikeQuote(strike=strike, implied_vol=own) for strike, own in pairs)
    exact = request.model_copy(update={"market": market, "quotes": quotes})
    return entropic.density(exact, devices.deadline)._replace(misses=misses), warnings


class _Smile:
    def __init__(self, asset: Local, years: float, forward: float) -> None:
        self.asset, self.years, self.forward = asset, years, forward
        usual = math.sqrt(asset.implied_variances(np.array([forward]), years)[0, 0])
        widest = math.sqrt((asset.smiles.spent(years) @ asset.smiles.probed_variances).max())
        reach = math.asinh(min(9 * widest + widest**2, 200.0) / usual)
        self.strikes = forward * np.exp(usual * np.sinh(np.linspace(-reach, reach, NODES)))
        self.heights, self.chances = self._at(self.strikes)

    def _at(self, strikes: Array) -> tuple[Array, Array]:
        """Gives the density and the distribution."""
        asset, x = self.asset, np.log(strikes / self.asset.spot)
        total, slope = asset.implied_variances(strikes, self.years)
        deviation, factor = np.sqrt(total), asset.dupire(x, asset.shapes(x), self.years)[1]
        d = np.log(strikes / self.forward) / deviation + deviation / 2
        normal = np.exp(-d * d / 2) / (math.sqrt(2 * math.pi) * deviation)
        return np.maximum(factor, 0.0) * normal / strikes, np.clip(
            ndtr(d) + normal * slope / 2, 0, 1
        )

    def quantiles(self, chances: Array) -> Array:
        return np.asarray(np.interp(chances, np.maximum.accumulate(self.chances), self.strikes))

    def density(self, points: int, misses: list[float]) -> Density:
        lowest, highest = self.quantiles(np.array([SHOWN, 1 - SHOWN]))
        shown = np.linspace(lowest, highest, points)
        heights, chances = self._at(shown)
        entropy = -float(np.trapezoid(xlogy(self.heights, self.heights), self.strikes))
        curves = shown.tolist(), heights.tolist(), chances.tolist()
        return Density(*curves, self.forward, entropy, None, misses)
