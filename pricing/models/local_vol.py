"""Dupire's local volatility, from a surface of implied volatilities."""

from __future__ import annotations

import math
from functools import lru_cache
from typing import Annotated, Literal, TypeAlias

import numpy as np
from pydantic import Field
from scipy.special import ndtr

from pathprice.pricing.market.clock import Clock
from pathprice.pricing.market.curve_inputs import per_asset, point_times
from pathprice.pricing.market.curves import ZERO, Curve, piece_ends
from pathprice.pricing.market.inputs import ASSETS
from pathprice.pricing.models.correlation import SeveralAssets
from pathprice.pricing.models.one_asset import check_spots
from pathprice.pricing.numerics.arrays import NO_VARIANCE, Array
from pathprice.pricing.processes.dynamics import Correlated, Dynamics, Lognormal, Several
from pathprice.pricing.processes.smile import Local, Smiles
from pathprice.pricing.schema.base import Frozen, Positive, Time
from pathprice.pricing.schema.errors import Location, RequestError, refusal
from pathprice.pricing.schema.limits import MAX_DEVIATION, MAX_SURFACE_SIDE, MAX_VOLATILITY
from pathprice.pricing.schema.result import Fault

WINGS = (1.0, 0.5, 2.0, 0.25, 4.0, 0.1)  # the first that leaves no arbitrage is taken
MOST_FAULTS = 10
_SIDE = Field(min_length=1, max_length=MAX_SURFACE_SIDE)
_Times: TypeAlias = Annotated[tuple[Time, ...], _SIDE]
_Strikes: TypeAlias = Annotated[tuple[Positive, ...], _SIDE]
_Volatility: TypeAlias = Annotated[float, Field(strict=True, ge=1e-6, lt=MAX_VOLATILITY)]
_Table: TypeAlias = Annotated[tuple[Annotated[tuple[_Volatility, ...], _SIDE], ...], _SIDE]


