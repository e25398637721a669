"""Outcomes and faults as the caller sees them."""

from __future__ import annotations

import logging
import math
from collections.abc import Mapping
from typing import Any

from pathprice.pricing.methods.common.outcome import CONFIDENCE, Outcome
from pathprice.pricing.methods.solver import Job
from pathprice.pricing.requests.units import unit_warnings
from pathprice.pricing.schema.errors import RequestError, refusal
from pathprice.pricing.schema.result import (
    Device,
    ErrorEstimate,
    Failure,
    Fault,
    PriceResult,
    Timing,
)
from pathprice.service.scheduling.call import BusyError

CLOSED_FORM = Device(type="cpu", name="numpy", reason="small job: a closed form")
NOT_STARTED = Device(
    type="cpu", name="numpy", reason="no work was done: these are no-arbitrage bounds"
)
INTERNAL_FAULT = Fault(
    loc=(), msg="pathprice failed on this request; its log has the cause", type="internal_error"
)

log = logging.getLogger("pathprice")


def price_result(
    job: Job, outcome: Outcome, fields: dict[str, Any], times: Timing, notices: list[str]
) -> PriceResult:
    """Builds the result that the caller sees. `notices` are the router's warnings."""
    check_finite(outcome.price, outcome.error)
    warnings = [*unit_warnings(job.request.market, job.request.model), *outcome.warnings, *notices]
    met = bool(outcome.error <= job.tolerance)
    if job.certain and job.request.device == "gpu":
        warnings.append("the GPU was not used, as there was nothing to compute")
    if not met:
        warnings.append(missed(job.tolerance, outcome.shortfall))
    return PriceResult(
        id=job.request.id,
        price=outcome.price + 0.0,  # never -0.0
        error=ErrorEstimate(
            estimate=outcome.error,
            kind=outcome.kind,
            tolerance=job.tolerance,
            tolerance_met=met,
            confidence=CONFIDENCE if outcome.kind == "statistical" else None,
            standard_error=outcome.standard_error,
        ),
        method=outcome.settings,
        device=outcome.device or (CLOSED_FORM if job.closed_form else NOT_STARTED),
        timing=times,
        warnings=warnings,
        amplification_factor=outcome.amplification_factor,
        **fields,
    )


def check_finite(price: float, error: float) -> None:
    if not math.isfinite(price + error):
        raise refusal(("instrument",), "its price overflows; give amounts in larger units")


def missed(tolerance: float, why: str) -> str:
    return f"the tolerance {tolerance:.3g} was not met: {why}"


def failure(item: Any, error: Exception) -> Failure:
    """Turns an exception into one item's refusal. A fault of the whole call is raised again."""
    if isinstance(error, BusyError):
        raise error
    given = item.get("id") if isinstance(item, Mapping) else getattr(item, "id", None)
    name = given[:1024] if isinstance(given, str) else None
    if not isinstance(error, RequestError):
        log.error("an item failed", exc_info=error)
        return Failure(id=name, detail=[INTERNAL_FAULT])
    return Failure(id=name, detail=error.detail)


def not_reached() -> RequestError:
    message = "of the whole call ran out before this item was done; raise it, or send fewer"
    return refusal(("time_limit",), message, kind="time_limit")
