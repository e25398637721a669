"""Prices many trades on one market, and measures the error of their total."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Callable, Hashable, Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np

from pathprice.pricing.compute.dispatch import Dispatcher, within
from pathprice.pricing.compute.simulation import GROUPS
from pathprice.pricing.instruments.basket import Basket
from pathprice.pricing.methods.common.outcome import Outcome
from pathprice.pricing.methods.monte_carlo import shared
from pathprice.pricing.methods.monte_carlo.merging import Member
from pathprice.pricing.methods.monte_carlo.statistics import interval_of
from pathprice.pricing.methods.solver import Job, solve
from pathprice.pricing.numerics.arrays import EPSILON
from pathprice.pricing.requests.problem import Problem
from pathprice.pricing.requests.request import PriceRequest
from pathprice.pricing.requests.resolution import resolve
from pathprice.pricing.requests.submarkets import Assets, Submarkets
from pathprice.pricing.schema.errors import RequestError
from pathprice.pricing.schema.methods import MonteCarlo

LEEWAY = 3  # times its even share of the time that is left, the most that one piece may take
MOST_SHARED = 64  # trades in one simulation, whose state must fit a core's cache


class Holding(NamedTuple):
    job: Job
    assets: Assets
    quantity: float


class Total(NamedTuple):
    value: float
    error: float
    standard_error: float | None
    """None if no trade was simulated."""


Priced = dict[int, Outcome | RequestError]


def price_holdings(
    holdings: Sequence[Holding],
    markets: Submarkets,
    devices: Dispatcher,
    tell: Callable[[float, float], None],
) -> Priced:
    """Prices each, by its place. Once all have a price, it tells each better total and error."""
    groups: dict[Hashable, list[int]] = defaultdict(list)
    sharing = [k for k, own in enumerate(holdings) if _gains_by_sharing(own.job)]
    sharing = sorted(sharing, key=lambda k: sorted(holdings[k].assets)) if len(sharing) > 1 else []
    for k in sorted(set(range(len(holdings))) - set(sharing)):
        groups[holdings[k].job.batch_key or k].append(k)
    pieces = [
        group[first : first + size]
        for group in groups.values()
        for size in [holdings[group[0]].job.largest_group]
        for first in range(0, len(group), size)
    ]
    priced: Priced = {}

    def report(latest: Mapping[int, Outcome]) -> None:
        priced.update(latest)
        found = [own for _, own in sorted(priced.items()) if isinstance(own, Outcome)]
        if len(found) == len(holdings):
            tell(*total_of(found, [own.quantity for own in holdings])[:2])

    waiting = len(pieces) + len(sharing)
    for piece in sorted(pieces, key=lambda piece: not holdings[piece[0]].job.closed_form):
        with within(devices, share_of(waiting)):
            priced |= _solved({k: holdings[k].job for k in piece}, devices)
        waiting -= 1
    size = math.ceil(len(sharing) / math.ceil(len(sharing) / MOST_SHARED)) if sharing else 1
    for first in range(0, len(sharing), size):
        some = {k: holdings[k] for k in sharing[first : first + size]}
        with within(devices, len(some) / waiting):
            if not _share(some, markets, devices, report):
                for left, (k, own) in zip(range(len(some), 0, -1), some.items(), strict=True):
                    with within(devices, share_of(left)):
                        priced |= _solved({k: own.job}, devices)
        waiting -= len(some)
    report({})
    return priced


def share_of(waiting: int) -> float:
    """Gives the share of the time left that one of the waiting pieces may take."""
    return LEEWAY / (waiting + LEEWAY - 1)


def total_of(outcomes: Sequence[Outcome], quantities: Sequence[float]) -> Total:
    """Adds up the trades.

    Each simulation has the same independent scrambles, whether or not it shared its paths. So the
    spread of the scrambles' totals measures the total's sampling error. All other errors add up.
    """
    groups, adding, is_simulated = np.zeros(GROUPS), 0.0, False
    for own, quantity in zip(outcomes, quantities, strict=True):
        error = own.error
        if own.scrambles and own.scrambles.of == (own.price, own.error):
            groups += quantity * own.scrambles.prices
            error = own.scrambles.unmeasured
        adding += abs(quantity) * (error + EPSILON * abs(own.price))
        is_simulated |= own.kind == "statistical"
    value = math.fsum(q * own.price for own, q in zip(outcomes, quantities, strict=True))
    standard_error = float(groups.std(ddof=1)) / math.sqrt(GROUPS)
    sampling = float(interval_of(groups))
    return Total(value + 0.0, sampling + adding, standard_error if is_simulated else None)


def _gains_by_sharing(job: Job) -> bool:
    settings = job.settings
    if job.certain or not isinstance(settings, MonteCarlo) or job.problem.dividends:
        return False
    return shared.can_share(job.problem, settings) and not shared.is_sooner_alone(
        job.problem, settings
    )


def _solved(jobs: Mapping[int, Job], devices: Dispatcher) -> Priced:
    try:
        return dict(zip(jobs, solve(list(jobs.values()), devices), strict=True))
    except RequestError as error:
        if len(jobs) == 1:
            return dict.fromkeys(jobs, error)
    return {k: _solved({k: job}, devices)[k] for k, job in jobs.items()}


def _share(
    some: Mapping[int, Holding],
    markets: Submarkets,
    devices: Dispatcher,
    take: Callable[[Mapping[int, Outcome]], None],
) -> bool:
    """Prices the trades on one set of paths, and tells whether that could be done."""
    used = tuple(sorted({asset for own in some.values() for asset in own.assets}))
    members = [
        Member(own.job.problem, [used.index(asset) for asset in own.assets], own.job.aim)
        for own in some.values()
    ]

    def watch(shares: list[Outcome]) -> None:
        take(dict(zip(some, shares, strict=True)))

    with suppress(RequestError):  # as for assets whose correlation no trade needed
        market = _market_of(members, used, markets)
        if shares := shared.solve(market, members, MonteCarlo(), devices, watch):
            watch(shares)
            return True
    return False


def _market_of(members: Sequence[Member], used: Assets, markets: Submarkets) -> Problem:
    """Gives a problem on all the assets that lasts as long as any trade. Its payoff is not used."""
    longest = max((member.problem for member in members), key=lambda own: own.contract.expiry)
    if len(used) == 1:
        return longest
    expiry = float(longest.contract.expiry)
    basket = Basket(combine="sum", right="call", strike=1.0, expiry=expiry)
    return resolve(PriceRequest(instrument=basket, **markets.of(used)))
