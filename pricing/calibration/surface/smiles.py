"""Turns quoted volatilities into a `local_vol` model that has no arbitrage."""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from pathprice.pricing.compute.deadline import Deadline
from pathprice.pricing.market.curves import Curve
from pathprice.pricing.numerics.arrays import Array, Mask
from pathprice.pricing.processes.smile import Local, Smiles
from pathprice.pricing.processes.smile_fit import Roughness, SmileFit, Targets
from pathprice.pricing.schema.errors import refusal
from pathprice.pricing.schema.limits import MAX_SURFACE_SIDE

ROUGHNESS = Roughness(level=0.0, slope=0.1, bend=0.3, twist=0.3, forward_bend=1.0)
FINEST, COARSEST = 0.15, 0.3  # of the knots' spacing, as a share of their distance from the spot
STALE = 4.0  # half-widths, and times the usual miss of its expiry


class Volatilities(NamedTuple):
    """Holds each quote's range of volatility. A ceiling has no `low`, and NaN is none at all."""

    years: Array
    strikes: Array
    low: Array
    middle: Array
    high: Array


class Smoother:
    """Fits one chain. A later fit starts from the one before, on the same knots."""

    def __init__(self, quoted: Volatilities, spot: float, deadline: Deadline) -> None:
        is_firm = quoted.low > 0
        self.times, self.spot, self.deadline = np.unique(quoted.years[is_firm]), spot, deadline
        if len(self.times) > MAX_SURFACE_SIDE:
            message = (
                f"have {len(self.times)} expiries, and the limit is {MAX_SURFACE_SIDE}; drop some"
            )
            raise refusal(("quotes",), message, kind="too_long", status=413)
        own = Volatilities(*(column[is_firm] for column in quoted))
        slices, logs = np.searchsorted(self.times, own.years), np.log(own.strikes / spot)
        totals = own.middle**2 * own.years
        nearness = own.middle / (own.high - own.low) / (1 + logs**2 / totals) ** 2
        levels = np.exp(
            np.bincount(slices, nearness * np.log(totals)) / np.bincount(slices, nearness)
        )
        rises = 0.1 * levels / self.times * np.diff(self.times, prepend=0.0)
        self.levels = np.maximum.accumulate(levels - np.cumsum(rises)) + np.cumsum(rises)
        self.knots = math.log(spot) + _knots(logs, np.sqrt(self.levels), np.bincount(slices).max())
        self.fit: SmileFit | None = None

    def fitted(self, quoted: Volatilities, carry: Curve) -> tuple[Local, Mask]:
        """Gives the process, and tells which quotes are stale and were left out."""
        before = self.fit
        self.fit = fit = SmileFit(self.times, self.knots, self.spot, carry, self.levels, ROUGHNESS)
        if before:
            fit.coefficients, fit.stiffness = before.coefficients, fit.stiffness * 1.01
        is_used = np.isin(quoted.years, self.times) & (quoted.high > 0)
        slices = np.minimum(np.searchsorted(self.times, quoted.years), len(self.times) - 1)
        low, middle, high = (np.square(own) * quoted.years for own in quoted[2:])
        # A ceiling is felt from a little under it.
        middle = np.where(low > 0, middle, 0.8 * high)
        below = np.where(low > 0, middle - low, np.inf)
        targets = Targets(slices, np.log(quoted.strikes), middle, below, high - middle)
        self._solve(fit, Targets._make(column[is_used] for column in targets), carry)
        misses = fit.at(slices, targets.logs) - middle
        sizes = np.where(is_used, np.abs(misses) / np.where(misses > 0, targets.above, below), 0.0)
        usual = [np.median(sizes[is_used & (low > 0) & (slices == k)], overwrite_input=True)
                 if (is_used & (low > 0) & (slices == k)).any() else 0.0
                 for k in range(len(self.times))]  # fmt: skip
        is_stale = sizes > STALE * np.maximum(2 * np.array(usual)[slices], 1.0)
        if is_stale.any():
            self._solve(fit, Targets(*(column[is_used & ~is_stale] for column in targets)), carry)
        return self._asset(fit, carry), is_stale

    def _solve(self, fit: SmileFit, targets: Targets, carry: Curve) -> None:
        def is_sound() -> bool:
            return not any(self._asset(fit, carry).arbitrages(float(self.times[-1])))

        if not fit.solve(targets, is_sound, self.deadline.check):
            message = "contradict each other so widely that no surface was found; check their units"
            raise refusal(("quotes",), message, kind="arbitrage")

    def _asset(self, fit: SmileFit, carry: Curve) -> Local:
        variances = np.diff(fit.totals, axis=0, prepend=0.0) / fit.gaps[:, None]
        return Local(self.spot, carry, Smiles(np.exp(self.knots), variances, self.times[:-1], 1.0))

    @property
    def implied_vols(self) -> Array:
        assert self.fit
        return np.asarray(np.sqrt(self.fit.totals / self.times[:, None]))


def _knots(logs: Array, deviations: Array, most_quotes: int) -> Array:
    """Gives knots that crowd round the spot as the first expiry needs, and pass all quotes."""
    spacing = min(max(1 / math.sqrt(most_quotes), FINEST), COARSEST)
    scale, room = float(deviations[0]), 2 * float(deviations[-1])
    sides = []
    for reach in (-float(logs.min()), float(logs.max())):
        count = min(math.ceil(math.asinh(max(reach, room) / scale) / spacing), 90)
        inner = scale * np.sinh(
            math.asinh(max(reach, room) / scale) * np.arange(1, count + 1) / count
        )
        # Beyond the quotes the smiles only level off, for which a few cells do.
        sides.append(
            np.append(inner, inner[-1] + (inner[-1] - inner[-2]) * np.array([1.2, 2.5, 4, 5.5]))
        )
    return np.concatenate((-sides[0][::-1], [0.0], sides[1]))
