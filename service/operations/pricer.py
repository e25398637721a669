"""From requests to prices: what the HTTP routes and the Python functions share."""

from __future__ import annotations

import time
from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence, Sized
from functools import partial
from typing import Any, NamedTuple

from pathprice.pricing.compute.deadline import Deadline, OutOfTime
from pathprice.pricing.compute.dispatch import Work
from pathprice.pricing.methods.common.outcome import Shortfall
from pathprice.pricing.methods.solver import Job
from pathprice.pricing.pipeline import valuation
from pathprice.pricing.requests.books import BatchRequest
from pathprice.pricing.requests.request import PriceRequest
from pathprice.pricing.requests.validation import validate, validate_as
from pathprice.pricing.schema.errors import refusal
from pathprice.pricing.schema.result import BatchResult, Failure, PriceResult
from pathprice.service.devices.cluster import Cluster, ClusterError
from pathprice.service.devices.hardware import Hardware
from pathprice.service.devices.router import Router, unavailable
from pathprice.service.operations import plain
from pathprice.service.operations.results import failure, not_reached, price_result
from pathprice.service.scheduling.call import Call
from pathprice.service.settings import Settings

LOTS_A_WORKER, LARGEST_LOT = 8, 32  # a lot is the items of one task on a cluster

FIRST_TURN = 0.5  # of a batch's remaining time, the most that one item takes while others wait

Placed = Iterator[tuple[int, PriceResult | Failure]]


class Attempt(NamedTuple):
    result: PriceResult | Failure
    out_of_time: bool = False
    """More time would have given a better result."""


