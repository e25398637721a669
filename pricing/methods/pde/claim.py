"""A contract as bounded terminal-value problems in x, the log of the price over the spot.

A call is stated on the mirrored asset, where it is a put. The domain ends at a continuous barrier,
or else so far out that the value there hardly matters; it is then only discounted.
"""

from __future__ import annotations

import math

import numpy as np

from pathprice.pricing.market.curves import ZERO, Curve, piece_ends
from pathprice.pricing.methods.common.numeraire import SHARES, paid_span, rebate_parts, tilt_for
from pathprice.pricing.methods.common.outcome import Estimate
from pathprice.pricing.methods.pde.drop import Drop
from pathprice.pricing.methods.pde.equation import Equation
from pathprice.pricing.methods.pde.period import Period
from pathprice.pricing.numerics.arrays import Array
from pathprice.pricing.payoff.contracts import (
    American,
    Bermudan,
    ContinuousBarrier,
    DiscreteBarrier,
    European,
    Payoff,
)
from pathprice.pricing.processes.dynamics import Asset
from pathprice.pricing.requests.problem import Problem


class EquationClaim(Equation):
    """Pays `constant` + `slope`·exp(x) within `paid`, and `at_hit` on reaching a barrier."""

    def __init__(
        self, problem: Problem, payoff: Payoff, *, barred: bool, at_hit: float = 0.0, sign: int = 1
    ) -> None:
        contract, asset, rate = problem.contract, problem.dynamics, problem.rate
        if not isinstance(asset, Asset):
            raise TypeError(f"no pricing equation under {problem.model}")
        self.sign, self.at_hit, self.expiry = sign, at_hit, contract.expiry
        self.digital = payoff.jump > 0 and payoff.strike > 0
        self.american = isinstance(contract, American)
        self.constant, self.slope = payoff.cash, payoff.asset * asset.spot
        self.paid = paid_span(payoff, asset.log_ratio(payoff.strike))
        dates, lower, upper = np.empty(0), np.empty(0), np.empty(0)
        if barred and isinstance(contract, ContinuousBarrier):
            self.lower = asset.log_ratio(contract.lower)
            self.upper = asset.log_ratio(contract.upper)
        elif barred and isinstance(contract, DiscreteBarrier):
            dates = contract.times
            lower, upper = asset.log_ratios(contract.lower), asset.log_ratios(contract.upper)
        self.side = side = tilt_for(payoff)
        self.spots = side * problem.readings[:, 0]
        if side == SHARES:
            asset, rate = asset.mirrored(), rate - asset.carry
            self.constant, self.slope, self.paid = (
                self.slope,
                self.constant,
                (-self.paid[1], -self.paid[0]),
            )
            self.lower, self.upper, lower, upper = -self.upper, -self.lower, -upper, -lower
        self.asset = asset

        exercises = contract.times if isinstance(contract, Bermudan) else np.empty(0)
        self.exercise_now = self.american or 0 in exercises
        self.periods = self._periods(problem, rate, exercises, dates, lower, upper)
        self.last_drop = drop = self.periods[-1].drop
        self.paid = drop.before(self.paid[0]), drop.before(self.paid[1])
        strike = [end for end in self.paid if math.isfinite(end)]
        levels = {level for period in self.periods for level in (period.lower, period.upper)}
        self.levels = [*strike, *sorted(filter(math.isfinite, levels))]
        growth = max(0.0, -sum(min(period.rate, 0.0) * period.length for period in self.periods))
        self.bound = max(abs(self.constant), at_hit) * math.exp(growth)
        self.bound *= math.exp(max(-self.spots.min(), 0.0)) if side == SHARES else 1.0
        self.lay_out(asset, np.append(dates, exercises))

    @property
    def noise(self) -> float:
        """Gives the gain from exercise below which it is only rounding."""
        return 1e-14 * self.bound

    def exercise_value(self, x: Array) -> Array:
        return self.constant + self.slope * np.exp(x)

    def paid_after(self, drop: Drop, x: Array) -> Array:
        """Gives the exercise value, when a dividend comes first."""
        return drop.kept(x) * self.exercise_value(drop.after(x))

    def with_edges(self, values: Array, x: Array) -> Array:
        """Gives the values at expiry, with their exact ones at the ends of the domain."""
        for end, barrier in ((0, self.lower), (-1, self.upper)):
            paid = self.paid_after(self.last_drop, x[end]) * (self.paid[0] < x[end] < self.paid[1])
            values[..., end] = self.at_hit if barrier in (self.low, self.high) else paid
        return values

    def today(self, x: Array, values: Array, at_spots: Array) -> list[Estimate]:
        """Gives the prices from the values on the nodes, and the error from a boundary nearby.

        Levels cannot show that error: while a spot lies in an exercised cell, they all agree.
        """
        prices, hidden_errors = at_spots @ values, np.zeros(len(self.spots))
        if self.american:
            excesses = values - self.exercise_value(x)
            for i, node in enumerate(np.searchsorted(x, self.spots)):
                excess = excesses[max(node - 3, 0) : node + 3]
                if excess.min() < excess.max() / 100:
                    hidden_errors[i] = np.abs(np.diff(excess, 2)).max() / 4
        if self.exercise_now:
            prices = np.maximum(prices, self.exercise_value(self.spots))
        units = np.exp(-self.spots) if self.side == SHARES else 1.0
        return list(
            map(Estimate, (self.sign * units * prices).tolist(), (units * hidden_errors).tolist())
        )

    def _periods(
        self,
        problem: Problem,
        rate: Curve,
        exercises: Array,
        dates: Array,
        lower: Array,
        upper: Array,
    ) -> list[Period]:
        curves = (rate, self.asset.carry, getattr(self.asset, "variance", ZERO))
        paid, dividends = problem.dividends.times if problem.dividends else (), problem.dividends
        changes = piece_ends([*curves, self.asset.pieces], self.expiry)
        ends = np.unique(np.hstack((changes, dates, exercises[exercises > 0], paid)))
        sizes = dividends.on(ends)[:, 0] / problem.spots[0] if dividends else np.zeros(len(ends))
        sizes[-1] *= not (self.american and self.side == SHARES)  # a call is exercised before it
        drops = [Drop(size, self.side) for size in sizes.tolist()]
        lengths = np.diff(ends, prepend=0.0)
        rates, carries, variances = (curve.rates_before(ends) for curve in curves)
        lows = np.full(len(ends), -np.inf)
        highs = np.full(len(ends), np.inf)
        index = np.searchsorted(ends, dates)
        np.maximum.at(lows, index, lower)
        np.minimum.at(highs, index, upper)
        early = np.isin(ends, exercises) & (ends < self.expiry)
        if drops[-1]:  # the payoff is not 0 at a continuous barrier, which this drop can cross
            (lows if self.side > 0 else highs)[-1:] = np.clip(
                (lows if self.side > 0 else highs)[-1], self.lower, self.upper
            )
        for i in np.flatnonzero(sizes):
            lows[i], highs[i] = drops[i].before(lows[i]), drops[i].before(highs[i])
        drifts = carries + self.asset.drift(1.0)
        columns = (lengths, rates, drifts, variances, early, lows, highs, ends)
        return list(map(Period, *(column.tolist() for column in columns), drops))


def claims(problem: Problem) -> list[EquationClaim]:
    """Splits a contract into claims.

    A knock-in is the vanilla less the knock-out, and a rebate is a claim of its own.
    """
    contract = problem.contract
    if isinstance(contract, European | Bermudan | American):
        return [EquationClaim(problem, contract.payoff, barred=False)]
    if not isinstance(contract, ContinuousBarrier | DiscreteBarrier):
        raise TypeError(f"no pricing equation of {contract.product}")
    parts = [
        EquationClaim(problem, contract.payoff, barred=True, sign=-1 if contract.knock_in else 1)
    ]
    if contract.knock_in:
        parts.append(EquationClaim(problem, contract.payoff, barred=False))
    if contract.rebate:
        at_expiry, at_hit = rebate_parts(contract)
        parts.append(EquationClaim(problem, at_expiry, barred=True, at_hit=at_hit))
    return parts
