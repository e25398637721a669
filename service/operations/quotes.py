"""The calls that start from market quotes."""

from __future__ import annotations

from collections.abc import Iterable, Mapping, Sequence, Sized
from typing import Any

from pathprice.pricing.calibration import fit as calibration
from pathprice.pricing.calibration import smile_density
from pathprice.pricing.calibration.implied import Inquiry, by_any_method, quickly
from pathprice.pricing.calibration.surface import engine as surfaces
from pathprice.pricing.methods.common.outcome import Estimate
from pathprice.pricing.methods.solver import Job
from pathprice.pricing.requests.quotes import (
    CalibrationRequest,
    CalibrationResult,
    DensityRequest,
    DensityResult,
    VolatilityBatch,
    VolatilityRequest,
    VolatilityResult,
    VolatilityResults,
)
from pathprice.pricing.requests.surfaces import SurfaceRequest, SurfaceResult
from pathprice.pricing.requests.units import unit_warnings
from pathprice.pricing.requests.validation import validate_as
from pathprice.pricing.schema.errors import RequestError, refusal
from pathprice.pricing.schema.limits import MAX_CHAIN_QUOTES
from pathprice.pricing.schema.result import ErrorEstimate, Failure, Timing
from pathprice.service.devices.router import Router
from pathprice.service.operations.pricer import Pricer
from pathprice.service.operations.results import failure, missed, not_reached
from pathprice.service.scheduling.call import Call

SEARCHED_TOGETHER = 128
LOOSELY = "the price, or the time limit, fixes the volatility no closer"


def implied_volatility(pricer: Pricer, request: Any, call: Call) -> VolatilityResult:
    inquiry = Inquiry.of(validate_as(VolatilityRequest, request))
    router = pricer.router(call, call.deadline(inquiry.request.time_limit))
    quick = quickly({0: inquiry}, router)
    (found,) = quick.values() or by_any_method([(inquiry, inquiry.job())], router)
    if isinstance(found, RequestError):
        raise found
    return _result(inquiry, found, call.timing())


def implied_volatilities(pricer: Pricer, request: Any, call: Call) -> VolatilityResults:
    batch = validate_as(VolatilityBatch, request)
    pricer.check_size(batch.requests, "requests")
    whole, shared = call.deadline(batch.time_limit), {"market": batch.market, "model": batch.model}
    shared = {name: value for name, value in shared.items() if value}
    results: dict[int, VolatilityResult | Failure] = {}
    inquiries: dict[int, Inquiry] = {}
    for index, item in enumerate(batch.requests):
        try:
            call.pace(whole)
            if whole.remaining() < 0:
                raise not_reached()
            filled = shared | dict(item) if isinstance(item, Mapping) else item
            inquiries[index] = Inquiry.of(validate_as(VolatilityRequest, filled))
        except Exception as error:
            results[index] = failure(item, error)

    def router_for(some: Iterable[int]) -> Router:
        limit = min((inquiries[index].request.time_limit for index in some), default=0.0)
        return pricer.router(
            call, call.deadline(min(call.timing().total_ms / 1e3 + limit, batch.time_limit))
        )

    quick, times, jobs = quickly(inquiries, router_for(inquiries)), call.timing(), {}
    for index, inquiry in inquiries.items():
        try:
            if index in quick:
                results[index] = _result(inquiry, quick[index], times)
            else:
                jobs[index] = inquiry.job()
        except Exception as error:
            results[index] = failure(inquiry.request, error)
    for some in _lots(jobs):
        answers = by_any_method([(inquiries[i], jobs[i]) for i in some], router_for(some))
        for index, found in zip(some, answers, strict=True):
            results[index] = (
                failure(inquiries[index].request, found)
                if isinstance(found, RequestError)
                else _result(inquiries[index], found, call.timing())
            )
    ordered = [results[index] for index in range(len(results))]
    return VolatilityResults.model_construct(results=ordered, timing=call.timing())


def calibrate(pricer: Pricer, request: Any, call: Call) -> CalibrationResult:
    valid = validate_as(CalibrationRequest, request)
    found = calibration.calibrate(valid, pricer.router(call, call.deadline(valid.time_limit)))
    found.warnings.extend(unit_warnings(valid.market, quotes=valid.quotes))
    return CalibrationResult(id=valid.id, timing=call.timing(), **found._asdict())


def risk_neutral_density(pricer: Pricer, request: Any, call: Call) -> DensityResult:
    valid = validate_as(DensityRequest, request)
    router = pricer.router(call, call.deadline(valid.time_limit))
    found, warnings = smile_density.density(valid, router)
    warnings += unit_warnings(valid.market, valid.prior, valid.quotes)
    return DensityResult(id=valid.id, timing=call.timing(), warnings=warnings, **found._asdict())


def surface(pricer: Pricer, request: Any, call: Call) -> SurfaceResult:
    quotes = request.get("quotes") if isinstance(request, Mapping) else None
    if isinstance(quotes, Sized) and len(quotes) > MAX_CHAIN_QUOTES:
        message = f"has {len(quotes):,} items, and the limit is {MAX_CHAIN_QUOTES:,}; thin them"
        raise refusal(("quotes",), message, kind="too_long", status=413)
    valid = validate_as(SurfaceRequest, request)
    found = surfaces.fit_surface(valid, pricer.router(call, call.deadline(valid.time_limit)))
    warnings = [*unit_warnings(valid.market, quotes=valid.quotes[:100]), *found.warnings]
    fields = found._asdict() | {"id": valid.id, "warnings": warnings, "timing": call.timing()}
    return SurfaceResult.model_validate(fields)


def _lots(jobs: dict[int, Job]) -> list[Sequence[int]]:
    """Puts the searches that share their work first.

    The rest go one at a time, so that a batch that runs short has finished some of them.
    """
    shared = [index for index, job in jobs.items() if job.batch_key is not None]
    lots = [shared[at : at + SEARCHED_TOGETHER] for at in range(0, len(shared), SEARCHED_TOGETHER)]
    alone = [index for index, job in jobs.items() if job.batch_key is None]
    alone.sort(key=lambda index: jobs[index].problem.contract.expiry)
    return [*lots, *([index] for index in alone)]


def _result(inquiry: Inquiry, found: Estimate, times: Timing) -> VolatilityResult:
    met, warnings = found.error <= inquiry.tolerance, unit_warnings(inquiry.request.market)
    return VolatilityResult(
        id=inquiry.request.id,
        volatility=found.value,
        error=ErrorEstimate(
            estimate=found.error,
            kind="rounding" if inquiry.quote else "discretization",
            tolerance=inquiry.tolerance,
            tolerance_met=met,
        ),
        timing=times,
        warnings=warnings if met else [*warnings, missed(inquiry.tolerance, LOOSELY)],
    )
