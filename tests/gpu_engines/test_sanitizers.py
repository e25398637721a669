"""The kernels under AddressSanitizer and UndefinedBehaviorSanitizer, in a process of their own."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.gpu_engines.shim import SANITIZE

SELF_TEST = """
import sys
from pathprice.service.devices.hardware import Hardware
from pathprice.service.settings import Settings
from tests.gpu_engines.double import CupyDouble
CupyDouble(edit_source=lambda source: source.replace(*sys.argv[1:])).install()
hardware = Hardware(Settings(threads=1))
print("passed" if hardware.gpu else hardware.why_no_gpu)
"""


def sanitized(right="", wrong=""):
    libraries = [
        subprocess.check_output(["g++", f"-print-file-name={name}"], text=True).strip()
        for name in ("libasan.so", "libstdc++.so")
    ]
    environment = {
        "LD_PRELOAD": " ".join(libraries),
        "ASAN_OPTIONS": "detect_leaks=0",
        SANITIZE: "1",
    }
    return subprocess.run(
        [sys.executable, "-c", SELF_TEST, right, wrong],
        env=os.environ | environment,
        cwd=Path(__file__).parents[2],
        capture_output=True,
        text=True,
        timeout=400,
        check=False,
    )


@pytest.mark.long
def test_the_kernels_are_clean_and_an_overrun_is_seen():
    clean = sanitized()
    assert (clean.returncode, clean.stdout.strip()) == (0, "passed"), clean.stderr
    overrun = sanitized("if (node >= half.nodes())", "if (node > half.nodes())")
    assert "heap-buffer-overflow" in overrun.stderr
