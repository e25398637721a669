"""Finding the GPU, and the one long-lived thread that uses it.

CuPy keeps the current device and the FFT plans for each thread, so a pool would keep planning.
"""

from __future__ import annotations

import importlib
import threading
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor, wait
from typing import Any, TypeVar

from gpu_engines.backend import CupyBackend
from pricing.backend import Backend, Deadline, OutOfTime

T = TypeVar("T")

JOB_SHARE, PLAN_SHARE = 0.8, 0.1  # of the memory that is free at start-up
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
    """Why no GPU can be used, and what would mend that."""


class Gpu:
    """The first visible CUDA device."""

    def __init__(self) -> None:
        self._thread = ThreadPoolExecutor(1, thread_name_prefix="gpu")
        try:
            self._thread.submit(self._open).result()
        except Exception as error:
            self.close()
            raise NoGpuError(_explain(error)) from error

    def _open(self) -> None:
        cupy: Any = importlib.import_module("cupy")
        cupy.cuda.runtime.getDeviceCount()  # raises with the reason, which is_available() hides
        device = cupy.cuda.Device(0)
        device.use()
        free, _ = device.mem_info
        self.memory = int(JOB_SHARE * free)
        self.double_slowdown = int(device.attributes["SingleToDoublePrecisionPerfRatio"])
        cupy.fft.config.get_plan_cache().set_memsize(int(PLAN_SHARE * free))
        float(cupy.fft.irfft(cupy.fft.rfft(cupy.exp(cupy.zeros(8))))[0])  # loads each library
        float((cupy.linalg.inv(cupy.eye(2)) @ cupy.zeros(2))[0])
        name = cupy.cuda.runtime.getDeviceProperties(0)["name"].decode()
        self.backend = CupyBackend(cupy, name, device.attributes["MultiProcessorCount"])

    def run(self, task: Callable[[Backend], T], deadline: Deadline) -> T:
        """A task that has not begun by the deadline never does; one that has keeps its own time."""
        future = self._thread.submit(task, self.backend)
        patience = min(max(deadline.remaining(), 0.01), threading.TIMEOUT_MAX)
        if not wait([future], patience).done and future.cancel():
            raise OutOfTime
        return future.result()

    def close(self) -> None:
        self._thread.shutdown(cancel_futures=True)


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
