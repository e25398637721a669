"""Builds the optional CPU extension, once for each instruction set.

Without a C++17 compiler the builds are skipped, and NumPy prices everything.
"""

import platform
from pathlib import Path

from setuptools import Extension, setup

BUILDS = {"baseline": []}
if platform.machine() == "x86_64":
    BUILDS["avx2"] = ["-mavx2", "-mfma"]
    # GCC 12 warns of its own AVX-512 header.
    BUILDS["avx512"] = ["-mavx512f", "-mavx512dq", "-mfma", "-Wno-maybe-uninitialized"]
HEADERS = [*Path("pricing/compute/kernels").glob("*.h"), *Path("cpu_fallback/native").glob("*.h")]
FLAGS = ["-std=c++17", "-O3", "-g0", "-ffp-contract=fast", "-fno-math-errno", "-fvisibility=hidden"]

setup(
    ext_modules=[
        Extension(
            f"cpu_fallback._{name}",
            [f"cpu_fallback/native/{name}.cpp"],
            include_dirs=["pricing/compute/kernels"],
            depends=sorted(map(str, HEADERS)),
            extra_compile_args=FLAGS + flags,
            optional=True,
        )
        for name, flags in BUILDS.items()
    ],
    options={"build_ext": {"parallel": len(BUILDS)}},
)
