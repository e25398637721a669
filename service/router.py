"""Places each piece of a request's work on a device, and says why."""

from __future__ import annotations

import logging
import time
from collections.abc import Callable
from typing import Any, TypeVar

from gpu_engines.device import Gpu
from pricing.backend import Backend, Deadline, OutOfTime, TooLarge, Work
from pricing.errors import RequestError, refusal
from pricing.schema.result import Device
from service.call import Call
from service.hardware import Hardware
from service.settings import Settings

T = TypeVar("T")

# A card whose double precision is this many times slower than its single, or more, is built for
# graphics or inference. It needs that many times the work before it pays.
WEAK_DOUBLES = 4

log = logging.getLogger("pathprice")


class Router:
    """One request's dispatcher."""

    def __init__(
        self, hardware: Hardware, settings: Settings, wanted: str, deadline: Deadline, call: Call
    ) -> None:
        self.hardware, self.settings, self.wanted = hardware, settings, wanted
        self.deadline, self.call = deadline, call
        self.listener: Callable[[dict[str, Any]], None] | None = None
        self.gpu_fault: str | None = None

    @property
    def notices(self) -> list[str]:
        return [f"{self.gpu_fault}, so the work went on on the CPU"] if self.gpu_fault else []

    def report(self, price: float, error: float) -> None:
        if self.listener:
            elapsed = self.call.timing().total_ms
            self.listener({"progress": {"price": price, "error": error, "elapsed_ms": elapsed}})

    def run(self, work: Work, task: Callable[[Backend], T]) -> tuple[T, Device]:
        gpu, reason = self._choose(work)
        if gpu:
            try:
                return self._on_gpu(gpu, task), Device(
                    type="gpu", name=gpu.backend.name, reason=reason
                )
            except (MemoryError, RuntimeError) as error:  # what CuPy raises
                log.exception("the GPU failed")
                reason = self.gpu_fault = f"the GPU failed with {type(error).__name__}"
                if self.wanted == "gpu":
                    raise unavailable(reason) from error
        if work.memory > self.settings.job_memory_mb << 20:
            raise TooLarge(
                f"it needs {work.memory >> 20} MB, and a job may take "
                f"{self.settings.job_memory_mb} MB"
            )
        backend = self.hardware.numpy
        if work.compiled and work.operations >= self.settings.compiled_work:
            backend = self.hardware.compiled or backend
        return task(backend), Device(type="cpu", name=backend.name, reason=reason)

    def _choose(self, work: Work) -> tuple[Gpu | None, str]:
        if self.wanted == "cpu":
            return None, "the request asked for the CPU"
        if work.kind is None:
            return None, "this method runs on the CPU only"
        if self.gpu_fault:
            return None, self.gpu_fault
        forced, threshold = self.wanted == "gpu", self.settings.gpu_threshold(work.kind)
        if not forced and work.operations < threshold:
            return None, "small job: below the GPU threshold"
        if not (gpu := self.hardware.gpu):
            return None, f"no GPU: {self.hardware.why_no_gpu}"
        if work.memory > gpu.memory:
            reason = f"it needs {work.memory >> 20} MB, and the GPU has {gpu.memory >> 20} MB"
            if forced:
                raise TooLarge(reason)
            return None, reason
        if forced:
            return gpu, "the request asked for the GPU"
        if work.operations < threshold * threshold_factor(gpu, double=work.double):
            return None, "small job: below the threshold of a GPU with slow double precision"
        return gpu, "large job: above the GPU threshold"

    def _on_gpu(self, gpu: Gpu, task: Callable[[Backend], T]) -> T:
        queued = time.perf_counter()

        def timed(backend: Backend) -> T:
            nonlocal queued
            self.call.waited += time.perf_counter() - queued
            queued = 0.0
            return task(backend)

        try:
            return gpu.run(timed, self.deadline)
        except OutOfTime:
            self.call.waited += time.perf_counter() - queued if queued else 0.0
            raise


def threshold_factor(gpu: Gpu, *, double: bool) -> int:
    return WEAK_DOUBLES if double and gpu.double_slowdown >= WEAK_DOUBLES else 1


def unavailable(reason: str) -> RequestError:
    return refusal(("device",), f'{reason}. Use "auto" or "cpu"', kind="unavailable", status=503)
