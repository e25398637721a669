"""A strict stand-in for the `cupy` module, which runs the engines unchanged without a GPU.

It offers only what is listed here, binds each call to real CuPy's signature, sends launches to the
host shim, logs transfers and waits, and fails on request.
"""

import inspect
import sys
import threading
from collections import Counter
from functools import partial
from types import SimpleNamespace

import cupy as real
import cupyx.scipy.fft as real_fft
import numpy as np

from tests.gpu_engines.double_array import DeviceArray, operand
from tests.gpu_engines.shim import HostModule

NAME = "CuPy double"
SHIM = threading.Lock()  # its thread indices are globals
UFUNCS = ("exp", "minimum", "maximum", "conj", "log", "sqrt")


class CupyDouble:
    ndarray, float64 = DeviceArray, np.float64

    def __init__(
        self, *, devices=1, memory=2**33, double_slowdown=2, edit_source=lambda source: source
    ):
        self.events, self.launches, self.threads = [], Counter(), {}
        self.blocks = {}
        """Of each kernel's last launch."""
        self.faults = {}
        """By event, or by (device, event): an error, or a list with one for each time."""
        self.edit_source = edit_source
        attributes = {"MultiProcessorCount": 1, "SingleToDoublePrecisionPerfRatio": double_slowdown}

        def device(index):
            use = partial(self._use, index)
            return SimpleNamespace(use=use, mem_info=(memory, memory), attributes=attributes)

        runtime = SimpleNamespace(
            getDeviceCount=lambda: self.note("count") or devices,
            getDeviceProperties=lambda index: {"name": NAME.encode()},
        )
        self.cuda = SimpleNamespace(Device=device, runtime=runtime)
        self.plan_bytes = 0
        plans = SimpleNamespace(
            set_size=lambda count: None,
            get_curr_memsize=lambda: self.plan_bytes,
            clear=partial(setattr, self, "plan_bytes", 0),
        )
        pool = SimpleNamespace(free_all_blocks=partial(self.note, "free"), total_bytes=lambda: 512)
        self.get_default_memory_pool = lambda: pool
        self.fft = SimpleNamespace(config=SimpleNamespace(get_plan_cache=lambda: plans))
        transforms = {
            name: self._bound(getattr(real_fft, name), _transform(name))
            for name in ("rfft", "irfft", "rfftn", "irfftn")
        }
        plan = partial(_Plan, self)
        transforms["get_fft_plan"] = self._bound(real_fft.get_fft_plan, plan, wraps=False)
        self.modules = {"cupy": self, "cupyx.scipy.fft": SimpleNamespace(**transforms)}
        for name in UFUNCS:
            setattr(self, name, self._ufunc(name))
        self.zeros = self._bound(real.zeros, np.zeros)
        self.eye = self._bound(real.eye, np.eye)
        inverse = self._bound(real.linalg.inv, lambda matrix: np.linalg.inv(operand(matrix)))
        self.linalg = SimpleNamespace(inv=inverse)
        self.arange = self._bound(real.arange, np.arange)
        self.empty = self._bound(real.empty, lambda shape, dtype: np.full(shape, np.nan, dtype))
        self.stack = self._bound(real.stack, lambda parts: np.stack([*map(operand, parts)]))
        self.concatenate = self._bound(
            real.concatenate, lambda parts: np.concatenate([*map(operand, parts)])
        )
        self.asarray = self._bound(real.asarray, np.array, "upload")
        self.ascontiguousarray = self._bound(
            real.ascontiguousarray, lambda array: np.ascontiguousarray(operand(array))
        )

    def install(self):
        """Takes CuPy's place for the rest of this process."""
        sys.modules.update(self.modules)
        return self

    def note(self, event):
        """Logs an event, or raises the fault that waits for it."""
        device = self.threads.get(threading.current_thread())
        if event != "count" and device is None:
            raise AssertionError("the device was used from a thread that did not choose it")
        for key in (event, (device, event)):
            if fault := self.faults.get(key):
                raise fault.pop() if isinstance(fault, list) else self.faults.pop(key)
        self.events.append(event)
        self.launches[device] += event == "launch"

    def RawModule(self, *, code, options, name_expressions):  # noqa: N802
        real.RawModule(code=code, options=options, name_expressions=name_expressions)
        self.note("compile")
        module = HostModule(self.edit_source(code), name_expressions)
        return SimpleNamespace(get_function=lambda name: self._kernel(module, name))

    def _use(self, index):
        self.threads[threading.current_thread()] = index

    def _bound(self, original, stand_in, event="operation", *, wraps=True):
        signature = inspect.signature(original)

        def function(*args, **kwargs):
            signature.bind(*args, **kwargs)
            self.note(event)
            result = stand_in(*args, **kwargs)
            return DeviceArray(result, self) if wraps else result

        return function

    def _ufunc(self, name):
        def function(*operands):
            assert len(operands) == getattr(real, name).nin
            self.note("operation")
            return DeviceArray(getattr(np, name)(*map(operand, operands)), self)

        return function

    def _kernel(self, module, name):
        wanted = module.signature(name)

        def launch(grid, block, arguments):
            (blocks,), (threads,) = grid, block
            kinds, packed = zip(*map(_argument, arguments), strict=True)
            assert list(kinds) == wanted, f"{name} takes {wanted}; a GPU would read garbage"
            assert blocks >= 1
            assert threads <= 1024
            assert sum(map(len, packed)) <= 4096
            self.note("launch")
            self.blocks[name.partition("<")[0]] = blocks
            with SHIM:
                module.launch(name, blocks, threads, b"".join(packed))

        return launch


class _Plan:
    """As cuFFT's: it checks nothing itself, does not scale an inverse, and spoils its spectrum."""

    def __init__(self, device, array, shape, axes, value_type):
        self.device, self.shape, self.axes = device, shape, axes
        self.is_inverse = {"R2C": False, "C2R": True}[value_type]
        self.layout = array.shape, array.dtype

    def fft(self, given, out, direction):
        self.device.note("operation")
        assert (given.shape, given.dtype) == self.layout
        assert direction == (1 if self.is_inverse else -1)
        assert all(own.flags.c_contiguous and not own.data.ptr % 16 for own in (given, out))
        if self.is_inverse:
            result = _transform("irfftn")(given, self.shape, axes=self.axes) * out.size
            operand(given)[...] = np.nan
        else:
            result = _transform("rfftn")(given, axes=self.axes)
        assert (out.shape, out.dtype) == (result.shape, result.dtype)
        operand(out)[...] = result


def _argument(value):
    """As CuPy passes it: a device array as a bare pointer, and Python's numbers in 64 bits."""
    if value is None or isinstance(value, DeviceArray):
        return "p8", np.uint64(0 if value is None else operand(value).ctypes.data).tobytes()
    value = np.asarray(value)
    if value.size != 1:
        raise TypeError("a NumPy array can only be passed by value, with size 1")
    return f"{value.dtype.kind}{value.itemsize}", value.tobytes()


def _transform(name):
    forward = getattr(np.fft, name.removeprefix("i"))

    def transform(array, *args, **kwargs):
        data = operand(array)
        result = getattr(np.fft, name)(data, *args, **kwargs)
        if name.startswith("i"):
            lost = np.abs(forward(result, **kwargs) - data).max()
            assert lost <= 1e-12 * np.abs(data).max(), "cuFFT needs a Hermitian spectrum"
        return np.asfortranarray(result)  # CuPy promises no layout

    return transform
