"""A model fitted to quotes by least squares on their misses in volatility, priced by `fourier`."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Iterator
from contextlib import suppress
from typing import Any, NamedTuple

import numpy as np
from pydantic import TypeAdapter
from scipy.optimize import least_squares

from pathprice.pricing.calibration.chain import Quoted, Underlying
from pathprice.pricing.calibration.european import TimeValue, volatilities
from pathprice.pricing.compute.deadline import OutOfTime
from pathprice.pricing.compute.dispatch import Dispatcher, within
from pathprice.pricing.methods.fourier import engine as fourier
from pathprice.pricing.models import Model
from pathprice.pricing.numerics.arrays import Array
from pathprice.pricing.payoff.contracts import European
from pathprice.pricing.requests.problem import Problem
from pathprice.pricing.requests.quotes import CalibrationRequest, QuoteFit
from pathprice.pricing.schema.errors import RequestError, refusal
from pathprice.pricing.schema.methods import Fourier

_Ranges = dict[str, tuple[float, float]]
_JUMPS: _Ranges = {"jump_intensity": (0, 50), "jump_mean": (-2, 2), "jump_std": (1e-3, 2)}
_HESTON: _Ranges = {
    "v0": (1e-6, 25),
    "kappa": (0, 50),
    "theta": (1e-6, 25),
    "xi": (0, 10),
    "rho": (-1, 1),
}
RANGES: dict[str, _Ranges] = {
    "heston": _HESTON,
    "bates": _HESTON | _JUMPS,
    "merton": {"volatility": (1e-3, 5), **_JUMPS},
    "kou": {
        "volatility": (1e-3, 5),
        "jump_intensity": (0, 100),
        "up_probability": (0, 1),
        "up_rate": (1.01, 500),
        "down_rate": (0.1, 500),
    },
    "variance_gamma": {"sigma": (1e-3, 5), "theta": (-5, 5), "nu": (1e-4, 10)},
    "nig": {"alpha": (0.6, 1000), "beta": (-1000, 1000), "delta": (1e-4, 100)},
    "cgmy": {"c": (1e-5, 1000), "g": (0.01, 500), "m": (1.01, 500), "y": (-2, 1.99)},
}
PRICE_TOLERANCE = 1e-10  # of the spot
GOOD_ENOUGH = 1e-4  # a miss in volatility after which no other start is tried
INVALID = 10.0  # the miss of parameters that give no price
MOST_STEPS = 100
_MODEL: TypeAdapter[Any] = TypeAdapter(Model)


class Calibration(NamedTuple):
    model: Model
    quotes: list[QuoteFit]
    rms_vol_miss: float
    converged: bool
    warnings: list[str]


def calibrate(request: CalibrationRequest, devices: Dispatcher) -> Calibration:
    fit, converged, warnings = _Fit(request, devices), False, []
    low, high = np.reshape([fit.ranges[name] for name in fit.free], (-1, 2)).T
    try:
        with within(devices, 0.9):
            for start in fit.starts():
                before = fit.least
                if fit.misses(start).max() < INVALID and fit.free:
                    found = least_squares(
                        fit.misses,
                        start,
                        bounds=(low, high),
                        x_scale=np.abs(start) + 0.05 * np.minimum(high - low, 1),
                        diff_step=np.full(len(start), 1e-6),
                        ftol=1e-7,
                        xtol=1e-10,
                        gtol=1e-13,
                        max_nfev=MOST_STEPS,
                    )
                    converged = found.status > 0 if fit.least < 0.999 * before else converged
                if fit.least < GOOD_ENOUGH or fit.least > 0.99 * before:
                    break
    except OutOfTime:
        warnings.append("the time limit ran out, so this is the best fit so far")
    if fit.best is None:
        if warnings:
            raise refusal(("time_limit",), "ran out before any fit; raise it", kind="time_limit")
        raise refusal(("start",), "with `fixed`, this gives no valid model; try other values")
    x, prices = fit.best
    margins = np.minimum(x - low, high - x) / (high - low)
    if edge := [name for name, margin in zip(fit.free, margins, strict=True) if margin < 1e-9]:
        warnings.append(f"at the edge of the range searched: {', '.join(edge)}")
    if np.count_nonzero(fit.weights) < len(fit.free):
        warnings.append("there are fewer quotes than parameters, so other models fit as well")
    quotes = [_report(*pair) for pair in zip(fit.quotes, prices.tolist(), strict=True)]
    misses = [
        row.miss / quote.vega if row.vol_miss is None else row.vol_miss
        for row, quote in zip(quotes, fit.quotes, strict=True)
    ]
    rms = float(np.linalg.norm(fit.weights * misses))
    return Calibration(fit.model(x), quotes, rms, converged or not fit.free, warnings)


class _Fit:
    def __init__(self, request: CalibrationRequest, devices: Dispatcher) -> None:
        self.request, self.devices, self.ranges = request, devices, RANGES[request.model]
        for field in ("start", "fixed"):
            for name, value in getattr(request, field).items():
                if name not in self.ranges:
                    message = f"is no parameter of {request.model}; use {', '.join(self.ranges)}"
                    raise refusal((field, name), message)
                if not (low := self.ranges[name][0]) <= value <= (high := self.ranges[name][1]):
                    raise refusal((field, name), f"must be from {low:g} to {high:g}")
        self.free = [name for name in self.ranges if name not in request.fixed]
        self.underlying, self.quotes = Underlying.of(request.market), []
        self.expiries: dict[float, list[int]] = defaultdict(list)
        for i, quote in enumerate(request.quotes):
            terms = self.underlying.terms(quote.expiry, ("quotes", i, "expiry"))
            self.quotes.append(Quoted.of(quote, terms, ("quotes", i)))
            self.expiries[terms[2]].append(i)
        weights = np.array([quote.weight for quote in request.quotes])
        if not weights.any():
            raise refusal(("quotes", 0, "weight"), "every weight is 0; raise some")
        self.weights = np.sqrt(weights / weights.sum())
        self.prices, self.vegas = np.array([(q.price, q.vega) for q in self.quotes]).T
        self.least = math.inf
        self.best: tuple[Array, Array] | None = None

    def starts(self) -> Iterator[Array]:
        """Gives first guesses at the quotes' level: with a small skew, a large one, and none."""
        sigma = float(np.median([quote.volatility for quote in self.quotes]))
        for skew, pace in ((0.6, 2.0), (0.3, 0.7), (0.0, 5.0)):
            usual = {"v0": sigma**2, "kappa": pace, "xi": 2.5 * sigma, "rho": -skew}
            usual |= {"theta": sigma**2 if "v0" in self.ranges else -skew * sigma}
            usual |= {"volatility": 0.8 * sigma, "sigma": sigma, "nu": 0.4 / pace / (1 + sigma**2)}
            usual |= {"jump_intensity": pace / 4, "jump_mean": -skew / 4, "jump_std": sigma / 2}
            usual |= {"up_probability": 0.5 - skew / 2, "up_rate": 20.0, "down_rate": 10.0}
            usual |= {"alpha": 5 * pace, "beta": -3 * skew * pace, "delta": 4 * pace * sigma**2}
            usual |= {"c": 15 * sigma**2, "g": 4 * pace, "m": 8 * pace, "y": 0.6}
            usual |= self.request.start
            yield np.array([np.clip(usual[name], *self.ranges[name]) for name in self.free])

    def model(self, x: Array) -> Any:
        fitted = dict(zip(self.free, x.tolist(), strict=True))
        return _MODEL.validate_python({"type": self.request.model, **fitted, **self.request.fixed})

    def misses(self, x: Array) -> Array:
        try:
            prices = self._prices(self.model(x))
        except RequestError:
            return np.full(len(self.quotes), INVALID)
        misses: Array = self.weights * np.clip((prices - self.prices) / self.vegas, -9.0, 9.0)
        if (size := float(np.linalg.norm(misses))) < self.least:
            self.least, self.best = size, (x.copy(), prices)
        return misses

    def _prices(self, model: Any) -> Array:
        under, prices = self.underlying, np.empty(len(self.quotes))
        for expiry, some in self.expiries.items():
            asset = model.resolve(under.clock, expiry, (under.spot,), [under.carry])
            problems = [
                Problem(
                    European(self.quotes[i].payoff, expiry),
                    asset,
                    under.rate,
                    model.type,
                    under.spot,
                )
                for i in some
            ]
            tolerances = [PRICE_TOLERANCE * under.spot] * len(some)
            outcomes = fourier.solve_together(problems, Fourier(), tolerances, self.devices)
            self.devices.deadline.check()
            prices[some] = [outcome.price for outcome in outcomes]
        return prices


def _report(quote: Quoted, price: float) -> QuoteFit:
    vol_miss = None
    with suppress(RequestError):
        (found,) = volatilities([TimeValue.of(price, quote.payoff, quote.terms, ())])
        vol_miss = found.value - quote.volatility
    return QuoteFit(
        right=quote.right,
        price=quote.price,
        model_price=price,
        miss=price - quote.price,
        implied_vol=quote.volatility,
        vol_miss=vol_miss,
    )