class Surface(Frozen):
    times: _Times
    strikes: _Strikes
    implied_vols: _Table
    """One row for each time, with one entry for each strike."""

    def local(self, spot: float, carry: Curve, clock: Clock, expiry: float, loc: Location) -> Local:
        times = np.array(point_times(self.times, self.implied_vols, clock, loc, "implied_vols"))
        strikes = np.array(self.strikes)
        if (np.diff(np.log(strikes)) < 1e-9).any():
            raise refusal((*loc, "strikes"), "must rise; sort them, and each row with them")
        for i, row in enumerate(self.implied_vols):
            if len(row) != len(strikes):
                message = f"has {len(row)} entries for {len(strikes)} strikes; give one for each"
                raise refusal((*loc, "implied_vols", i), message)
        totals = np.square(self.implied_vols) * times[:, None]
        variances = np.diff(totals, axis=0, prepend=0.0) / np.diff(times, prepend=0.0)[:, None]
        if variances.max() * expiry > MAX_DEVIATION**2:
            message = f"volatility·√expiry may be at most {MAX_DEVIATION}; 20% is 0.2"
            raise refusal((*loc, "implied_vols"), message)
        if not clock.elapsed:
            self._check_quotes(spot * np.exp(carry.totals(times)), totals, loc)
        if len(strikes) == 1:
            strikes, variances = np.append(strikes, 2 * strikes), variances.repeat(2, axis=1)
        gone = int(np.searchsorted(times[:-1], clock.elapsed + 1e-12))
        times, faults = times[gone:] - clock.elapsed, []
        for wing in WINGS:
            asset = Local(spot, carry, Smiles(strikes, variances[gone:], times[:-1], wing))
            faults.append(self._arbitrage(asset, expiry, gone, loc))
            if not faults[-1]:
                return asset
        raise RequestError(*faults[0][:MOST_FAULTS])

    def _check_quotes(self, forwards: Array, totals: Array, loc: Location) -> None:
        """Checks that a call's price falls with the strike, and ever more slowly."""
        strikes, deviations = np.array(self.strikes) / forwards[:, None], np.sqrt(totals)
        d = deviations / 2 - np.log(strikes) / deviations
        calls = ndtr(d) - strikes * ndtr(d - deviations)
        slopes = np.diff(calls, prepend=1.0) / np.diff(strikes, prepend=0.0)
        bends = np.diff(slopes, append=0.0)
        if faults := [
            self._fault("butterfly", i, j, self.strikes[j], loc)
            for i, j in np.argwhere(bends < -1e-9).tolist()[:MOST_FAULTS]
        ]:
            raise RequestError(*faults)

    def _arbitrage(self, asset: Local, expiry: float, gone: int, loc: Location) -> list[Fault]:
        """Finds any arbitrage in the smooth surface, up to the expiry.

        Each quote is blamed once.
        """
        faults: dict[tuple[str, int, int], Fault] = {}
        logs = asset.smiles.probes
        x, ends = logs - math.log(asset.spot), piece_ends([asset.pieces, asset.carry], expiry)
        shapes = asset.shapes(x)
        for start, end in zip(np.append(0.0, ends[:-1]), ends[ends > 0], strict=False):
            i = gone + int(np.searchsorted(asset.smiles.breaks, end))
            times = np.append(end, start + (end - start) * np.array([1e-6, 0.25, 0.5, 0.75]))
            growth, density = asset.dupire(x, shapes, times)
            for margins in zip(growth + 1e-12, density, strict=True):
                for kind, margin in zip(("calendar", "butterfly"), margins, strict=True):
                    if margin.min() < 0:
                        strike = math.exp(logs[margin.argmin()])
                        j = int(np.abs(np.log(np.array(self.strikes) / strike)).argmin())
                        faults.setdefault((kind, i, j), self._fault(kind, i, j, strike, loc))
        return list(faults.values())

    def _fault(self, kind: str, i: int, j: int, strike: float, loc: Location) -> Fault:
        cause = {
            "calendar": "implied²·time falls along the forward; raise it, or lower the one before",
            "butterfly": "the calls' prices give a negative density; smooth the smile there",
        }
        return Fault(
            loc=(*loc, "implied_vols", i, j),
            msg=f"{kind} arbitrage at strike {strike:.6g} and time {self.times[i]}: {cause[kind]}",
            type="arbitrage",
        )


_local = lru_cache(maxsize=256)(Surface.local)  # a chain checks and shares one surface


class LocalVol(SeveralAssets):
    """Give one surface's three fields, or `surfaces`."""

    type: Literal["local_vol"] = "local_vol"
    times: _Times | None = None
    strikes: _Strikes | None = None
    implied_vols: _Table | None = None
    """One row for each time, with one entry for each strike."""
    surfaces: Annotated[tuple[Surface, ...], ASSETS] | None = None
    """One for each asset."""

    def each(self, assets: int) -> list[tuple[Surface, Location]]:
        own = {name: getattr(self, name) for name in Surface.model_fields}
        for name, value in own.items():
            if self.surfaces and value:
                raise refusal(("model", name), "goes within each of `surfaces`; move it or drop it")
            if not (self.surfaces or value):
                raise refusal(("model", name), "is required, or else `surfaces`", kind="missing")
        if self.surfaces:
            return per_asset(self.surfaces, assets, ("model", "surfaces"))
        if assets > 1:
            raise refusal(("model", "surfaces"), "several assets need one each", kind="missing")
        return [(Surface.model_construct(**own), ("model",))]

    def resolve(
        self, clock: Clock, expiry: float, spots: tuple[float, ...], carries: list[Curve]
    ) -> Dynamics:
        check_spots(spots, self.type)
        assets = tuple(
            _local(surface, spot, carry, clock, expiry, loc)
            for spot, carry, (surface, loc) in zip(
                spots, carries, self.each(len(spots)), strict=True
            )
        )
        if expiry < NO_VARIANCE:
            still = tuple(Lognormal(asset.spot, asset.carry, ZERO) for asset in assets)
            return still[0] if len(still) == 1 else Correlated(still, self.matrix(len(still)))
        return assets[0] if len(assets) == 1 else Several(assets, self.matrix(len(assets)))
