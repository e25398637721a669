"""The chain rule from a sweep's sensitivities to the numbers of the request, and the named Greeks.

It runs once a sweep, and not once a path or a node.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property, partial
from typing import Any

import numpy as np

from pathprice.pricing.market.curve_inputs import RateCurve, VolatilityCurve, per_asset
from pathprice.pricing.methods.common.sensitivities import Profile, Sensitivities
from pathprice.pricing.models.black_scholes import BlackScholes
from pathprice.pricing.models.local_vol import LocalVol
from pathprice.pricing.models.one_asset import OneAssetModel
from pathprice.pricing.numerics.arrays import Array
from pathprice.pricing.requests.numbers import at, with_number_moved
from pathprice.pricing.requests.problem import Problem
from pathprice.pricing.requests.request import PriceRequest
from pathprice.pricing.requests.resolution import clock_of, is_set_by_the_spots
from pathprice.pricing.requests.shifts import Factor, shifted_model
from pathprice.pricing.risk.figures import Figures, Key
from pathprice.pricing.risk.usual_moves import parameter_move
from pathprice.pricing.schema.errors import Location, RequestError

SMALL_MOVE = 5e-5  # of a usual one, for the derivative of a model's cumulant
SAME_TIME = 1e-9
_CURVE_FIELDS = ("zero_rates", "implied", "instantaneous")
_VOLATILITY = ("model", "volatility")


class Chain:
    def __init__(self, request: PriceRequest, problem: Problem, figures: Figures) -> None:
        self.request, self.problem, self.figures = request, problem, figures
        self.market = request.market
        self.clock = clock_of(request)
        self.assets = len(problem.assets)
        self.quantos = self.market.quantos if self.market.quanto else [(None, ())] * self.assets
        self.known_years: dict[Location, Array] = {}
        self.known_processes: dict[Key, tuple[Any, Any, float] | None] = {}
        self.found: dict[Key, Array] = {}

    @cached_property
    def is_set_by_the_spots(self) -> bool:
        """A sweep holds the contract's terms, so it cannot then give the spots' whole effect."""
        return is_set_by_the_spots(self.request, self.problem.contract)

    @property
    def knots(self) -> Array:
        """Gives the times of all the points of the curves by which a derivative is wanted."""
        curves = (path[:-1] for path in self.figures.numbers if path[-1] in _CURVE_FIELDS)
        return np.unique(np.concatenate([np.empty(0), *map(self._years, curves)]))

    def derivatives(self, sweep: Sensitivities) -> Array:
        """Gives the figures' vector, with NaN for each that the sweep does not hold."""
        self.found, model = {}, self.request.model
        self._by_spots(sweep.without_spots() if self.is_set_by_the_spots else sweep)
        self._by_rates(sweep)
        self._by_dividends(sweep)
        if isinstance(model, BlackScholes):
            self._by_quantos(self._by_volatility(model, sweep))
            self._by_correlations(model, sweep)
        elif isinstance(model, LocalVol):
            self._by_quantos(self._by_surface(model, sweep))
            self._by_correlations(model, sweep)
        elif isinstance(model, OneAssetModel):
            self._by_parameters(model, sweep)
        batch = sweep.slopes.shape[:-1]
        vector = np.full((*batch, len(self.figures.values)), math.nan)
        for key, (where, _) in self.figures.places.items():
            if key in self.found:
                vector[..., where] = self.found[key].reshape(*batch, -1)
        return vector

    def _add(self, key: Key, value: Array) -> None:
        """Adds to a field's derivative, or to one entry's if the field is a list of numbers."""
        if key not in self.figures.places and key[:-1] in self.figures.places:
            value = np.where(np.arange(self.assets) == key[-1], value[..., None], 0.0)
            key = key[:-1]
        self.found[key] = np.asarray(self.found.get(key, 0.0) + value)

    def _years(self, loc: Location) -> Array:
        if loc not in self.known_years:
            times = at(self.request, loc).times
            self.known_years[loc] = np.array(self.clock.ascending(times, (*loc, "times")))
        return self.known_years[loc]

    def _by_spots(self, sweep: Sensitivities) -> None:
        spots = self.problem.spots
        seconds = sweep.curvatures - sweep.slopes[..., None] * np.eye(self.assets)
        self.found["delta"] = self.found["market", "spot"] = sweep.slopes / spots
        self.found["cross_gamma"] = seconds = seconds / spots / spots[:, None]
        self.found["gamma"] = seconds.diagonal(axis1=-2, axis2=-1)
        self.found["theta"] = np.asarray(sweep.theta)

    def _by_rates(self, sweep: Sensitivities) -> None:
        market = self.market
        name = "foreign_rate" if market.underlying == "fx" else "dividend_yield"
        yields = per_asset(getattr(market, name), self.assets, ("market", name))
        in_the_rate = [sweep.discount]
        for carry, (quanto, loc), (own, own_loc) in zip(
            sweep.carries, self.quantos, yields, strict=True
        ):
            # A future has no carry, and a quanto's is made of its own currency's rate.
            is_carried = market.underlying != "future"
            if quanto:
                self._by_rate(quanto.rate, (*loc, "rate"), carry, 1.0)
            elif is_carried:
                in_the_rate.append(carry)
            self._by_rate(own, own_loc, carry, -1.0 * is_carried)
        for profile in in_the_rate:
            self._by_rate(market.rate, ("market", "rate"), profile, 1.0)
        if "rho" in self.figures.places:
            self.found["rho"] = np.sum([profile.total for profile in in_the_rate], axis=0)
        if "dividend_rho" in self.figures.places:
            self.found["dividend_rho"] = -np.stack([own.total for own in sweep.carries], axis=-1)

    def _by_rate(self, given: Any, loc: Location, profile: Profile, sign: float) -> None:
        if not self.figures.numbers:
            return
        if isinstance(given, RateCurve):
            times = self._years(loc)
            self._add((*loc, "zero_rates"), sign * _by_averages(profile.over(times[:-1]), times))
        elif given is not None:
            self._add(loc, sign * profile.total)

    def _by_dividends(self, sweep: Sensitivities) -> None:
        dividends, none = self.problem.dividends, np.zeros(sweep.slopes.shape[:-1])
        for i, dividend in enumerate(self.market.dividends if self.figures.numbers else ()):
            loc = ("market", "dividends", i)
            time = self.clock.signed(self.clock.in_contract(dividend.time), loc)
            gaps = np.abs(dividends.times - time) if dividends else np.ones(1)
            if dividend.amount and gaps.min() < SAME_TIME:
                own = np.asarray(sweep.dividends)[..., gaps.argmin(), dividend.asset or 0]
                self.found[*loc, "amount"] = own
            elif not 0 < time < self.problem.contract.expiry + SAME_TIME:
                self.found[*loc, "amount"] = none

    def _by_volatility(self, model: BlackScholes, sweep: Sensitivities) -> list[Array]:
        """Gives the derivative by each asset's quanto pull too: its carry falls by pull·sigma."""
        given, by_pulls, vegas = per_asset(model.volatility, self.assets, _VOLATILITY), [], []
        for (own, loc), variance, carry, (quanto, _) in zip(
            given, sweep.variances, sweep.carries, self.quantos, strict=True
        ):
            pull = quanto.correlation * quanto.fx_volatility if quanto else 0.0
            is_curve = isinstance(own, VolatilityCurve)
            times = self._years(loc) if is_curve else np.ones(1)
            sigmas = values = np.array((own.implied or own.instantaneous) if is_curve else [own])
            if is_implied := is_curve and bool(own.implied):
                totals = np.diff(values**2 * times, prepend=0.0)
                sigmas = np.sqrt(np.maximum(totals, 0.0) / np.diff(times, prepend=0.0))
            by_variances = variance.over(times[:-1])
            by_carries = carry.over(times[:-1]) if self.market.quanto else 0.0 * by_variances
            if is_implied:
                by_variances -= by_carries * pull / (2 * sigmas) if pull else 0.0
                by_values = 2 * values * _by_averages(by_variances, times)
            else:
                by_values = 2 * values * by_variances - pull * by_carries
            if is_curve:
                self._add((*loc, "implied" if is_implied else "instantaneous"), by_values)
            else:
                self._add(loc, by_values[..., 0])
            by_pulls.append(-by_carries @ sigmas)
            vegas.append(by_values.sum(axis=-1))
        self.found["vega"] = np.stack(vegas, axis=-1)
        return by_pulls

    def _by_surface(self, model: LocalVol, sweep: Sensitivities) -> list[Array]:
        vegas = []
        for (surface, loc), by_variances in zip(model.each(self.assets), sweep.smiles, strict=True):
            values, by_smiles = np.array(surface.implied_vols), by_variances.swapaxes(-1, -2)
            if values.shape[1] == 1:  # the one strike stood for two
                by_smiles = by_smiles.sum(axis=-2, keepdims=True)
            by_values = 2 * values * _by_averages(by_smiles, self._years(loc)).swapaxes(-1, -2)
            self._add((*loc, "implied_vols"), by_values)
            vegas.append(by_values.sum(axis=(-2, -1)))
        self.found["vega"] = np.stack(vegas, axis=-1)
        return [*np.moveaxis(np.asarray(sweep.quantos), -1, 0)]

    def _by_quantos(self, by_pulls: list[Array]) -> None:
        for (quanto, loc), by_pull in zip(self.quantos, by_pulls, strict=True):
            if quanto:
                self._add((*loc, "fx_volatility"), by_pull * quanto.correlation)
                self._add((*loc, "correlation"), by_pull * quanto.fx_volatility)

    def _by_correlations(self, model: BlackScholes | LocalVol, sweep: Sensitivities) -> None:
        pairs = self.found["correlation"] = np.zeros(sweep.curvatures.shape) + sweep.correlations
        is_matrix = isinstance(model.correlation, tuple)
        self.found["model", "correlation"] = pairs if is_matrix else pairs.sum(axis=(-2, -1)) / 2

    def _by_parameters(self, model: OneAssetModel, sweep: Sensitivities) -> None:
        for path, value in self.figures.numbers.items():
            if path[0] == "model":
                moved = partial(with_number_moved, model, path[1:])
                self._along(path, moved, parameter_move(path, float(value)), sweep)
        if "vega" in self.figures.places:
            usual = float(self.figures.part(self.figures.moves, "vega"))
            given = self.request.model
            self._along(
                "vega",
                lambda move: shifted_model(given, {Factor("volatility"): move}, 1),
                usual,
                sweep,
            )

    def _along(
        self, key: Key, moved: Callable[[float], Any], usual: float, sweep: Sensitivities
    ) -> None:
        """Finds a derivative from the processes a small move each way, if both are valid."""
        (asset,), move = self.problem.assets, SMALL_MOVE * usual
        if key not in self.known_processes:
            self.known_processes[key] = None
            with suppress(RequestError):
                up, down = (moved(side * move).asset(asset.spot, asset.carry) for side in (1, -1))
                self.known_processes[key] = up, down, move
        if not (known := self.known_processes[key]):
            return
        up, down, move = known
        change = 0.0
        for w, weights, time in sweep.spectra:
            cumulants = [own.cumulant(w, time) + w * own.drift(time) for own in (up, down)]
            change += (weights @ np.subtract(*cumulants)).real
        for name, derivative in sweep.parameters.items():
            change += derivative * (getattr(up, name) - getattr(down, name))
        # Finite differences give no derivative by the jumps.
        jumps = [
            (own.jumps, own.variance_jump, own.jump_correlation)
            for own in (up, down)
            if sweep.parameters
        ]
        if sweep.spectra or (jumps and jumps[0] == jumps[1]):
            self.found[key] = np.asarray(change / (2 * move))


def _by_averages(by_pieces: Array, times: Array) -> Array:
    """Takes derivatives by a curve's rate on each piece to those by its means from 0 to `times`."""
    by_totals = by_pieces / (times - np.append(0.0, times[:-1]))
    by_totals[..., :-1] -= by_totals[..., 1:].copy()
    return np.asarray(by_totals * times)
