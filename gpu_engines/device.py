"""A GPU, the one long-lived thread that uses it, and its faults.

CuPy keeps the current device and the FFT plans for each thread, so a pool would keep planning.
Transforms go through `cupyx.scipy.fft`, whose plans are cuFFT's own and state their size. From CuPy
14.3 those of `cupy.fft` are nvmath's, which state none and link code for each new inverse.
"""

from __future__ import annotations

import importlib
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import suppress
from typing import Any, TypeVar

from pathprice.gpu_engines.backend import CupyBackend
from pathprice.pricing.compute.backend import Backend
from pathprice.pricing.compute.deadline import LOOK_SECONDS, Deadline, OutOfTime

T = TypeVar("T")

JOB_SHARE, PLAN_SHARE = 0.8, 0.1  # of the memory that is free at start-up
MOST_PLANS = 8  # a roll-back uses two at a time, and a fractional simulation one
THRIFTS = (1, 4, 32)  # each try after running out of memory works in smaller pieces
# CUDA's status codes that leave the context unusable: ECC, addresses, timeouts, bad instructions.
STICKY = frozenset({214, 220, 700, 702, 709, 710, 714, 715, 716, 717, 718, 719})
# By the error's class: the code with which the driver or a library says that memory ran out.
NO_MEMORY = {"CUDARuntimeError": 2, "CUDADriverError": 2, "CuFFTError": 2, "CUBLASError": 3}
NO_MEMORY |= {"CUSOLVERError": 2}
CUDA_PACKAGES = ("cupy", "cupyx", "cupy_backends", "cuda", "nvmath")
INSTALL = 'install the gpu extra: pip install ".[gpu]"'
ADVICE = {  # by CUDA's status code
    34: "only CUDA's stub library was found; install the NVIDIA driver (525 or newer)",
    35: "no NVIDIA driver, or one older than 525; in Docker, start with --gpus all",
    46: "the device is busy or held exclusively by another process",
    100: "no CUDA device is visible; check CUDA_VISIBLE_DEVICES, or Docker's --gpus",
    803: "the NVIDIA driver does not match its kernel module; reboot, or reinstall the driver",
    804: "the CUDA compatibility libraries do not support this card; upgrade the host's driver",
}


class NoGpuError(Exception):
    """No GPU can be used. The message says why, and what would mend that."""


class GpuError(Exception):
    """A task failed on the device. The message says how, and is fit for a caller."""


