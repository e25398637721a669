"""Which contracts are limits of dated ones, and how fast each is reached."""

from __future__ import annotations

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from pathprice.pricing.market.curves import ZERO, Curve, piece_ends, subdivided, trapezoid
from pathprice.pricing.methods.common.numeraire import CASH
from pathprice.pricing.methods.convolution.average import AverageClaim
from pathprice.pricing.methods.convolution.basket import BasketClaim
from pathprice.pricing.methods.convolution.dates import dated_claims, waits_for_dividends
from pathprice.pricing.methods.convolution.extrapolation import Limit
from pathprice.pricing.methods.convolution.kernels import Jumpy, kernel_of
from pathprice.pricing.methods.convolution.lookback import ExtremeClaim
from pathprice.pricing.methods.convolution.scheme import Claim
from pathprice.pricing.methods.convolution.short_rate import RateClaim
from pathprice.pricing.methods.convolution.step import OccupationClaim
from pathprice.pricing.numerics.arrays import Array
from pathprice.pricing.payoff.contracts import (
    American,
    Average,
    BasketOption,
    Bermudan,
    BondClaim,
    ContinuousBarrier,
    Contract,
    DiscreteBarrier,
    Extreme,
    Occupation,
)
from pathprice.pricing.payoff.note import Note
from pathprice.pricing.payoff.program import Program
from pathprice.pricing.processes import tails
from pathprice.pricing.processes.dynamics import Asset, Correlated
from pathprice.pricing.processes.levy import Levy
from pathprice.pricing.processes.short_rate import ShortRate
from pathprice.pricing.requests.problem import Problem

EXERCISE = (1.0, 1.5)  # Howison (2007)
SYMMETRIC = (2.0, 4.0)  # a step that is the same both ways in time has only even powers


def limit_of(problem: Problem) -> Limit | None:
    """Gives the contract as a limit of dated ones.

    It gives None if the contract's own dates, or the image kernel, price it exactly.
    """
    contract, dynamics = problem.contract, problem.dynamics
    if isinstance(contract, Note | Program) or waits_for_dividends(problem):
        return None
    if isinstance(contract, BondClaim) and isinstance(dynamics, ShortRate):
        return _on_a_rate(contract, dynamics)
    if isinstance(contract, BasketOption) and isinstance(dynamics, Correlated):
        return _on_a_basket(problem, contract, dynamics) if contract.american else None
    return _on_an_asset(problem, dynamics) if isinstance(dynamics, Asset) else None


def _on_an_asset(problem: Problem, asset: Asset) -> Limit | None:
    contract, expiry = problem.contract, problem.contract.expiry
    curves = [asset.carry, getattr(asset, "variance", ZERO)]

    def times(steps: int, *more: Curve) -> Array:
        return subdivided(piece_ends([*curves, *more], expiry), steps)

    def dated(on: Callable[[Array], Contract]) -> Callable[[int], list[Claim]]:
        return lambda n: [
            *dated_claims(
                replace(problem, contract=on(times(n, problem.rate))), 1, towards_a_limit=True
            )
        ]

    def move(steps: int) -> float:
        """Gives the typical move, drift included, over the longest step."""
        kernel, dates = kernel_of(asset, CASH), times(1)
        drift = np.abs(asset.carry.increments(dates)).max() / steps
        return kernel.deviation(kernel.clock.increments(dates).max() / steps) + float(drift)

    match contract:
        case Average(times=None):

            def averaged(steps: int) -> list[Claim]:
                dates = times(steps)
                weights = trapezoid(dates) * (contract.future_weight / expiry)
                return [AverageClaim(problem, contract, asset, dates, weights)]

            # Without diffusion the average's law is not smooth, and nor is the error in the step.
            order = 6.0 if _activity(asset) > 0.9 else 2.0
            return Limit(
                averaged, SYMMETRIC, lambda n: order * (move(n) < 1), 3 if order > 2 else 4
            )
        case American(payoff=payoff):
            bermudans = dated(lambda dates: Bermudan(payoff, expiry, dates))
            now = float(payoff.at(np.array([asset.spot]))[0])
            rates = problem.rate.largest_total(expiry) + asset.carry.largest_total(expiry)
            return Limit(bermudans, EXERCISE, lambda n: 1.0 * (n >= 2 + 4 * rates), floor=now)
        case Occupation(lower=lower, upper=upper):
            distance = min(abs(asset.log_ratio(level)) for level in (lower, upper))
            corridor = asset.log_ratio(upper) - asset.log_ratio(lower)

            def order_of(n: int) -> float:
                if contract.rate * expiry > 2 * n * len(times(1)) or move(n) > corridor:
                    return 0.0
                return 2.0 if 2 * move(n) < distance and _activity(asset) == 2 else 1.0

            return Limit(
                lambda n: [OccupationClaim(problem, contract, asset, times(n))],
                (1.5, 2.0, 2.5),
                order_of,
            )
        case Extreme(times=None):
            # Steps too long to tell the level from the spot extrapolate as if no path stayed short
            # of it. What that loses is their gap times the chance of staying short.
            powers, order = _watching(asset)
            gap, whole = abs(asset.log_ratio(contract.level)), tails.deviation(asset, expiry)
            pull = 1 + 2 * asset.carry.largest_total(expiry) / whole + whole
            chance = min(pull * (gap / whole) ** (_activity(asset) / 2), 1.0)
            lost = problem.discount(expiry) * abs(contract.level - asset.spot) * chance
            return Limit(
                lambda n: [ExtremeClaim(problem, contract, asset, times(n))],
                powers,
                lambda n: order * (move(n) < 0.5 and n > 1),
                hidden_error=lambda n: lost * (move(n) > 2 * gap),
            )
        case ContinuousBarrier(lower=lower, upper=upper) if isinstance(asset, Levy):
            terms = (contract.payoff, expiry, contract.knock_in, contract.rebate)
            distance = min(-asset.log_ratio(lower), asset.log_ratio(upper))
            powers, order = _watching(asset)
            return Limit(
                dated(
                    lambda t: DiscreteBarrier(
                        *terms, t, np.full(len(t), lower), np.full(len(t), upper)
                    )
                ),
                powers,
                lambda n: order * (move(n) < distance and n > 1),
            )
    return None


