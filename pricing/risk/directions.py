"""The shifts for a derivative: steps scaled to the problem, on the side where there is room."""

from __future__ import annotations

import math
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from typing import TypeAlias

import numpy as np

from pathprice.pricing.instruments.option import OnSpots
from pathprice.pricing.methods.common.limiting import is_certain
from pathprice.pricing.methods.solver import Job
from pathprice.pricing.payoff.contracts import Average, BondClaim, ContinuousBarrier, Occupation
from pathprice.pricing.processes.dynamics import Lognormal, Normal
from pathprice.pricing.processes.levy import Levy
from pathprice.pricing.processes.short_rate import ShortRate
from pathprice.pricing.processes.smile import Local
from pathprice.pricing.requests.numbers import at
from pathprice.pricing.requests.problem import Problem
from pathprice.pricing.requests.resolution import clock_of, resolve
from pathprice.pricing.requests.shifts import RATE, TIME, Factor
from pathprice.pricing.risk import scales
from pathprice.pricing.risk.usual_moves import CORRELATION, field_of, nature_of, parameter_move
from pathprice.pricing.schema.errors import Location, RequestError

Key: TypeAlias = tuple[tuple[Factor, float], ...]
"""A shift that can be hashed."""


class NoRoomError(Exception):
    """The request would not be valid with this factor moved either way."""


@dataclass(frozen=True, slots=True)
class Direction:
    step: Key
    central: bool
    """Whether there is room for the step the other way too."""
    rough: bool

    @property
    def length(self) -> float:
        return self.step[0][1]

    def shifts(self, nodes: Iterable[float]) -> list[Key]:
        return [tuple((f, node * size) for f, size in self.step if node) for node in nodes]

    def joined(self, other: Direction) -> Direction:
        central, rough = self.central and other.central, self.rough or other.rough
        return Direction(self.step + other.step, central, rough)


