"""The derivatives of Black's formula, under curves or on a smile."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from pathprice.pricing.compute.backend import Backend
from pathprice.pricing.compute.deadline import Deadline
from pathprice.pricing.compute.dispatch import Work
from pathprice.pricing.methods.analytic.european import TINY, normal_cdf, normal_pdf
from pathprice.pricing.methods.common.sensitivities import (
    Needs,
    Profile,
    Sensitivities,
    Sweeps,
    drift_theta,
)
from pathprice.pricing.numerics.arrays import EPSILON, NO_VARIANCE
from pathprice.pricing.payoff.contracts import European, Payoff
from pathprice.pricing.processes.dynamics import Lognormal
from pathprice.pricing.processes.smile import Local
from pathprice.pricing.processes.smile_adjoint import by_forward_variances
from pathprice.pricing.requests.problem import Problem


def formula_sweeps(problem: Problem, needs: Needs) -> Sweeps | None:
    option, asset = problem.contract, problem.dynamics
    if not (isinstance(option, European) and isinstance(asset, Lognormal | Local)):
        return None
    is_usual = 1e-100 < option.payoff.strike / asset.spot < 1e100
    is_random = asset.variance.total(option.expiry) > NO_VARIANCE**0.25
    return _Formula(problem, option.payoff, asset) if is_usual and is_random else None


@dataclass(frozen=True, slots=True)
class _Formula:
    problem: Problem
    payoff: Payoff
    asset: Lognormal | Local
    least_levels = 1

    def ladder(self) -> Sequence[int]:
        return (1,)

    def order(self, resolution: int) -> float:
        return math.inf

    def work(self, resolution: int) -> Work:
        return Work(None, 1.0, 0)

    def sweep(self, resolution: int, backend: Backend, deadline: Deadline) -> Sensitivities:
        """Writes the price as shares + cash + skew·tilt, in the log forward and the variance.

        Each part solves the heat equation, so its derivative by the variance is half of its second
        by the log forward, less half of its first.
        """
        problem, payoff, asset = self.problem, self.payoff, self.asset
        expiry, strikes = problem.contract.expiry, np.array([payoff.strike])
        variance, skew = asset.variance.total(expiry), 0.0
        if isinstance(asset, Local):
            variance, skew = asset.implied_variances(strikes, expiry)[:, 0].tolist()
        s, discount = math.sqrt(variance), problem.discount(expiry)
        moneyness = asset.carry.total(expiry) - asset.log_ratio(payoff.strike)
        d = moneyness / s - s / 2
        shares = payoff.asset * discount * asset.forward(expiry) * normal_cdf(payoff.sign * (d + s))
        cash = payoff.cash * discount * normal_cdf(payoff.sign * d)
        edge = payoff.sign * discount * normal_pdf(d) / s
        kink = edge * payoff.asset * payoff.strike
        jump = edge * (payoff.asset * payoff.strike + payoff.cash)
        tilt = -jump / 2
        value = shares + cash + skew * tilt
        first = shares + jump - skew * tilt * d / s
        second = shares + kink - jump * d / s + skew * tilt * (d * d - 1) / variance
        by_variance = (kink - jump * (d + s) / s + skew * tilt * (d * (d + s) - 1) / variance) / 2

        times, slopes = np.array([expiry]), np.array([first])
        reach = min(1 + abs(d) + s, 100.0)
        blur = 16 * EPSILON * (1 + abs(problem.rate.total(expiry)) + (1 + abs(moneyness)) / s)
        found = Sensitivities(
            slopes,
            np.array([[second]]),
            drift_theta(problem, value, slopes),
            Profile(times, np.array([-value])),
            [Profile(times, slopes)],
            noise=blur * (abs(shares) + abs(cash) + (abs(kink) + abs(jump)) * s * reach**4) + TINY,
        )
        if isinstance(asset, Lognormal):
            theta = found.theta - by_variance * asset.variance.rates[0]
            return replace(found, theta=theta, variances=[Profile(times, np.array([by_variance]))])
        by_totals, logs = np.array([by_variance, tilt]), np.log(strikes)
        by_shapes = by_totals[:, None, None] * asset.smiles.spent(expiry)[:, None]
        return replace(
            found,
            theta=found.theta - by_totals @ asset.smiles.shapes(logs)[:2, 0, 0],
            smiles=[by_forward_variances(asset.smiles, logs, *by_shapes)],
            quantos=np.full(1, math.nan),
        )
