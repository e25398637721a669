"""The calls that start from market quotes."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from pathprice.pricing.calibration import density
from pathprice.pricing.calibration import fit as calibration
from pathprice.pricing.calibration.implied import Inquiry, implied
from pathprice.pricing.methods.common.outcome import Estimate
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
from pathprice.pricing.requests.units import unit_warnings
from pathprice.pricing.requests.validation import validate_as
from pathprice.pricing.schema.errors import RequestError
from pathprice.pricing.schema.result import ErrorEstimate, Failure, Timing
from pathprice.service.operations.pricer import Pricer
from pathprice.service.operations.results import failure, missed, not_reached
from pathprice.service.scheduling.call import Call

SEARCHED_TOGETHER = 128
LOOSELY = "the price, or the time limit, fixes the volatility no closer"


def implied_volatility(pricer: Pricer, request: Any, call: Call) -> VolatilityResult:
    inquiry = Inquiry.of(validate_as(VolatilityRequest, request))
    (found,) = implied([inquiry], pricer.router(call, call.deadline(inquiry.request.time_limit)))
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
    for some in _lots(inquiries):
        asked = [inquiries[index] for index in some]
        limit = call.timing().total_ms / 1e3 + min(x.request.time_limit for x in asked)
        answers = implied(asked, pricer.router(call, call.deadline(min(limit, batch.time_limit))))
        times = call.timing()
        for index, x, found in zip(some, asked, answers, strict=True):
            results[index] = (
                failure(x.request, found)
                if isinstance(found, RequestError)
                else _result(x, found, times)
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
    found = density.density(valid, call.deadline(valid.time_limit))
    warnings = unit_warnings(valid.market, valid.prior, valid.quotes)
    return DensityResult(id=valid.id, timing=call.timing(), warnings=warnings, **found._asdict())


def _lots(inquiries: dict[int, Inquiry]) -> list[Sequence[int]]:
    """Puts the quickest first: the closed forms, the searches that share their work, and the rest.

    Those go one at a time, so that a batch that runs short has finished some of them.
    """
    closed = [index for index, inquiry in inquiries.items() if not inquiry.job]
    jobs = {index: inquiry.job for index, inquiry in inquiries.items() if inquiry.job}
    shared = [index for index, job in jobs.items() if job.batch_key is not None]
    lots = [shared[at : at + SEARCHED_TOGETHER] for at in range(0, len(shared), SEARCHED_TOGETHER)]
    alone = [index for index, job in jobs.items() if job.batch_key is None]
    alone.sort(key=lambda index: jobs[index].problem.contract.expiry)
    return [*filter(None, [closed, *lots]), *([index] for index in alone)]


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
