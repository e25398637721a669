"""Installs the source folders under the one name `pathprice`, and builds the CPU extension.

The extension is built once for each instruction set.
Without a C++17 compiler the builds are skipped, and NumPy prices everything.
"""

import platform
from pathlib import Path

from setuptools import Extension, find_packages, setup

# The links of these names in pathprice/ give the same view to tools that run in the checkout.
FOLDERS = ("service", "gpu_engines", "cpu_fallback", "pricing")
NESTED = [f"{folder}.{package}" for folder in FOLDERS for package in find_packages(folder)]

BUILDS = {"baseline": []}
if platform.machine() == "x86_64":
    BUILDS["avx2"] = ["-mavx2", "-mfma"]
    # GCC 12 warns of its own AVX-512 header.
    BUILDS["avx512"] = ["-mavx512f", "-mavx512dq", "-mfma", "-Wno-maybe-uninitialized"]
HEADERS = [*Path("pricing/compute/kernels").glob("*.h"), *Path("cpu_fallback/native").glob("*.h")]
FLAGS = ["-std=c++17", "-O3", "-g0", "-ffp-contract=fast", "-fno-math-errno", "-fvisibility=hidden"]

setup(
    packages=["pathprice", *(f"pathprice.{package}" for package in (*FOLDERS, *NESTED))],
    package_dir={"pathprice": "pathprice"} | {f"pathprice.{name}": name for name in FOLDERS},
    ext_modules=[
        Extension(
            f"pathprice.cpu_fallback._{name}",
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
