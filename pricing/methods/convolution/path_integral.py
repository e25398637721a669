"""`path_integral`: the convolution scheme on one asset, or on a short rate."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pathprice.pricing.compute.dispatch import Dispatcher
from pathprice.pricing.methods.common.outcome import Outcome
from pathprice.pricing.methods.common.schemes import Scheme
from pathprice.pricing.methods.common.sensitivities import Needs, Sweeps
from pathprice.pricing.methods.common.side_by_side import SideBySide
from pathprice.pricing.methods.common.stack import why_not_finite
from pathprice.pricing.methods.convolution import barriers, extrapolation, scheme
from pathprice.pricing.methods.convolution.average import AverageClaim
from pathprice.pricing.methods.convolution.continuous import continuous_claims
from pathprice.pricing.methods.convolution.dates import dated_claims, waits_for_dividends
from pathprice.pricing.methods.convolution.limits import limit_of
from pathprice.pricing.methods.convolution.line import LEAST_CELLS
from pathprice.pricing.methods.convolution.lookback import ExtremeClaim
from pathprice.pricing.methods.convolution.note import note_claims
from pathprice.pricing.methods.convolution.program import ProgramClaim
from pathprice.pricing.methods.convolution.sweeps import claim_sweeps
from pathprice.pricing.payoff.contracts import (
    American,
    Average,
    BasketOption,
    Bermudan,
    ContinuousBarrier,
    DiscreteBarrier,
    European,
    Extreme,
)
from pathprice.pricing.payoff.note import Note
from pathprice.pricing.payoff.program import Program
from pathprice.pricing.processes.dynamics import Asset, Lognormal, Normal
from pathprice.pricing.processes.jumps import ExponentialJumps
from pathprice.pricing.processes.levy import Levy
from pathprice.pricing.requests.problem import Problem
from pathprice.pricing.schema.limits import MAX_LINE_NODES
from pathprice.pricing.schema.methods import PathIntegral

MAX_STEPS = 100_000


def why_unsupported(problem: Problem) -> str | None:
    reduced = problem.on_one_asset()
    if reduced is None:
        return "among baskets only a geometric one is a single asset"
    if len(reduced.assets) > 1:
        return "it takes one asset"
    if isinstance(problem.contract, Program) and (reason := why_not_finite(problem)):
        return reason
    if problem.dividends and not _is_dated(problem):
        return "with cash dividends it prices only what changes on dates"
    if limit := limit_of(reduced):
        return limit.why_unsupported()
    parts = claims(reduced, steps=1)
    # The first levels must fit within the limit on nodes.
    features = max(claim.features(scheme.STEP_REACH) * (8 if claim.sharp else 2) for claim in parts)
    if LEAST_CELLS * features > MAX_LINE_NODES or parts[0].steps > MAX_STEPS:
        return (
            "no grid resolves it: two dates nearly coincide, or there is nearly no diffusion "
            "for a time"
        )
    return None


def defers(problem: Problem, tolerance: float | None) -> str | None:
    """Names `finite_difference` for Americans, and for continuous barriers with jumps.

    Here they would take ever more dates. Under Kou's jumps that is still the sharper way.
    Names `monte_carlo` if the tolerance is loose, and a daily script's domain must reach down to
    where jumps and dividends wipe the price out.
    """
    contract, is_loose = problem.contract, (tolerance or 0.0) >= 2e-4 * problem.scale
    if is_loose and problem.dividends and isinstance(problem.dynamics, Levy):
        is_daily = isinstance(contract, Program) and len(contract.times) >= 100
        if is_daily and not getattr(contract, "has_choices", False):
            return "monte_carlo"
    barred = isinstance(problem.contract, ContinuousBarrier) and isinstance(problem.dynamics, Levy)
    early = isinstance(problem.contract, American) and not waits_for_dividends(problem)
    is_kou = isinstance(getattr(problem.dynamics, "jumps", None), ExponentialJumps)
    return "finite_difference" if (barred or early) and not is_kou else None


def reads(problem: Problem) -> bool:
    sees_today = isinstance(problem.contract, Program) and problem.contract.sees_today
    return _is_dated(problem) and not (isinstance(problem.dynamics, Normal) or sees_today)


def _is_dated(problem: Problem) -> bool:
    dated = isinstance(problem.contract, European | Bermudan | DiscreteBarrier | Note | Program)
    return dated or waits_for_dividends(problem)


def schemes(problem: Problem, tolerance: float, seconds: float) -> list[Scheme]:
    problem = problem.on_one_asset() or problem
    if limit := limit_of(problem):
        return [extrapolation.scheme_of(limit, PathIntegral(), tolerance)]
    return scheme.schemes(claims(problem, 1), problem, "path_integral", tolerance, seconds)


def sweeps(problem: Problem, needs: Needs) -> Sweeps | None:
    if len(problem.assets) > 1 or isinstance(problem.contract, BasketOption) or limit_of(problem):
        return None
    return claim_sweeps(claims(problem, 1), problem, "path_integral", needs)


def _solve(
    problem: Problem, settings: PathIntegral, tolerance: float, devices: Dispatcher
) -> Outcome:
    problem = problem.on_one_asset() or problem
    if limit := limit_of(problem):
        return extrapolation.solve(limit, problem, settings, tolerance, devices)
    return scheme.solve(claims(problem, settings.steps or 1), problem, settings, tolerance, devices)


def claims(problem: Problem, steps: int) -> list[scheme.Claim]:
    """Gives the claims of a contract that needs no limit in time."""
    contract, asset = problem.contract, problem.dynamics
    match contract, asset:
        case Program(), _:
            return [ProgramClaim(problem)]
        case Note(), _:
            return [*note_claims(problem, contract)]
        case Average(times=np.ndarray() as times), Asset():
            weights = np.append(0.0, np.full(len(times), contract.future_weight / len(times)))
            return [AverageClaim(problem, contract, asset, times, weights)]
        case Extreme(times=np.ndarray() as times), Asset():
            return [ExtremeClaim(problem, contract, asset, times)]
        case ContinuousBarrier(), Lognormal():
            vanilla = replace(problem, contract=European(contract.payoff, contract.expiry))
            return [
                *continuous_claims(problem, asset, contract, steps),
                *(dated_claims(vanilla, steps) if contract.knock_in else ()),
            ]
    return [*dated_claims(problem, steps)]


SINC = SideBySide(
    "sinc",
    "dated barriers and touches under Black-Scholes, with fixed levels and nearly even dates",
    barriers.key,
    barriers.barriers_of,
    _solve,
)
