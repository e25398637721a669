"""A model fitted to quotes by least squares on their misses in volatility, with exact slopes."""

from __future__ import annotations

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np
from pydantic import TypeAdapter
from scipy.optimize import least_squares

from pathprice.pricing.calibration.chain import Quoted, Underlying
from pathprice.pricing.calibration.contours import TINY, Contours
from pathprice.pricing.calibration.cumulants import cumulant
from pathprice.pricing.compute.backend import Backend
from pathprice.pricing.compute.deadline import Deadline, OutOfTime
from pathprice.pricing.compute.dispatch import Dispatcher, Work
from pathprice.pricing.compute.lots import ENDLESS
from pathprice.pricing.methods.analytic.vanillas import Vanillas, inversion_lot
from pathprice.pricing.models import Model
from pathprice.pricing.numerics.arrays import Array
from pathprice.pricing.numerics.blas import one_blas_thread
from pathprice.pricing.numerics.duals import Dual
from pathprice.pricing.requests.quotes import CalibrationRequest, QuoteFit
from pathprice.pricing.schema.errors import RequestError, refusal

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
POOR_MISS, POOR_SHARE = 0.01, 0.04  # in volatility; or as a share of the quotes' median
INVALID = 10.0  # the miss of parameters that give no price
SETTLED = 1e-6  # the change in a volatility when the nodes are doubled
MOST_STEPS, FINEST = 100, 8
_MODEL: TypeAdapter[Any] = TypeAdapter(Model)


class Calibration(NamedTuple):
    model: Model
    quotes: list[QuoteFit]
    rms_vol_miss: float
    converged: bool
    warnings: list[str]


class _Point(NamedTuple):
    """Holds the model's answer to the quotes, at one set of parameters."""

    x: Array
    values: Array
    """Of the options out of the money, over their forwards."""
    misses: Array
    slopes: Array
    size: float


def calibrate(request: CalibrationRequest, devices: Dispatcher) -> Calibration:
    def task(backend: Backend) -> Calibration:
        with one_blas_thread(), np.errstate(all="ignore"):
            return _Fit(request, backend, devices.deadline).run()

    count = len(request.quotes)
    try:
        return devices.run(
            Work(None, 1e5 + 1e4 * count, 2**22 + 2**18 * count, compiled=True), task
        )[0]
    except OutOfTime:
        raise refusal(
            ("time_limit",), "ran out before any fit; raise it", kind="time_limit"
        ) from None