class Pricer:
    def __init__(self, settings: Settings) -> None:
        self.settings, self.hardware = settings, Hardware(settings)

    def router(self, call: Call, deadline: Deadline, device: str = "auto") -> Router:
        return Router(self.hardware, self.settings, device, deadline, call)

    def price(self, request: Any, call: Call | None = None) -> PriceResult:
        call, valid = call or Call(), validate(request)
        if result := plain.price_one(valid, call):
            return result
        call.pace(call.deadline(valid.time_limit))
        return self.price_job(self.prepare(valid), call)

    def price_if_quick(self, request: PriceRequest, call: Call) -> PriceResult | None:
        if result := plain.price_one(request, call):
            return result
        job = Job.if_closed_form(request)
        return self.price_job(job, call) if job else None

    def prepare(self, request: PriceRequest, *, among_many: bool = False) -> Job:
        if request.device == "gpu" and not self.hardware.gpu:
            raise unavailable(f"this node has no usable GPU: {self.hardware.why_no_gpu}")
        return Job.of(request, among_many=among_many)

    def price_job(self, job: Job, call: Call) -> PriceResult:
        router = self.router(call, call.deadline(job.request.time_limit), job.request.device)
        router.is_heard = True
        return self._run([job], router, call.arrived, 0.0)[0][0]

    def price_batch(self, request: Any, call: Call | None = None) -> BatchResult:
        call, batch = call or Call(), validate_as(BatchRequest, request)
        self.check_size(batch.requests, "requests")
        results: list[Any] = [None] * len(batch.requests)
        for index, result in self.each_of(batch, call):
            results[index] = result
            if call.listener:
                call.listener({"index": index, "result": result})
        return BatchResult.model_construct(results=results, timing=call.timing())

    def check_size(self, items: Sized, name: str) -> None:
        if len(items) > self.settings.max_batch:
            message = (
                f"has {len(items)} items, and the limit is {self.settings.max_batch}; split it"
            )
            raise refusal((name,), message, kind="too_long", status=413)

    def each_of(self, batch: BatchRequest, call: Call) -> Placed:
        """Gives each result with its place, as it is done.

        Closed forms go first, and then the items that share their work.
        """
        whole, alone = call.deadline(batch.time_limit), []
        groups: dict[Hashable, dict[int, Job]] = defaultdict(dict)
        for index, item in plain.sift(batch, call, whole, partial(self.router, call, whole)):
            if not isinstance(item, PriceRequest):
                yield index, item
                continue
            try:
                job = self.prepare(item, among_many=True)
                batch_key = job.batch_key
            except Exception as error:
                yield index, failure(item, error)
                continue
            if batch_key is not None:
                groups[batch_key][index] = job
                if len(groups[batch_key]) == job.largest_group:
                    yield from self._in_turn([groups.pop(batch_key)], call, whole)
            elif job.closed_form:
                yield from self._in_turn([{index: job}], call, whole)
            else:
                alone.append({index: job})
        rest = [*groups.values(), *alone]
        call.simulations = max(sum(job.is_simulated for own in rest for job in own.values()), 1)
        if self.hardware.cluster and sum(map(len, rest)) >= self.settings.cluster_batch:
            yield from self._on_cluster(self.hardware.cluster, rest, call, whole)
        else:
            yield from self._in_turn(rest, call, whole)

    def _on_cluster(
        self, cluster: Cluster, groups: list[dict[int, Job]], call: Call, whole: Deadline
    ) -> Placed:
        """Prices on the cluster.

        What it leaves undone, and what asks for this node's GPU, is priced here.
        """
        left = {index: job for group in groups for index, job in group.items()}
        size = min(max(len(left) // (LOTS_A_WORKER * max(cluster.workers, 1)), 1), LARGEST_LOT)
        lots: list[dict[int, PriceRequest]] = []
        for group in groups:
            if not lots or len(lots[-1]) >= size:
                lots.append({})
            lots[-1] |= {i: job.request for i, job in group.items() if job.request.device != "gpu"}
        notices = []
        try:
            with call.room(Work(None, 0, 0), whole, on_cpu=False):
                for index, result in cluster.price(filter(None, lots), whole):
                    del left[index]
                    yield index, result
        except OutOfTime:
            pass
        except ClusterError as error:
            self.hardware.fallbacks["cluster"] += 1
            notices.append(error.notice)
        undone = [{i: job for i, job in group.items() if i in left} for group in groups]
        for index, result in self._in_turn([*filter(None, undone)], call, whole):
            if isinstance(result, PriceResult):
                result.warnings.extend(notices)
            yield index, result

    def _in_turn(self, groups: list[dict[int, Job]], call: Call, whole: Deadline) -> Placed:
        """Prices one group after another, so that those that time allows are finished.

        None may take so much of the time that it starves the rest. An item that was stopped for
        that reason runs again at the end, if more time is then left than it had.
        """
        stopped: dict[int, tuple[Job, PriceResult, float]] = {}
        for place, group in enumerate(groups, 1):
            turn = whole.remaining() * (FIRST_TURN if place < len(groups) else 1.0)
            for index, (result, out_of_time) in self._run_group(group, call, whole, turn):
                job = group[index]
                if (
                    out_of_time
                    and isinstance(result, PriceResult)
                    and turn < job.request.time_limit
                ):
                    stopped[index] = job, result, turn
                else:
                    yield index, result
        for index, (job, best, turn) in stopped.items():
            if (left := whole.remaining()) > turn:
                ((_, (again, _)),) = self._run_group({index: job}, call, whole, left)
                if isinstance(again, PriceResult) and again.error.estimate <= best.error.estimate:
                    yield index, again
                    continue
            yield index, best

    def _run(
        self, jobs: Sequence[Job], router: Router, since: float, waited: float
    ) -> list[tuple[PriceResult, bool]]:
        """Prices jobs that share a batch key, and tells of each whether its time ran out."""
        outcomes = valuation.price(jobs, router)
        router.is_heard = False
        found = [valuation.completed(*pair, router) for pair in zip(jobs, outcomes, strict=True)]
        times, late = router.call.timing(since, waited), router.deadline.remaining() < 0
        return [
            (
                price_result(job, outcome, fields, times, router.notices),
                (outcome.error > job.tolerance and outcome.shortfall is Shortfall.OUT_OF_TIME)
                or (late and bool(job.request.greeks)),
            )
            for job, (outcome, fields) in zip(jobs, found, strict=True)
        ]

    def _run_group(
        self, jobs: dict[int, Job], call: Call, whole: Deadline, turn: float
    ) -> Iterator[tuple[int, Attempt]]:
        """Prices the jobs of one batch key together.

        If that fails or runs out of time, each is tried alone.
        """
        call.pace(whole)
        now, request = time.perf_counter(), next(iter(jobs.values())).request
        turn_ends = min(now + turn, whole.at)
        deadline = Deadline(min(now + request.time_limit, turn_ends), whole.stop)
        attempts: dict[int, Attempt] = {}
        try:
            if whole.remaining() < 0:
                raise not_reached()
            router = self.router(call, deadline, request.device)
            found = self._run([*jobs.values()], router, now, call.waited)
        except Exception as error:
            if len(jobs) == 1:
                yield next(iter(jobs)), Attempt(failure(request, error))
                return
            again = list(jobs)
        else:
            attempts = {index: Attempt(*pair) for index, pair in zip(jobs, found, strict=True)}
            again = [index for index, attempt in attempts.items() if attempt.out_of_time][1:]
            yield from (pair for pair in attempts.items() if pair[0] not in again)
        for index in again:
            if index in attempts and time.perf_counter() > turn_ends:
                yield index, attempts[index]
            else:
                left = turn_ends - time.perf_counter()
                yield from self._run_group({index: jobs[index]}, call, whole, left)
