"""One trade under many shifts. A spot ladder is read off one grid, or one set of paths."""

from __future__ import annotations

import math
from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import replace
from itertools import product

import numpy as np

from pathprice.pricing.compute.dispatch import Dispatcher, within
from pathprice.pricing.instruments.option import OnSpots
from pathprice.pricing.methods.common.bounds import price_bounds
from pathprice.pricing.methods.common.limiting import is_certain
from pathprice.pricing.methods.common.outcome import Outcome
from pathprice.pricing.methods.common.refinement import refine
from pathprice.pricing.methods.monte_carlo import shared
from pathprice.pricing.methods.monte_carlo.merging import Member
from pathprice.pricing.methods.solver import Job, solve_each
from pathprice.pricing.processes.smile import Local
from pathprice.pricing.requests.books import Ladders
from pathprice.pricing.requests.problem import Problem
from pathprice.pricing.requests.resolution import clock_of, resolve
from pathprice.pricing.requests.shifts import RATE, TIME, Factor, Shift
from pathprice.pricing.risk.scales import deviation
from pathprice.pricing.schema.errors import RequestError
from pathprice.pricing.schema.methods import MonteCarlo

WIDEST = 10.0  # deviations between the spots on one grid
LEEWAY = 2.0  # times its even share of the time that one piece of work may take


def combinations(ladders: Ladders) -> Iterator[tuple[float, float, float, float]]:
    """Gives each scenario's time, rate, volatility and spot."""
    return product(ladders.time, ladders.rate, ladders.volatility, ladders.spot)


def price_scenarios(job: Job, ladders: Ladders, devices: Dispatcher, share: float) -> list[Outcome]:
    """Prices a trade in each scenario, in the order of `combinations`.

    Refinement gets about this `share` of the time left.
    """
    outcomes: list[Outcome] = []
    others = list(product(ladders.time, ladders.rate, ladders.volatility))
    for done, (time, rate, volatility) in enumerate(others):
        shift = {Factor("volatility", i): volatility for i in range(len(job.problem.assets))}
        problems = []
        for move in ladders.spot:
            devices.deadline.check()
            problems.append(_shifted(job, shift | {RATE: rate, TIME: time}, move))
        with within(devices, min(share, 1.0) * LEEWAY / (len(others) - done + LEEWAY - 1)):
            outcomes += _ladder(job, problems, time, devices)
    return outcomes


def _shifted(job: Job, shift: Shift, move: float) -> Problem:
    spots = job.request.market.spots if isinstance(job.request.instrument, OnSpots) else ()
    moved = {Factor("spot", i): move * spot for i, spot in enumerate(spots)}
    try:
        return resolve(job.request, {**shift, **moved})
    except RequestError as error:
        shown = {factor.name: size for factor, size in shift.items()} | {"spot": move}
        where = ", ".join(f"{name} {size:+g}" for name, size in shown.items() if size)
        faults = [f.model_copy(update={"msg": f"with {where}: {f.msg}"}) for f in error.detail]
        raise RequestError(*faults) from None


def _ladder(
    job: Job, problems: Sequence[Problem], elapsed: float, devices: Dispatcher
) -> list[Outcome]:
    found: dict[int, Outcome] = {}
    if job.method.schemes and job.settings == job.refining:
        for group in _alike(job, problems, elapsed):
            found |= zip(group, _read(job, [problems[i] for i in group], devices), strict=False)
    elif isinstance(job.settings, MonteCarlo):
        found = _on_shared_paths(job, job.settings, problems, devices)
    left = [i for i in range(len(problems)) if i not in found]
    jobs = [
        job.sibling(problems[i], job.tolerance, job.request.method, among_many=True) for i in left
    ]
    together = jobs and jobs[0].batch_key is not None
    for start in range(0, len(jobs), len(jobs) if together else 1):
        some = slice(start, None if together else start + 1)
        with within(devices, 1.0 if together else LEEWAY / (len(jobs) - start + LEEWAY - 1)):
            found |= zip(left[some], solve_each(jobs[some], devices), strict=True)
    return [found[i] for i in range(len(problems))]


def _alike(job: Job, problems: Sequence[Problem], elapsed: float) -> list[list[int]]:
    """Groups the problems that one grid can serve.

    They differ in their spots alone, and no barrier that is watched today lies between them.
    """
    request, first = job.request, problems[0]
    if not isinstance(request.instrument, OnSpots) or not (first.spots > 0).all():
        return []
    clock, spots = clock_of(request, elapsed), request.market.spots
    instrument = request.instrument.pinned(spots)
    edges = [instrument.edges(clock, spots, i) for i in range(len(spots))]
    width = WIDEST * min(deviation(asset, first.contract.expiry) for asset in first.assets)
    lowest = min(problem.assets[0].spot for problem in problems)
    groups: dict[Hashable, list[int]] = defaultdict(list)
    for index, problem in enumerate(problems):
        if width and not is_certain(problem):
            pairs = zip(problem.assets, edges, strict=True)
            sides = tuple(asset.spot > edge for asset, own in pairs for edge in own)
            groups[sides, math.log(problem.assets[0].spot / lowest) // width].append(index)
    return [group for group in groups.values() if len(group) > 1]


def _read(job: Job, problems: Sequence[Problem], devices: Dispatcher) -> list[Outcome]:
    """Prices the problems on one grid, or gives nothing if the method has none that serves them."""
    middle, method = problems[len(problems) // 2], job.method
    if not method.schemes or method.objection(middle) or not method.reads(middle):
        return []
    read = replace(middle, moves=np.log([problem.spots for problem in problems] / middle.spots))
    schemes = method.schemes(read, job.aim / 4, devices.deadline.remaining())
    return [
        refine(scheme, job.aim, devices, price_bounds(problem)).outcome(
            job.settings, lambda nodes: {}
        )
        for problem, scheme in zip(problems, schemes, strict=True)
    ]


def _on_shared_paths(
    job: Job, settings: MonteCarlo, problems: Sequence[Problem], devices: Dispatcher
) -> dict[int, Outcome]:
    """Prices what it can on one set of returns, which serve any spot unless they depend on it."""
    members = {
        index: Member(problem, range(len(problem.assets)), job.aim)
        for index, problem in enumerate(problems)
        if not (is_certain(problem) or job.method.objection(problem))
        and not (problem.dividends or isinstance(problem.assets[0], Local))
        and shared.can_share(problem, settings)
    }
    if len(members) < 2:
        return {}
    middle = [*members.values()][len(members) // 2].problem
    if shared.is_sooner_alone(middle, settings):
        return {}
    shares = shared.solve(middle, [*members.values()], settings, devices) or ()
    return dict(zip(members, shares, strict=False))
