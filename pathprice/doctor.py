"""`pathprice doctor`: the self-test in full, where the GPU overtakes the CPU, and a benchmark."""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import closing
from functools import partial

from pathprice.cpu_fallback.backend import NumpyBackend
from pathprice.cpu_fallback.compiled import CompiledBackend
from pathprice.cpu_fallback.library import usable_builds
from pathprice.gpu_engines.device import Gpu, NoGpuError, visible_devices
from pathprice.pricing.compute.backend import Backend
from pathprice.pricing.compute.deadline import NEVER
from pathprice.service.devices import crossover, self_test, workloads
from pathprice.service.devices.hardware import Hardware, threshold_factor
from pathprice.service.devices.router import Router
from pathprice.service.scheduling.call import Call
from pathprice.service.settings import PREFIX, Settings

FULL_PATHS = 20_011
FULL_SCALE = 2
WORKLOAD_SHARE = 1.0


def examine(settings: Settings) -> int:
    """Prints a report. Returns 1 if an engine that is there gives wrong prices, and else 0."""
    cpu: Backend = NumpyBackend(settings.threads)
    healthy = True
    print(f"CPU: {settings.threads} threads")
    if not usable_builds():
        print("  No compiled extension, so NumPy does its work, many times more slowly.")
        print("  Install a C++17 compiler, then install pathprice again.")
    for instruction_set in usable_builds():
        backend = CompiledBackend(instruction_set, settings.threads)
        if _passes(self_test.for_the_cpu(FULL_PATHS), backend):
            cpu = backend
        else:
            healthy = False

    try:
        for index in range(visible_devices()):
            with closing(Gpu(index)) as gpu:
                healthy &= _examine_gpu(gpu, cpu)
    except NoGpuError as reason:
        print(f"GPU: not in use: {reason}")
    if healthy:
        _report_workloads(settings)
    return int(not healthy)


def _report_workloads(settings: Settings) -> None:
    with closing(Hardware(settings.model_copy(update={"scheduler": None}))) as hardware:
        devices = ("cpu", "gpu") if hardware.gpu else ("cpu",)
        print(f"{'A short benchmark:':<40}", *(f"{name.upper() + ' ms':>10}" for name in devices))
        for name, workload in workloads.workloads(WORKLOAD_SHARE):
            routers = (partial(Router, hardware, settings, own, NEVER, Call()) for own in devices)
            times = [workloads.seconds(workload, router) for router in routers]
            print(f"  {name:<38}", *(f"{1e3 * own:10.1f}" for own in times))


def _examine_gpu(gpu: Gpu, cpu: Backend) -> bool:
    print(
        f"GPU {gpu.index}: {gpu.backend.name}, {gpu.memory >> 20} MB for a job, "
        f"double precision at 1/{gpu.double_slowdown} of single"
    )
    passed = gpu.run(partial(_passes, self_test.for_the_gpu(FULL_PATHS, FULL_SCALE)), NEVER)
    if passed and gpu.index == 0:
        _report_crossovers(cpu, gpu)
    return passed


def _passes(checks: Iterable[self_test.Check], backend: Backend) -> bool:
    faults = [self_test.first_fault(backend, [check]) for check in checks]
    print(f"  {backend.name}: {faults.count(None)} of {len(faults)} checks agree with NumPy")
    for fault in filter(None, faults):
        print(f"    FAILED {fault}")
    return not any(faults)


def _report_crossovers(cpu: Backend, gpu: Gpu) -> None:
    advice = []
    for kind in crossover.KINDS:
        print(f"{kind}:\n  {'work':>9} {'CPU ms':>10} {'GPU ms':>10}")
        races = list(crossover.races(kind, cpu, gpu))
        for race in races:
            print(f"  {race.work:9.1e} {1e3 * race.cpu:10.2f} {1e3 * race.gpu:10.2f}")
        name = f"{PREFIX}GPU_{kind.upper()}_WORK"
        if work := crossover.crossover(races):
            advice.append(f"{name}={work / threshold_factor(gpu, double=True):.1e}")
        else:
            advice.append(
                f"# {name}: the GPU was slower up to {races[-1].work:.1e}; set it above that"
            )
    print("Settings for this node:", *advice, sep="\n  ")
