"""From a request to its result: what the HTTP routes and the Python functions share."""

from __future__ import annotations

import logging
import math
import time
from collections.abc import Mapping, Sequence
from typing import Any

from pricing.backend import Deadline
from pricing.errors import RequestError, refusal
from pricing.outcome import CONFIDENCE
from pricing.schema.request import PriceRequest
from pricing.schema.result import Device, ErrorEstimate, Failure, Fault, PriceResult, Timing
from pricing.schema.validation import validate
from pricing.solver import Job
from service.hardware import Hardware
from service.router import Router
from service.settings import Settings

CLOSED_FORM = Device(type="cpu", name="numpy", reason="small job: a closed form")
NOT_STARTED = Device(
    type="cpu", name="numpy", reason="no work was done: these are no-arbitrage bounds"
)
INTERNAL_FAULT = Fault(
    loc=(), msg="pathprice failed on this request; its log has the cause", type="internal_error"
)

log = logging.getLogger("pathprice")


class Pricer:
    def __init__(self, settings: Settings) -> None:
        self.settings, self.hardware = settings, Hardware(settings.threads)

    def price(self, request: Any) -> PriceResult:
        arrived = time.perf_counter()
        return self.run(Job.of(validate(request)), arrived)

    def run(self, job: Job, arrived: float, queued: float = 0.0) -> PriceResult:
        """The time limit counts from `arrived`; `queued` seconds of it were spent waiting."""
        request, started = job.request, time.perf_counter()
        deadline = Deadline(arrived + request.time_limit)
        router = Router(self.hardware, self.settings, request.device, deadline)
        outcome, tolerance = job.solve(router)
        if not (math.isfinite(outcome.price) and math.isfinite(outcome.error)):
            raise refusal(("instrument",), "its price overflows; give amounts in larger units")

        warnings, met = list(outcome.warnings), bool(outcome.error <= tolerance)
        if router.gpu_fault:
            warnings.append(f"{router.gpu_fault}, so the work went on on the CPU")
        if request.device == "gpu" and job.certain:
            warnings.append("the GPU was not used, as there was nothing to compute")
        if not met:
            warnings.append(f"the tolerance {tolerance:.3g} was not met: {outcome.shortfall}")
        finished = time.perf_counter()
        return PriceResult(
            id=request.id,
            price=outcome.price + 0.0,  # never -0.0
            error=ErrorEstimate(
                estimate=outcome.error,
                kind=outcome.kind,
                tolerance=tolerance,
                tolerance_met=met,
                confidence=CONFIDENCE if outcome.kind == "statistical" else None,
                standard_error=outcome.standard_error,
            ),
            method=outcome.settings,
            device=outcome.device or (CLOSED_FORM if job.closed_form else NOT_STARTED),
            timing=timing(
                queued + router.waited, finished - started - router.waited, finished - arrived
            ),
            warnings=warnings,
        )

    def price_batch(self, requests: Sequence[Any]) -> list[PriceResult | Failure]:
        if len(requests) > self.settings.max_batch:
            raise refusal(
                ("requests",),
                f"has {len(requests)} items, and the limit is {self.settings.max_batch}; split it",
                kind="too_long",
                status=413,
            )
        return [self._item(request) for request in requests]

    def _item(self, request: Any) -> PriceResult | Failure:
        try:
            return self.price(request)
        except RequestError as error:
            detail = error.detail
        except Exception:  # one item must not take the others with it
            log.exception("an item of a batch failed")
            detail = [INTERNAL_FAULT]
        return Failure(id=_id_of(request), detail=detail)


def timing(queue: float, compute: float, total: float) -> Timing:
    """From seconds, to the microsecond."""
    return Timing(
        queue_ms=round(1e3 * queue, 3),
        compute_ms=round(1e3 * compute, 3),
        total_ms=round(1e3 * total, 3),
    )


def _id_of(request: Any) -> str | None:
    if isinstance(request, PriceRequest):
        return request.id
    given = request.get("id") if isinstance(request, Mapping) else None
    return given if isinstance(given, str) else None
