"""Places each piece of a request's work on a device, and says why."""

from __future__ import annotations

import logging
import time
from collections.abc import Callable, Sequence
from concurrent.futures import Future
from dataclasses import dataclass
from functools import partial
from typing import TypeVar

from pathprice.gpu_engines.device import Gpu, GpuError, outcome
from pathprice.pricing.compute.backend import Backend
from pathprice.pricing.compute.deadline import Deadline
from pathprice.pricing.compute.dispatch import TooLarge, Work
from pathprice.pricing.compute.paths import Paths, Sums
from pathprice.pricing.schema.errors import RequestError, refusal
from pathprice.pricing.schema.result import Device
from pathprice.service.devices.cluster import ClusterError
from pathprice.service.devices.hardware import Hardware, threshold_factor
from pathprice.service.devices.spread import spread
from pathprice.service.scheduling.call import Call
from pathprice.service.settings import Settings

T = TypeVar("T")

CPU_ONLY = "this method runs on the CPU only"

log = logging.getLogger("pathprice")


class Router:
    """Places each piece of one request's work on a device."""

    def __init__(
        self, hardware: Hardware, settings: Settings, wanted: str, deadline: Deadline, call: Call
    ) -> None:
        self.hardware, self.settings, self.wanted = hardware, settings, wanted
        self.deadline, self.call = deadline, call
        self.is_heard = False
        """Whether the caller is told of each improving price."""
        self.gpu_fault: str | None = None
        self.cluster = hardware.cluster if wanted != "gpu" else None
        self.notices: list[str] = []

    def report(self, price: float, error: float) -> None:
        if self.is_heard:
            self.call.report(price, error)

    def run(self, work: Work, task: Callable[[Backend], T]) -> tuple[T, Device]:
        return self._place(work, task, lambda gpus: self._on_one(gpus[0], task))

    def simulate(self, work: Work, paths: Paths) -> tuple[Sums, Device]:
        if self.cluster and work.operations >= self.settings.cluster_work:
            try:
                with self.call.room(work, self.deadline, on_cpu=False):
                    return self.cluster.simulate(work, paths, self.wanted, self.deadline)
            except ClusterError as error:
                self.cluster = None
                self.hardware.fallbacks["cluster"] += 1
                self.notices.append(error.notice)
        return self._place(work, partial(paths.sums, self.deadline), partial(self._on_all, paths))

    def _place(
        self, work: Work, task: Callable[[Backend], T], on_gpus: Callable[[Sequence[Gpu]], T]
    ) -> tuple[T, Device]:
        gpus, reason = self._choose(work)
        while gpus:
            try:
                with self.call.room(work, self.deadline, on_cpu=False):
                    device = Device(type="gpu", name=gpus[0].backend.name, reason=reason)
                    return on_gpus(gpus), device
            except GpuError as error:
                gpus, reason = self._after(error, gpus, reason)
        if work.memory > (most := min(self.settings.job_memory_mb, self.settings.memory_mb)) << 20:
            raise TooLarge(f"it needs {work.memory >> 20} MB, and a job may take {most} MB")
        backend = self.hardware.cpu_for(work)
        with self.call.room(work, self.deadline, on_cpu=True):
            return task(backend), Device(type="cpu", name=backend.name, reason=reason)

    def _after(self, error: GpuError, gpus: list[Gpu], reason: str) -> tuple[list[Gpu], str]:
        """Handles a GPU's fault, and gives the GPUs still worth a try, with the reason."""
        log.error("%s", error, exc_info=error.__cause__)
        if 0 < len(left := [gpu for gpu in gpus if not gpu.lost]) < len(gpus):
            self.notices.append(f"{error}, so the work went on on another")
            return left, reason
        if self.wanted == "gpu":
            raise unavailable(str(error)) from error
        self.gpu_fault = str(error)
        self.hardware.fallbacks["gpu_error" if error.__cause__ or not left else "gpu_memory"] += 1
        self.notices.append(f"{error}, so the work went on on the CPU")
        return [], self.gpu_fault

    def _choose(self, work: Work) -> tuple[list[Gpu], str]:
        if self.wanted == "cpu":
            return [], "the request asked for the CPU"
        if work.kind is None:
            return [], CPU_ONLY
        if self.gpu_fault:
            return [], self.gpu_fault
        measured = self.hardware.thresholds.get(work.kind)
        forced, threshold = self.wanted == "gpu", measured or self.settings.gpu_threshold(work.kind)
        total = work.operations * (self.call.simulations if work.kind == "monte_carlo" else 1)
        if not forced and total < threshold:
            return [], "small job: below the GPU threshold"
        if not forced and work.operations < work.steps * min(
            self.settings.gpu_step_work, threshold
        ):
            return [], "small steps: each would take longer to launch than to compute"
        if not (present := self.hardware.gpus):
            if forced:
                raise unavailable(f"this node has no usable GPU: {self.hardware.why_no_gpu}")
            return [], f"no GPU: {self.hardware.why_no_gpu}"
        if not (gpus := [gpu for gpu in present if work.memory <= gpu.memory]):
            most = max(gpu.memory for gpu in present)
            reason = f"it needs {work.memory >> 20} MB, and the GPU has {most >> 20} MB"
            if forced:
                raise TooLarge(reason)
            return [], reason
        if forced:
            return gpus, "the request asked for the GPU"
        if total < threshold * threshold_factor(gpus[0], double=work.double):
            return [], "small job: below the threshold of a GPU with slow double precision"
        return gpus, "large job: above the GPU threshold"

    def _on_one(self, gpu: Gpu, task: Callable[[Backend], T]) -> T:
        queued, begun = time.perf_counter(), []

        def timed(backend: Backend) -> T:
            begun.append(time.perf_counter())
            return task(backend)

        try:
            return gpu.run(timed, self.deadline)
        finally:
            self.call.waited += min(begun, default=time.perf_counter()) - queued

    def _on_all(self, paths: Paths, gpus: Sequence[Gpu]) -> Sums:
        """Simulates on all the GPUs, block by block, so that other jobs get their turns between."""
        backend, deadline = gpus[0].backend, self.deadline
        size = backend.path_steps_per_call, backend.least_paths
        if next(paths.blocks(*size)).end == paths.end:
            return self._on_one(gpus[0], partial(paths.sums, deadline))

        def start(block: Paths) -> _OnGpu:
            gpu = min(gpus, key=lambda gpu: len(gpu.tasks))
            return _OnGpu(gpu.submit(partial(block.sums, deadline)))

        return spread(paths.blocks(*size), start, 2 * len(gpus), deadline)


@dataclass(frozen=True, slots=True)
class _OnGpu:
    future: Future[Sums]

    def sums(self, deadline: Deadline) -> Sums:
        return outcome(self.future, deadline)

    def cancel(self) -> None:
        self.future.cancel()


def unavailable(reason: str) -> RequestError:
    return refusal(("device",), f'{reason}. Use "auto" or "cpu"', kind="unavailable", status=503)