def _activity(asset: Asset) -> float:
    return Jumpy(asset, CASH).activity if isinstance(asset, Levy) else 2.0


def _watching(asset: Asset) -> tuple[tuple[float, ...], float]:
    """Gives the powers and the order of the error from monitoring on dates.

    A path's extreme is missed by about one step's move (Broadie, Glasserman and Kou, 1999).
    """
    activity = _activity(asset)
    if activity == 2:
        return (0.5, 1.0, 1.5), 1.0
    return ((1 / activity, 1.0) if activity > 1.2 else (1.0,)), 0.75


def _on_a_basket(problem: Problem, option: BasketOption, assets: Correlated) -> Limit:
    curves = [problem.rate, *(c for asset in assets.assets for c in (asset.carry, asset.variance))]
    ends = piece_ends(curves, option.expiry)
    spots = np.array([asset.spot for asset in assets.assets])
    level = (
        np.prod(spots**option.weights)
        if option.combine == "geometric"
        else getattr(option.weights * spots, option.combine)()
    )
    rates = problem.rate.largest_total(option.expiry)
    rates += max(asset.carry.largest_total(option.expiry) for asset in assets.assets)
    return Limit(
        lambda n: [BasketClaim(problem, replace(option, times=subdivided(ends, n)), assets, 1)],
        EXERCISE[:1],
        lambda n: 1.0 * (n * len(ends) >= 1 + 2 * rates),
        floor=float(option.payoff.at(np.array([level]))[0]),
    )


def _on_a_rate(claim: BondClaim, rate: ShortRate) -> Limit:
    early = claim.times is None or claim.times[0] == 0
    ends = np.array([claim.expiry]) if claim.times is None else claim.times[claim.times > 0]
    duration = float(rate.bond_terms(np.array([claim.maturity]))[1][0])
    pace = max(rate.kappa, rate.square_root * 2 * rate.sigma**2 * duration, 0.5)
    longest = max(1 / pace, claim.expiry / 2**17)
    now = float(claim.payoff.at(rate.bonds(np.array([claim.maturity])))[0]) if early else -math.inf

    def claims(steps: int) -> list[Claim]:
        return [RateClaim(claim, rate, subdivided(ends, steps, longest))]

    if claim.times is None:
        return Limit(claims, EXERCISE, lambda n: 1.0 * (n > 1), floor=now)
    # Paths that linger near 0 see a kink there at a scale that the steps reach late.
    if rate.square_root and 2 * rate.inflow < 2 * rate.sigma**2:
        return Limit(claims, SYMMETRIC, lambda n: 2.0, floor=now)
    return Limit(claims, SYMMETRIC, lambda n: 6.0, least_levels=3, floor=now)
