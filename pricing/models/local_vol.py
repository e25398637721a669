"""Dupire's local volatility, from a surface of implied volatilities."""

from __future__ import annotations

from dataclasses import replace
from functools import lru_cache
from typing import Annotated, Literal, TypeAlias

import numpy as np
from pydantic import Field
from scipy.special import ndtr

from pathprice.pricing.market.clock import Clock
from pathprice.pricing.market.curve_inputs import per_asset, point_times
from pathprice.pricing.market.curves import ZERO, Curve
from pathprice.pricing.market.inputs import ASSETS
from pathprice.pricing.models.correlation import SeveralAssets
from pathprice.pricing.models.one_asset import check_spots
from pathprice.pricing.numerics.arrays import NO_VARIANCE, Array
from pathprice.pricing.processes.dynamics import Correlated, Dynamics, Lognormal, Several
from pathprice.pricing.processes.smile import Local, Repair, Smiles
from pathprice.pricing.processes.smile_repair import repair_of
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
Held: TypeAlias = tuple[Repair | None] | tuple[()]
"""The repair that a surface must keep, or nothing if it may be given one."""


class Surface(Frozen):
    times: _Times
    strikes: _Strikes
    implied_vols: _Table
    """One row for each time, with one entry for each strike."""

    def local(
        self, spot: float, carry: Curve, clock: Clock, expiry: float, loc: Location, held: Held
    ) -> Local:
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
        spent = np.diff(
            np.minimum(np.concatenate(([0.0], times[:-1], [np.inf])), expiry + clock.elapsed)
        )
        if (spent @ np.abs(variances)).max() > MAX_DEVIATION**2:
            message = f"volatility·√expiry may be at most {MAX_DEVIATION}; 20% is 0.2"
            raise refusal((*loc, "implied_vols"), message)
        if not clock.elapsed:
            self._check_quotes(spot * np.exp(carry.totals(times)), totals, loc)
        if len(strikes) == 1:
            strikes, variances = np.append(strikes, 2 * strikes), variances.repeat(2, axis=1)
        gone = int(np.searchsorted(times[:-1], clock.elapsed + 1e-12))
        times, assets = times[gone:] - clock.elapsed, []
        repair = held[0] if held else None
        for wing in WINGS[: 1 if repair else None]:
            smiles = Smiles(strikes, variances[gone:], times[:-1], wing)
            assets.append(Local(spot, carry, smiles.repaired(repair) if repair else smiles))
            if not any(assets[-1].arbitrages(expiry)):
                return assets[-1]
        needed = times[: np.searchsorted(times, expiry - 1e-12) + 1]
        is_hopeless = self._falls(spot * np.exp(carry.totals(needed)), totals[: len(needed)])
        needed[-1] = max(needed[-1], expiry)
        if not (held or is_hopeless) and (repair := repair_of(assets[0], needed)):
            return replace(assets[0], smiles=assets[0].smiles.repaired(repair))
        raise RequestError(*self._faults(assets[0], expiry, gone, loc)[:MOST_FAULTS])

    def _calls(self, forwards: Array, totals: Array) -> tuple[Array, Array]:
        """Gives the strikes and the calls, both over the forward."""
        strikes, deviations = np.array(self.strikes) / forwards[:, None], np.sqrt(totals)
        d = deviations / 2 - np.log(strikes) / deviations
        return strikes, ndtr(d) - strikes * ndtr(d - deviations)

    def _falls(self, forwards: Array, totals: Array) -> bool:
        """Tells whether a call is dearer than the later calls round it allow."""
        strikes, calls = self._calls(forwards, totals)
        return any(
            (calls[i] > np.interp(strikes[i], strikes[i + 1], calls[i + 1], np.inf) + 1e-9).any()
            for i in range(len(calls) - 1)
        )

    def _check_quotes(self, forwards: Array, totals: Array, loc: Location) -> None:
        """Checks that a call's price falls with the strike, and ever more slowly."""
        strikes, calls = self._calls(forwards, totals)
        slopes = np.diff(calls, prepend=1.0) / np.diff(strikes, prepend=0.0)
        bends = np.diff(slopes, append=0.0)
        if faults := [
            self._fault("butterfly", i, j, self.strikes[j], loc)
            for i, j in np.argwhere(bends < -1e-9).tolist()[:MOST_FAULTS]
        ]:
            raise RequestError(*faults)

    def _faults(self, asset: Local, expiry: float, gone: int, loc: Location) -> list[Fault]:
        """Blames the quote nearest to each arbitrage in the smooth surface, and each quote once."""
        faults: dict[tuple[str, int, int], Fault] = {}
        for kind, time, strike in asset.arbitrages(expiry):
            i = gone + int(np.searchsorted(asset.smiles.breaks, time))
            j = int(np.abs(np.log(np.array(self.strikes) / strike)).argmin())
            faults.setdefault((kind, i, j), self._fault(kind, i, j, strike, loc))
        return list(faults.values())

    def _fault(self, kind: str, i: int, j: int, strike: float, loc: Location) -> Fault:
        cause = {
            "calendar": "implied²·time falls along the forward; raise it",
            "butterfly": "the calls' prices give a negative density; smooth the smile there",
        }
        return Fault(
            loc=(*loc, "implied_vols", i, j),
            msg=f"{kind} arbitrage at strike {strike:.6g} and time {self.times[i]}: {cause[kind]}"
            ", or send the quotes to /v1/surface, which fits a surface without arbitrage",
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
        self,
        clock: Clock,
        expiry: float,
        spots: tuple[float, ...],
        carries: list[Curve],
        unmoved: Dynamics | None = None,
    ) -> Dynamics:
        """In a market that has moved, each surface keeps the repair that it had when `unmoved`."""
        check_spots(spots, self.type)
        helds: list[Held] = [()] * len(spots)
        if unmoved:
            before = getattr(unmoved, "assets", (unmoved,))
            helds = [(own.smiles.repair if isinstance(own, Local) else None,) for own in before]
        assets = tuple(
            _local(surface, spot, carry, clock, expiry, loc, held)
            for spot, carry, (surface, loc), held in zip(
                spots, carries, self.each(len(spots)), helds, strict=True
            )
        )
        if expiry < NO_VARIANCE:
            still = tuple(Lognormal(asset.spot, asset.carry, ZERO) for asset in assets)
            return still[0] if len(still) == 1 else Correlated(still, self.matrix(len(still)))
        return assets[0] if len(assets) == 1 else Several(assets, self.matrix(len(assets)))