class Gpu:
    """Runs tasks on one CUDA device, one after another."""

    def __init__(self, index: int = 0) -> None:
        self.index, self.retries, self.memory_in_use = index, 0, 0
        self.lost: str | None = None
        """The error after which this process cannot use the device again."""
        self.tasks: set[Future[Any]] = set()
        self._thread = ThreadPoolExecutor(1, thread_name_prefix=f"gpu{index}")
        try:
            self._thread.submit(self._open).result()
        except Exception as error:
            self.close()
            raise NoGpuError(_explain(error)) from error

    def _open(self) -> None:
        cupy: Any = importlib.import_module("cupy")
        device = cupy.cuda.Device(self.index)
        device.use()
        free, _ = device.mem_info
        self.memory = int(JOB_SHARE * free)
        self.double_slowdown = int(device.attributes["SingleToDoublePrecisionPerfRatio"])
        # CuPy's own limit on bytes would refuse one large plan, so `_attempt` holds them instead.
        self._plans, self._plan_bytes = cupy.fft.config.get_plan_cache(), PLAN_SHARE * free
        self._plans.set_size(MOST_PLANS)
        fft: Any = importlib.import_module("cupyx.scipy.fft")
        float(fft.irfft(fft.rfft(cupy.exp(cupy.zeros(8))))[0])  # loads each library
        float((cupy.linalg.inv(cupy.eye(2)) @ cupy.zeros(2))[0])
        name = cupy.cuda.runtime.getDeviceProperties(self.index)["name"].decode()
        self.backend = CupyBackend(cupy, fft, name, device.attributes["MultiProcessorCount"])

    def submit(self, task: Callable[[Backend], T]) -> Future[T]:
        """Queues a task. Its future raises GpuError if the device fails it."""
        future = self._thread.submit(self._attempt, task)
        self.tasks.add(future)
        future.add_done_callback(self.tasks.discard)
        return future

    def run(self, task: Callable[[Backend], T], deadline: Deadline) -> T:
        return outcome(self.submit(task), deadline)

    def close(self) -> None:
        self._thread.shutdown(cancel_futures=True)

    def _attempt(self, task: Callable[[Backend], T]) -> T:
        if self.lost:
            raise GpuError(self.lost)
        try:
            for thrift in THRIFTS:
                self.backend.thrift = thrift
                try:
                    return task(self.backend)
                except Exception as error:
                    if not _is_out_of_memory(error):
                        raise
                # Outside the handler, the task's arrays have been let go.
                self.backend.free_memory()
                self.retries += thrift < THRIFTS[-1]
        except Exception as error:
            if not _is_a_device_fault(error):
                raise
            status = getattr(error, "status", None)
            said = f"the GPU failed with {type(error).__name__}" + f" {status}" * bool(status)
            if status in STICKY or not self._answers():
                self.lost = said
            raise GpuError(said) from error
        finally:
            if not self.lost and self._plans.get_curr_memsize() > self._plan_bytes:
                with suppress(RuntimeError):
                    self._plans.clear()
            self.memory_in_use = int(self.backend.xp.get_default_memory_pool().total_bytes())
        raise GpuError("the GPU ran out of memory")

    def _answers(self) -> bool:
        """Tells whether the device still works.

        A library's own error code can hide a sticky one.
        """
        try:
            return float(self.backend.xp.zeros(1)[0]) == 0
        except (MemoryError, RuntimeError) as error:
            return _is_out_of_memory(error)


def _is_out_of_memory(error: Exception) -> bool:
    """Tells whether the error means that memory ran out.

    Only CuPy's pool raises MemoryError. Loading a module or making a plan gives a code.
    """
    code = getattr(error, "status", getattr(error, "result", None))
    return isinstance(error, MemoryError) or NO_MEMORY.get(type(error).__name__, -1) == code


def _is_a_device_fault(error: Exception) -> bool:
    """Tells whether the error is the device's, and not a bug of ours.

    A kernel that does not compile, an unwritable cache and a missing library are faults too.
    """
    is_cudas = type(error).__module__.partition(".")[0] in CUDA_PACKAGES
    return is_cudas or isinstance(error, RuntimeError | OSError | ImportError)


def visible_devices() -> int:
    try:  # this raises with the reason, which is_available() hides
        return int(importlib.import_module("cupy").cuda.runtime.getDeviceCount())
    except Exception as error:
        raise NoGpuError(_explain(error)) from error


def outcome(future: Future[T], deadline: Deadline) -> T:
    """Waits for a task's result.

    A task that has not begun by the deadline is cancelled, and one that has begun watches the
    deadline itself.
    """
    while not wait([future], LOOK_SECONDS).done:
        if deadline.remaining() < 0 and future.cancel():
            raise OutOfTime
    return future.result()


def _explain(error: Exception) -> str:
    said = " ".join(str(error).split())[:200]
    if isinstance(error, ModuleNotFoundError) and error.name == "cupy":
        return f"CuPy is not installed; {INSTALL}"
    if advice := ADVICE.get(getattr(error, "status", 0)):
        return advice
    if isinstance(error, PermissionError):
        return (
            f"CuPy cannot write its kernel cache ({said}); set CUPY_CACHE_DIR to a writable place"
        )
    missing = isinstance(error, ImportError) or type(error).__name__ == "DynamicLibNotFoundError"
    if missing or "CUDA headers" in said:
        return f"a CUDA library is missing ({said}); {INSTALL}"
    return f"CUDA failed to start ({type(error).__name__}: {said})"
