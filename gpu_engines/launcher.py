"""The one place where kernels are launched. CuPy checks no argument, so this does."""

from __future__ import annotations

from typing import Any

import numpy as np

from pathprice.gpu_engines.programs import OPTIONS, THREADS, Module, Parameter, Pointer


class Launcher:
    def __init__(self, cupy: Any, program: Module) -> None:
        self.cupy, self.program = cupy, program
        module = cupy.RawModule(
            code=program.source, options=OPTIONS, name_expressions=list(program.kernels)
        )
        self.kernels = {name: module.get_function(name) for name in program.kernels}

    def launch(self, name: str, blocks: int, *arguments: Any, threads: int = THREADS) -> None:
        parameters = self.program.kernels[name]
        if len(arguments) != len(parameters) or blocks < 1:
            raise TypeError(f"{name} takes {len(parameters)} arguments, on one block or more")
        checked = tuple(
            self._checked(name, *pair) for pair in zip(parameters, arguments, strict=True)
        )
        self.kernels[name]((blocks,), (threads,), checked)

    def _checked(self, name: str, parameter: Parameter, value: Any) -> Any:
        if isinstance(parameter, Pointer):
            on_device = isinstance(value, self.cupy.ndarray)
            if on_device and value.dtype == parameter.dtype and value.flags.c_contiguous:
                return value
            if value is None and parameter.optional:
                return None
        elif parameter.names:
            if isinstance(value, np.ndarray) and value.dtype == parameter and value.size == 1:
                return value
        elif isinstance(value, int | float if parameter.kind == "f" else int):
            return parameter.type(value)  # raises if the number does not fit
        raise TypeError(f"{name} needs {parameter} where it was given a {type(value).__name__}")