class Directions:
    def __init__(self, job: Job) -> None:
        self.job, self.problem = job, job.problem
        self.known: dict[Factor, Direction] = {}

    def along(self, factor: Factor) -> Direction:
        if factor not in self.known:
            self.known[factor] = self._line(factor)
        return self.known[factor]

    @cached_property
    def rough(self) -> bool:
        """Tells whether the price may have a kink in it that is at no known place."""
        problem = self.problem
        if self.job.certain or scales.may_turn_today(problem):
            return True
        first = scales.first_event(problem)
        return any(
            isinstance(asset, Local)
            or not scales.deviation(asset, first)
            or scales.sharpness(asset, first) >= scales.SHARPEST
            for asset in problem.assets
        )

    def _line(self, factor: Factor) -> Direction:
        size, down, up = self._wanted(factor)

        def fits(step: float) -> bool:
            return -down < step < up and self._is_priced(factor, step)

        # A one-sided stencil magnifies errors ten times more, so a shorter central one is better.
        for shorter in (1, 2, 4, 16, 64)[: 5 if factor.path else 3]:
            if fits(size / shorter) and fits(-size / shorter):
                return Direction(((factor, size / shorter),), True, self.rough)
        for halvings in range(40):
            for step in (size / 2**halvings, -size / 2**halvings):
                if fits(step):
                    return Direction(((factor, step),), False, self.rough)
        name = ".".join(map(str, factor.path)) or factor.name
        raise NoRoomError(f"the request is not valid with any other {name}")

    def _is_priced(self, factor: Factor, step: float) -> bool:
        try:
            problem = resolve(self.job.request, {factor: step})
        except RequestError:
            return False
        return self.job.certain or is_certain(problem) or not self.job.method.objection(problem)

    def _wanted(self, factor: Factor) -> tuple[float, float, float]:
        """Gives the step that is wanted, and the room for it down and up."""
        problem, asset = self.problem, self.problem.assets[factor.asset]
        expiry = problem.contract.expiry or 1.0
        if factor.name == "number":
            return self._for_a_number(factor.path), math.inf, math.inf
        if factor.name == "spot":
            return self._for_a_spot(factor.asset)
        if factor == TIME:
            first, contract = scales.first_event(problem), problem.contract
            if isinstance(contract, Average) and contract.times is None:  # no past to go back to
                return first / 4 or scales.STILL, 0.0, math.inf
            # Going back lengthens the wait for the first date, and so crosses none.
            scale = min(scales.time_scale(problem), 4.0) or scales.STILL
            return (scale / 4, math.inf, first) if first > scale / 2 else (scale / 2, math.inf, 0.0)
        if factor.name == "correlation":
            least = np.linalg.eigvalsh(getattr(problem.dynamics, "correlation", np.eye(1)))[0]
            return min(max(least / 3, 1e-3), 0.2), math.inf, math.inf
        if factor.name == "volatility":
            size = scales.deviation(asset, expiry) / math.sqrt(expiry)
            size = asset.sigma if isinstance(asset, ShortRate) else size
            unit = problem.scale if isinstance(asset, Normal) else 1.0
            return size / 5 or scales.STILL * unit, math.inf, math.inf
        if isinstance(asset, ShortRate):
            return self._for_a_short_rate(asset, parallel=True), math.inf, math.inf
        moves = [_log_deviation(problem, a) / scales.sharpness(a, expiry) for a in problem.assets]
        size = min(min(filter(None, moves), default=scales.STILL), 0.5) / expiry / 3
        if scales.has_early_exercise(problem):  # the premium begins where a rate passes 0
            rate, carry = problem.rate.total(expiry) / expiry, asset.carry.total(expiry) / expiry
            near = min(filter(None, (abs(rate), abs(rate - carry))), default=size)
            size = min(size, max(near / 2, size / 30))
        return min(size, 0.1), math.inf, math.inf

    def _for_a_number(self, path: Location) -> float:
        request, nature = self.job.request, nature_of(path)
        value, name = at(request, path), field_of(path)
        if name == "amount":
            size = self._for_a_spot(at(request, path[:-1]).asset or 0)[0] / 2
            return min(size, value) or size / 4
        if nature == "correlation":
            is_of_assets = path == ("model", "correlation")
            return self._wanted(Factor("correlation"))[0] / 2 if is_of_assets else CORRELATION / 2
        if nature == "parameter":
            return parameter_move(path, value)
        size = self._wanted(RATE)[0] if nature == "rate" else value / 5 or scales.STILL
        if name not in ("zero_rates", "implied", "implied_vols"):
            return size
        # One point's move is a far larger one of the forward rates or variances beside it.
        is_surface = name == "implied_vols"
        loc, index = path[: -2 - is_surface], int(path[-1 - is_surface])
        times = np.array(clock_of(request).ascending(at(request, loc).times, loc))
        gap = np.diff(times, prepend=0.0)[index : index + 2].min()
        return float(size * min(gap / times[index], 1.0) / (16 if is_surface else 1))

    def _for_a_spot(self, index: int) -> tuple[float, float, float]:
        problem, request, asset = self.problem, self.job.request, self.problem.assets[index]
        if isinstance(asset, ShortRate) or not isinstance(request.instrument, OnSpots):
            return self._for_a_short_rate(asset, parallel=False), math.inf, math.inf
        scale, spot = scales.spot_scale(problem, index), asset.spot
        if isinstance(asset, Normal):
            growth = math.exp(asset.carry.total(problem.contract.expiry))
            return scale / growth / 2 or scales.STILL * problem.scale, math.inf, math.inf
        edges = request.instrument.edges(clock_of(request), request.market.spots, index)
        down = min((spot - edge for edge in edges if edge < spot), default=spot)
        up = min((edge - spot for edge in edges if edge >= spot), default=math.inf)
        size = spot * min(scale or scales.STILL, 0.5) / 2
        if isinstance(problem.contract, ContinuousBarrier | Occupation):
            size = min(size, spot * _layer(problem, asset) + min(down, up) / 4)
        return size, down, up

    def _for_a_short_rate(self, rate: ShortRate, *, parallel: bool) -> float:
        claim = self.problem.contract
        maturity = claim.maturity if isinstance(claim, BondClaim) else claim.expiry
        size = 0.5 / max(maturity if parallel else rate.memory(maturity), 1.0)
        if claim.product != "zero_bond":
            size = min(size, scales.spot_scale(self.problem, 0) or scales.STILL)
        return size / 2


def _log_deviation(problem: Problem, asset: Lognormal | Normal) -> float:
    expiry = problem.contract.expiry
    unit = abs(asset.forward(expiry)) if isinstance(asset, Normal) else 1.0
    return scales.deviation(asset, expiry) / unit if unit else 0.0


def _layer(problem: Problem, asset: Lognormal | Levy) -> float:
    """Gives the thickness of the layer along a level, in the log price; 0 without diffusion."""
    contract, expiry = problem.contract, problem.contract.expiry
    variance = asset.variance.total(expiry) if hasattr(asset, "variance") else None
    variance = scales.deviation(asset, expiry) ** 2 / 16 if variance is None else variance
    layer = variance / (asset.carry.largest_total(expiry) + abs(asset.drift(expiry)) + 1e-300) / 2
    if isinstance(contract, Occupation):
        layer = min(layer, math.sqrt(variance / (contract.rate * expiry)) / 2)
    return max(layer, 1e-6)
