import cupy
import numpy as np
import pytest

from pathprice.gpu_engines.programs import THREADS, Pointer, all_programs
from tests.gpu_engines.nvrtc import ARCHITECTURES, compile_program


@pytest.mark.parametrize(
    "architecture", [ARCHITECTURES[0], pytest.param(ARCHITECTURES[-1], marks=pytest.mark.long)]
)
@pytest.mark.parametrize("program", all_programs(), ids=lambda program: [*program.kernels][-1])
def test_every_kernel_compiles_and_takes_what_the_launcher_sends(program, architecture):
    kernels = compile_program(program, architecture)
    for name, kernel in kernels.items():
        assert kernel.parameters == [_in_ptx(p) for p in program.kernels[name]], name
        assert kernel.registers * THREADS <= 65_536, name
        assert kernel.spilled == 0, name


def _in_ptx(parameter):
    if isinstance(parameter, Pointer):
        return "u", 8
    return {"V": "b", "f": "f"}.get(parameter.kind, "u"), parameter.itemsize


def test_what_the_double_imitates_by_hand_exists_in_cupy():
    assert all(hasattr(cupy.cuda.Device, name) for name in ("use", "mem_info", "attributes"))
    assert all(
        hasattr(cupy.ndarray, name) for name in ("get", "reshape", "flags", "size", "sum", "T")
    )
    assert callable(cupy.cuda.runtime.getDeviceProperties)
    assert callable(cupy.fft.config.get_plan_cache)
    assert issubclass(cupy.cuda.memory.OutOfMemoryError, MemoryError)
    assert issubclass(cupy.cuda.runtime.CUDARuntimeError, RuntimeError)
    assert issubclass(cupy.cuda.driver.CUDADriverError, RuntimeError)
    assert cupy.float64 is np.float64
