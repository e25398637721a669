"""Compiles the kernels with NVRTC, which needs no GPU."""

import re
from dataclasses import dataclass

from cupy.cuda import nvrtc

from pathprice.gpu_engines.programs import OPTIONS

ARCHITECTURES = (70, 75, 80, 86, 89, 90, 100, 120)
CUPY_OPTIONS = ("-ftz=true", "--device-as-default-execution-space")


@dataclass(frozen=True)
class Compiled:
    registers: int
    spilled: int
    stack: int
    parameters: list
    """As (PTX type, bytes)."""


def compile_program(program, architecture):
    handle = nvrtc.createProgram(program.source, "kernels.cu", [], [])
    for name in program.kernels:
        nvrtc.addNameExpression(handle, name)
    options = [*OPTIONS, *CUPY_OPTIONS, f"-arch=sm_{architecture}", "--ptxas-options=-v"]
    try:
        nvrtc.compileProgram(handle, options)
    except nvrtc.NVRTCError:
        raise AssertionError(nvrtc.getProgramLog(handle)) from None
    log, ptx = nvrtc.getProgramLog(handle), nvrtc.getPTX(handle).decode()
    kernels = {
        name: _read(nvrtc.getLoweredName(handle, name), log, ptx) for name in program.kernels
    }
    nvrtc.destroyProgram(handle)
    return kernels


def _read(symbol, log, ptx):
    figures = r"(\d+) bytes stack frame, (\d+) bytes spill stores.*?Used (\d+) registers"
    stack, spilled, registers = re.search(rf"for {symbol}\b.*?{figures}", log, re.S).groups()
    entry = re.search(rf"\.entry {symbol}\((.*?)\)", ptx, re.S).group(1)
    parameters = [
        (kind, int(bits) // 8 * int(count or 1))
        for kind, bits, count in re.findall(
            r"\.param.*? \.([bfus])(\d+) .*?\w(?:\[(\d+)\])?,?$", entry, re.M
        )
    ]
    return Compiled(int(registers), int(spilled), int(stack), parameters)
