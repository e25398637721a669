"""The back ends of this machine. Each is used only once it has agreed with NumPy."""

from __future__ import annotations

import logging
import threading
from collections import Counter
from collections.abc import Callable, Iterable

from pathprice.cpu_fallback.backend import NumpyBackend
from pathprice.cpu_fallback.compiled import CompiledBackend
from pathprice.cpu_fallback.library import usable_builds
from pathprice.gpu_engines.device import Gpu, GpuError, NoGpuError, visible_devices
from pathprice.pricing.compute.deadline import NEVER
from pathprice.pricing.compute.dispatch import Work
from pathprice.service.devices import crossover, self_test
from pathprice.service.devices.cluster import Cluster
from pathprice.service.settings import Settings

# A card whose double precision is this many times slower than its single, or more, is built for
# graphics or inference. It needs that many times the work before it pays.
WEAK_DOUBLES = 4
START_UP_SHARE = 0.2  # of the longest race that `pathprice doctor` runs
_PARTS: dict[str | None, Callable[[], Iterable[self_test.Check]]] = {
    None: self_test.on_grids,
    "side_by_side": self_test.lots,
    "monte_carlo": self_test.simulations,
}

log = logging.getLogger("pathprice")


class Hardware:
    """Back ends are looked for on first use, so a program of small jobs never loads CUDA."""

    def __init__(self, settings: Settings) -> None:
        self.threads, self.numpy = settings.threads, NumpyBackend(settings.threads)
        self.compiled_work = settings.compiled_work
        self.cluster = Cluster(settings.scheduler) if settings.scheduler else None
        self.fallbacks: Counter[str] = Counter()
        """Work that went elsewhere, by what failed it."""
        self.thresholds: dict[str, float] = {}
        """By kind of work, the size from which this node's GPU was measured to win."""
        self._unset = [
            k for k in crossover.KINDS if f"gpu_{k}_work" not in settings.model_fields_set
        ]
        self._gpus: list[Gpu] | None = None
        self._compiled: dict[str | None, CompiledBackend | None] = {}
        self._unusable: list[str] = []
        self._looking = threading.Lock()

    @property
    def compiled(self) -> CompiledBackend | None:
        """Gives the compiled extension, if all of it works."""
        parts = [self.compiled_for(kind) for kind in _PARTS]
        return parts[0] if all(parts) else None

    def compiled_for(self, kind: str | None) -> CompiledBackend | None:
        """Gives the compiled extension, if the part for this kind of work works.

        The simulations' self-test takes a second, which other work need not wait for.
        """
        part = kind if kind in _PARTS else None
        if part not in self._compiled:
            self._compiled[part] = self._best_build(list(_PARTS[part]()))
        return self._compiled[part]

    def cpu_for(self, work: Work) -> NumpyBackend:
        if work.compiled and work.operations >= self.compiled_work:
            return self.compiled_for(work.kind) or self.numpy
        return self.numpy

    def _best_build(self, checks: list[self_test.Check]) -> CompiledBackend | None:
        for instruction_set in reversed(usable_builds()):
            backend = CompiledBackend(instruction_set, self.threads)
            if not (fault := self_test.first_fault(backend, checks)):
                return backend
            log.warning("%s failed its self-test and is not used: %s", backend.name, fault)
        return None

    @property
    def all_gpus(self) -> list[Gpu]:
        """Gives the GPUs that passed the self-test, including those that have since been lost."""
        with self._looking:
            if self._gpus is None:
                self._gpus = self._find_gpus()
            return self._gpus

    @property
    def gpus(self) -> list[Gpu]:
        """Gives the GPUs that work, the least busy first."""
        return sorted((gpu for gpu in self.all_gpus if not gpu.lost), key=lambda g: len(g.tasks))

    @property
    def gpu(self) -> Gpu | None:
        return next(iter(self.gpus), None)

    @property
    def lost(self) -> list[str]:
        return [f"device {gpu.index} is lost: {gpu.lost}" for gpu in self._gpus or () if gpu.lost]

    @property
    def why_no_gpu(self) -> str:
        return "; ".join(self.lost or self._unusable)

    def measure_thresholds(self) -> None:
        """Races the CPU and the GPU on each kind of work whose threshold is not set.

        A kind keeps its default if the GPU does not win the largest of these short races.
        """
        for kind in self._unset if (gpu := self.gpu) else ():
            assert gpu
            try:
                races = list(
                    crossover.races(kind, self.compiled or self.numpy, gpu, START_UP_SHARE)
                )
            except GpuError as error:
                log.warning("the thresholds keep their defaults, as %s", error)
                return
            if work := crossover.crossover(races):
                self.thresholds[kind] = work / threshold_factor(gpu, double=True)
                log.info("%s goes to the GPU from %.1e operations", kind, work)

    def describe(self) -> str:
        cpu = f"{(self.compiled or self.numpy).name}, {self.threads} threads"
        if names := ", ".join(gpu.backend.name for gpu in self.gpus):
            unused = "".join(f" Not in use: {reason}." for reason in self._unusable)
            return f"Large jobs run on {names}, and the rest on the CPU: {cpu}.{unused}"
        return f"No GPU is used: {self.why_no_gpu}. Everything runs on the CPU: {cpu}."

    def close(self) -> None:
        if self.cluster:
            self.cluster.close()
        for gpu in self._gpus or ():
            gpu.close()

    def _find_gpus(self) -> list[Gpu]:
        try:
            visible = visible_devices()
        except NoGpuError as reason:
            self._unusable.append(str(reason))
            return []
        found = []
        for index in range(visible):
            try:
                found.append(_tested(Gpu(index)))
            except NoGpuError as reason:
                self._unusable.append(f"device {index}: " * (visible > 1) + str(reason))
        return found


def threshold_factor(gpu: Gpu, *, double: bool) -> int:
    return WEAK_DOUBLES if double and gpu.double_slowdown >= WEAK_DOUBLES else 1


def _tested(gpu: Gpu) -> Gpu:
    checks = self_test.for_the_gpu()
    if fault := gpu.run(lambda backend: self_test.first_fault(backend, checks), NEVER):
        gpu.close()
        raise NoGpuError(f"the GPU failed its self-test ({fault}); run `pathprice doctor`")
    return gpu