class _Fit:
    def __init__(self, request: CalibrationRequest, backend: Backend, deadline: Deadline) -> None:
        self.request, self.backend, self.deadline = request, backend, deadline
        self.ranges = RANGES[request.model]
        for field in ("start", "fixed"):
            for name, value in getattr(request, field).items():
                if name not in self.ranges:
                    message = f"is no parameter of {request.model}; use {', '.join(self.ranges)}"
                    raise refusal((field, name), message)
                if not (low := self.ranges[name][0]) <= value <= (high := self.ranges[name][1]):
                    raise refusal((field, name), f"must be from {low:g} to {high:g}")
        self.free = [name for name in self.ranges if name not in request.fixed]
        self.low, self.high = np.reshape([self.ranges[name] for name in self.free], (-1, 2)).T
        self.underlying, self.quotes = Underlying.of(request.market), []
        terms: dict[Any, tuple[float, float, float]] = {}
        for i, quote in enumerate(request.quotes):
            if quote.expiry not in terms:
                terms[quote.expiry] = self.underlying.terms(quote.expiry, ("quotes", i, "expiry"))
            self.quotes.append(Quoted.of(quote, terms[quote.expiry], ("quotes", i)))
        weights = np.array([quote.weight for quote in request.quotes])
        if not weights.any():
            raise refusal(("quotes", 0, "weight"), "every weight is 0; raise some")
        self.weights = np.sqrt(weights / weights.sum())
        rows = [(q.payoff.strike / q.terms[0], q.terms[2], q.volatility) for q in self.quotes]
        self.strikes, self.times, self.volatilities = np.array(rows).T
        self.poor = min(POOR_MISS, POOR_SHARE * float(np.median(self.volatilities)))
        self.contours: Contours | None = None
        self.last: _Point | None = None
        self.best: _Point | None = None
        self.fineness = 1

    def run(self) -> Calibration:
        converged, warnings = False, []
        try:
            for start in self.starts():
                before = self.best.size if self.best else math.inf
                ended = self._descend(start)
                least = self.best.size if self.best else math.inf
                converged = ended if least < 0.999 * before else converged
                if self.best and (least > 0.99 * before or not self._cautions(self.best)):
                    break
            while self.best and not self._is_settled(self.best):
                if self.fineness > FINEST:
                    warnings.append(
                        "the model's transform dies so slowly that its prices are rough"
                    )
                    break
                converged = self._descend(self.best.x)
        except OutOfTime:
            if not self.best:
                raise
            warnings.append("the time limit ran out, so this is the best fit so far")
        if not (best := self.best):
            raise refusal(("start",), "with `fixed`, this gives no valid model; try other values")
        warnings += self._cautions(best)
        if np.count_nonzero(self.weights) < len(self.free):
            warnings.append("there are fewer quotes than parameters, so other models fit as well")
        quotes = [*map(_report, self.quotes, best.values.tolist(), best.misses.tolist())]
        return Calibration(
            self.model(best.x), quotes, best.size, converged or not self.free, warnings
        )

    def _descend(self, start: Array) -> bool:
        """Fits from one start, and tells whether that converged."""
        if self.at(start).size >= INVALID or not self.free:
            return False

        def misses(point: Array) -> Array:
            return np.asarray(self.weights * self.at(point).misses)

        def slopes(point: Array) -> Array:
            return np.asarray(self.weights[:, None] * self.at(point).slopes)

        found = least_squares(
            misses,
            start,
            slopes,
            bounds=(self.low, self.high),
            x_scale=np.abs(start) + 0.05 * np.minimum(self.high - self.low, 1),
            ftol=1e-7,
            xtol=1e-9,
            gtol=1e-13,
            max_nfev=MOST_STEPS,
        )
        return bool(found.status > 0)

    def _is_settled(self, coarse: _Point) -> bool:
        """Prices the best fit again on twice the nodes, which are then kept."""
        self.fineness, self.contours, self.last, self.best = 2 * self.fineness, None, None, None
        try:
            fine = self.at(coarse.x)
        finally:
            self.best = self.best or coarse
        return bool(np.abs(self.weights * (fine.misses - coarse.misses)).max() < SETTLED)

    def _cautions(self, point: _Point) -> list[str]:
        said = []
        for name, value, *bounds in zip(self.free, point.x, self.low, self.high, strict=True):
            said += [
                f"{name} ended on its bound, {bound:g}, at the edge of the range searched"
                for bound in bounds
                if abs(value - bound) <= 1e-3 * abs(bound) + 1e-5
            ]
        if point.size > self.poor:
            said.append(
                f"the fit is poor: it misses by {100 * point.size:.2g} volatility points; "
                "try another model, or /v1/surface"
            )
        return said

    def starts(self) -> Iterator[Array]:
        """Gives first guesses at the quotes' level: with a small skew, a large one, and none."""
        sigma = float(np.median(self.volatilities))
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

    def at(self, x: Array) -> _Point:
        if self.last and np.array_equal(self.last.x, x):
            return self.last
        self.deadline.check()
        count = len(self.quotes)
        try:
            values, slopes = self._values(x)
        except RequestError:
            values, slopes = np.full(count, np.nan), np.zeros((count, len(x)))
        values = np.minimum(values, 0.99 * np.minimum(self.strikes, 1.0))
        signs, ones = np.where(self.strikes < 1, -1.0, 1.0), np.ones(count)
        unit = Vanillas(signs, ones, self.strikes, self.times, 0 * ones, 0 * ones)
        found, errors = self.backend.run_lot(inversion_lot(unit, np.nan_to_num(values)))
        misses, s = found - self.volatilities, found * np.sqrt(self.times)
        vegas = np.sqrt(self.times / (2 * np.pi)) * np.exp(
            -((np.log(self.strikes) / s - s / 2) ** 2) / 2
        )
        slopes = slopes / vegas[:, None]
        if not (errors.max() < ENDLESS and np.isfinite(slopes).all()):
            misses, slopes = np.full(count, INVALID), np.zeros(slopes.shape)
        size = INVALID if misses[0] == INVALID else float(np.linalg.norm(self.weights * misses))
        self.last = _Point(x.copy(), values, misses, slopes, size)
        if size < (self.best.size if self.best else INVALID):
            self.best = self.last
        return self.last

    def _values(self, x: Array) -> tuple[Array, Array]:
        under, units = self.underlying, np.eye(len(x))[:, :, None, None]
        asset = self.model(x).resolve(under.clock, self.times.max(), (under.spot,), [under.carry])
        parameters = {
            name: Dual(value, 0 * units[:, :1].sum(1)) for name, value in self.request.fixed.items()
        }
        parameters |= {name: Dual(x[k], units[k]) for k, name in enumerate(self.free)}
        contours, logs = self.contours, np.log(self.strikes)
        is_far = contours.is_far if contours else np.zeros(len(logs), bool)
        is_kept = bool(contours and contours.is_lasting)
        while True:
            if not (contours and is_kept):
                self.contours = contours = Contours(asset, self.times, logs, is_far, self.fineness)
            found = cumulant(self.request.model, parameters, contours.w, contours.times)
            values, slopes = contours.values(found)
            is_tiny = (values < TINY) & (np.abs(logs) > 1e-6)
            if not ((is_tiny & ~is_far).any() or (is_kept and not contours.suit(found))):
                # A quote whose price has grown again goes back to Lewis's line on the next step.
                contours.is_far = is_far & (values < 10 * TINY)
                return values, slopes
            is_far, is_kept = is_far | is_tiny, False


def _report(quote: Quoted, value: float, vol_miss: float) -> QuoteFit:
    forward, discount, _ = quote.terms
    price = discount * (
        forward * value + max(quote.payoff.sign * (forward - quote.payoff.strike), 0.0)
    )
    return QuoteFit(
        right=quote.right,
        price=quote.price,
        model_price=price,
        miss=price - quote.price,
        implied_vol=quote.volatility,
        vol_miss=vol_miss,
    )
