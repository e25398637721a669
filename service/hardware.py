"""The back ends of this machine. Each is used only once it has agreed with NumPy."""

from __future__ import annotations

import logging
import threading
from functools import cached_property

from cpu_fallback.backend import NumpyBackend
from cpu_fallback.compiled import CompiledBackend, usable_builds
from gpu_engines.device import Gpu, NoGpuError
from pricing.backend import NEVER
from service import self_test
from service.settings import Settings

log = logging.getLogger("pathprice")


class Hardware:
    """Back ends are looked for on first use, so a program of small jobs never loads CUDA."""

    def __init__(self, settings: Settings) -> None:
        self.threads, self.numpy = settings.threads, NumpyBackend(settings.threads)
        self.why_no_gpu = ""
        self._gpu: Gpu | None = None
        self._looking = threading.Lock()

    @cached_property
    def compiled(self) -> CompiledBackend | None:
        for instruction_set in reversed(usable_builds()):
            backend = CompiledBackend(instruction_set, self.threads)
            if not (fault := self_test.first_fault(backend, self_test.for_the_cpu())):
                return backend
            log.warning("%s failed its self-test and is not used: %s", backend.name, fault)
        return None

    @property
    def gpu(self) -> Gpu | None:
        with self._looking:
            if self._gpu is None and not self.why_no_gpu:
                try:
                    self._gpu = _tested_gpu()
                except NoGpuError as reason:
                    self.why_no_gpu = str(reason)
            return self._gpu

    def describe(self) -> str:
        cpu = f"{(self.compiled or self.numpy).name}, {self.threads} threads"
        if gpu := self.gpu:
            return f"Large jobs run on {gpu.backend.name}, and the rest on the CPU: {cpu}."
        return f"No GPU is used: {self.why_no_gpu}. Everything runs on the CPU: {cpu}."

    def close(self) -> None:
        if self._gpu:
            self._gpu.close()


def _tested_gpu() -> Gpu:
    gpu, checks = Gpu(), self_test.for_the_gpu()
    if fault := gpu.run(lambda backend: self_test.first_fault(backend, checks), NEVER):
        gpu.close()
        raise NoGpuError(f"the GPU failed its self-test ({fault}); run `pathprice doctor`")
    return gpu
