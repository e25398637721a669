"""Builds CUDA source for the host under shim.h, and launches its kernels."""

import ctypes
import hashlib
import os
import subprocess
from pathlib import Path

HEADER = Path(__file__).with_name("shim.h")
BUILDS = Path(__file__).parents[2] / "build" / "shim"
SANITIZE = "SHIM_SANITIZE"  # set in the process that test_sanitizers.py starts


class HostModule:
    def __init__(self, source, names):
        self.names, self.barriers = list(names), "__shared__" in source
        entries = "".join(
            f'extern "C" const char* signature_{i}() {{ return shim::signature({name}); }}\n'
            f'extern "C" void launch_{i}(unsigned b, unsigned t, bool s, const char* a) '
            f"{{ shim::launch({name}, b, t, s, a); }}\n"
            for i, name in enumerate(self.names)
        )
        self.library = ctypes.CDLL(_build("\n".join((HEADER.read_text(), source, entries))))

    def signature(self, name):
        function = self.library[f"signature_{self.names.index(name)}"]
        function.restype = ctypes.c_char_p
        return function().decode().split()

    def launch(self, name, blocks, threads, arguments):
        function = self.library[f"launch_{self.names.index(name)}"]
        barriers = self.barriers and not name.startswith("by_lanes")
        function(blocks, threads, ctypes.c_bool(barriers), arguments)


def _build(source):
    flags = ["-std=c++17", "-shared", "-fPIC", "-fno-gnu-unique", "-fvisibility-inlines-hidden"]
    if os.environ.get(SANITIZE):  # optimising these would take longer than running them
        flags += ["-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all"]
    else:
        flags += ["-O1"]
    digest = hashlib.sha256(repr((source, flags)).encode()).hexdigest()[:24]
    library = BUILDS / f"{digest}.so"
    if not library.exists():
        BUILDS.mkdir(parents=True, exist_ok=True)
        partial = library.with_suffix(f".{os.getpid()}")
        environment = {k: v for k, v in os.environ.items() if k != "LD_PRELOAD"}
        command = ["g++", *flags, "-x", "c++", "-", "-o", partial]
        subprocess.run(command, input=source.encode(), check=True, env=environment)
        partial.replace(library)
    return str(library)
