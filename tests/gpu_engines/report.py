"""`make kernels`: what can be known of the GPU engines without a GPU. Fails if a kernel spills."""

import sys
from collections import Counter

from benchmarks import work
from pathprice.gpu_engines.programs import all_programs
from pathprice.service.operations.pricer import Pricer
from pathprice.service.settings import Settings
from tests.gpu_engines.double import CupyDouble
from tests.gpu_engines.nvrtc import ARCHITECTURES, compile_program

JOBS = {
    "Simulated Asian, one round": work.simulated_asian(100.0, paths=4096),
    "Down-and-out put": work.barrier(100.0),
    "Arithmetic Asian": work.asian(100.0),
    "Bermudan max-call": work.max_call(100.0),
}


def registers():
    print("| Architecture | Kernels | Most registers | Most stack, bytes | Spilled, bytes |")
    spilled = 0
    for architecture in ARCHITECTURES:
        kernels = [k for p in all_programs() for k in compile_program(p, architecture).values()]
        most = [
            max(getattr(k, what) for k in kernels) for what in ("registers", "stack", "spilled")
        ]
        print(f"| sm_{architecture} | {len(kernels)} | {' | '.join(map(str, most))} |", flush=True)
        spilled += most[-1]
    return spilled


def traffic():
    """As the CuPy double logs it."""
    double = CupyDouble().install()
    pricer = Pricer(Settings())
    pricer.hardware.describe()
    print("\n| Job | Our launches | FFTs and other CuPy calls | Uploads | Downloads |")
    for name, (request,) in JOBS.items():
        double.events.clear()
        pricer.price(request | {"device": "gpu", "time_limit": 600})
        counts = Counter(double.events)
        print(f"| {name} |", *(f"{counts[e]} |" for e in ("launch", "operation", "upload", "wait")))


if __name__ == "__main__":
    spills = registers()
    traffic()
    sys.exit(bool(spills))
