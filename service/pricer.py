"""From a request to its result: what the HTTP routes and the Python functions share."""

from __future__ import annotations

import logging
import math
import time
from collections import defaultdict
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

from pricing.backend import Deadline
from pricing.errors import RequestError, refusal
from pricing.outcome import CONFIDENCE, Outcome
from pricing.refinement import OUT_OF_TIME
from pricing.schema.request import PriceRequest
from pricing.schema.result import Device, ErrorEstimate, Failure, Fault, PriceResult, Timing
from pricing.schema.validation import validate
from pricing.solver import LARGEST_FAMILY, Job
from pricing.valuation import value
from service.hardware import Hardware
from service.router import Router, unavailable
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
        return self.run([self.prepare(request)], arrived)[0]

    def prepare(self, request: Any) -> Job:
        valid = validate(request)
        if valid.device == "gpu" and not self.hardware.gpu:
            raise unavailable(f"this node has no usable GPU: {self.hardware.why_no_gpu}")
        return Job.of(valid)

    def run(self, jobs: Sequence[Job], arrived: float, queued: float = 0.0) -> list[PriceResult]:
        """One job, or several of one kin, which then share their timing.

        The time limit counts from `arrived`; `queued` seconds of it were spent waiting.
        """
        request, started = jobs[0].request, time.perf_counter()
        deadline = Deadline(arrived + request.time_limit)
        router = Router(self.hardware, self.settings, request.device, deadline)
        outcomes = value(jobs, router)
        finished = time.perf_counter()
        times = timing(
            queued + router.waited, finished - started - router.waited, finished - arrived
        )
        return [
            _result(job, *found, times, router.gpu_fault)
            for job, found in zip(jobs, outcomes, strict=True)
        ]

    def price_batch(self, requests: Sequence[Any]) -> list[PriceResult | Failure]:
        if len(requests) > self.settings.max_batch:
            raise refusal(
                ("requests",),
                f"has {len(requests)} items, and the limit is {self.settings.max_batch}; split it",
                kind="too_long",
                status=413,
            )
        results: dict[int, PriceResult | Failure] = {}
        families: dict[Hashable, dict[int, Job]] = defaultdict(dict)
        for index, request in enumerate(requests):
            try:
                job = self.prepare(request)
                kin = job.kin
            except Exception as error:
                results[index] = _failure(request, error)
                continue
            if kin is None:
                results |= self._run_family({index: job})
                continue
            families[kin][index] = job
            if len(families[kin]) == LARGEST_FAMILY:
                results |= self._run_family(families.pop(kin))
        for family in families.values():
            results |= self._run_family(family)
        return [results[index] for index in range(len(requests))]

    def _run_family(self, jobs: dict[int, Job]) -> dict[int, PriceResult | Failure]:
        """One item must take neither the others' time nor, by failing, their results."""
        results: dict[int, PriceResult | Failure] = {}
        try:
            priced = dict(zip(jobs, self.run([*jobs.values()], time.perf_counter()), strict=True))
        except Exception as error:
            if len(jobs) == 1:
                return {index: _failure(job.request, error) for index, job in jobs.items()}
            again = list(jobs)
        else:
            results |= priced
            missed = [index for index, result in priced.items() if not result.error.tolerance_met]
            again = [i for i in missed[1:] if OUT_OF_TIME in priced[i].warnings[-1]]
        for index in again:
            results |= self._run_family({index: jobs[index]})
        return results


def _result(
    job: Job, outcome: Outcome, fields: dict[str, Any], times: Timing, gpu_fault: str | None
) -> PriceResult:
    if not (math.isfinite(outcome.price) and math.isfinite(outcome.error)):
        raise refusal(("instrument",), "its price overflows; give amounts in larger units")
    warnings, met = list(outcome.warnings), bool(outcome.error <= job.tolerance)
    if gpu_fault:
        warnings.append(f"{gpu_fault}, so the work went on on the CPU")
    if job.request.device == "gpu" and job.certain:
        warnings.append("the GPU was not used, as there was nothing to compute")
    if not met:
        warnings.append(f"the tolerance {job.tolerance:.3g} was not met: {outcome.shortfall}")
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


def _failure(request: Any, error: Exception) -> Failure:
    if isinstance(error, RequestError):
        return Failure(id=_id_of(request), detail=error.detail)
    log.error("an item of a batch failed", exc_info=error)
    return Failure(id=_id_of(request), detail=[INTERNAL_FAULT])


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
