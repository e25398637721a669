"""Where jobs go when the GPU is absent, small, slow or busy."""

import logging
import re
import sys
import threading
from contextlib import nullcontext

import pytest
from cupy.cuda.runtime import CUDARuntimeError

from pathprice.doctor import examine
from pathprice.pricing.compute.deadline import NEVER
from pathprice.pricing.compute.dispatch import Work
from pathprice.pricing.compute.paths import Paths
from pathprice.service.devices import crossover
from pathprice.service.devices.crossover import Race
from pathprice.service.devices.self_test import sample_problem
from pathprice.service.operations import worker
from pathprice.service.operations.pricer import Pricer
from pathprice.service.scheduling.call import Call
from pathprice.service.settings import Settings
from tests.helpers import request_for, serving, simulation_of

SIMULATION = request_for({"type": "vanilla"}, method={"type": "monte_carlo", "paths": 2000})
GRID = request_for(
    {"type": "basket", "combine": "sum"}, assets=3, method={"type": "grid", "nodes": 50}
)


@pytest.fixture(autouse=True)
def brief_doctor(monkeypatch):
    monkeypatch.setattr("pathprice.doctor.FULL_PATHS", 333)
    monkeypatch.setattr("pathprice.doctor.WORKLOAD_SHARE", 0.004)


def test_without_cupy_the_service_says_so_once_and_prices_on_the_cpu(monkeypatch, caplog):
    monkeypatch.setitem(sys.modules, "cupy", None)
    with caplog.at_level(logging.INFO, "pathprice"), serving(gpu_monte_carlo_work=0) as post:
        results = [post(SIMULATION) for _ in range(2)]
        refused = post(SIMULATION | {"device": "gpu"}, status=503)
    assert caplog.text.count("CuPy is not installed") == 1
    assert results[1]["device"]["reason"].startswith("no GPU: CuPy is not installed")
    assert refused["detail"][0]["loc"] == ["body", "device"]


@pytest.mark.parametrize(
    ("event", "fault", "advice"),
    [
        ("count", CUDARuntimeError(35), "no NVIDIA driver"),
        ("count", CUDARuntimeError(100), "CUDA_VISIBLE_DEVICES"),
        ("operation", ImportError("libcufft.so.11"), "a CUDA library is missing (libcufft"),
        ("compile", PermissionError("read-only"), "CUPY_CACHE_DIR"),
    ],
)
def test_the_doctor_explains_what_is_missing(install, capsys, monkeypatch, event, fault, advice):
    monkeypatch.setattr("pathprice.doctor.usable_builds", tuple)
    monkeypatch.setattr("pathprice.doctor._report_workloads", print)
    install().faults[event] = fault
    assert examine(Settings()) == 0
    assert advice in capsys.readouterr().out


def test_the_doctor_tests_and_times_a_gpu(install, capsys, monkeypatch):
    install()
    monkeypatch.setattr(crossover, "LONGEST_SECONDS", 0.01)
    assert examine(Settings()) == 0
    report = capsys.readouterr().out
    assert re.search(r"CuPy double: (\d\d) of \1 checks agree with NumPy", report)
    assert re.search(r"barriers of 126 dates +[\d.]+ +[\d.]+\n", report)
    assert all(f"PATHPRICE_GPU_{kind.upper()}_WORK" in report for kind in crossover.KINDS)


def test_the_doctor_fails_a_wrong_gpu(install, capsys):
    install(edit_source=lambda source: source.replace("node - lower", "node + 1 - lower"))
    assert examine(Settings()) == 1
    assert "FAILED path_integral" in capsys.readouterr().out


def test_the_crossover_is_where_the_gpu_keeps_winning():
    races = [Race(1, 2, 1), Race(10, 1, 2), Race(100, 3, 2), Race(1000, 9, 2)]
    assert crossover.crossover(races) == 100
    assert crossover.crossover(races[:2]) is None


def test_a_job_too_large_for_the_gpu_is_known_before_it_allocates(install):
    double = install(memory=2**23)
    with serving(gpu_grid_work=2e6) as post:
        double.events.clear()
        result = post(GRID)
        assert "wait" not in double.events
        refused = post(GRID | {"device": "gpu"}, status=422)
    assert result["device"]["type"] == "cpu"
    assert "the GPU has 6 MB" in result["device"]["reason"]
    assert refused["detail"][0]["loc"] == ["body", "method", "nodes"]


def test_slow_double_precision_raises_the_threshold_for_doubles_only(install):
    install(double_slowdown=64)
    single = SIMULATION | {"method": SIMULATION["method"] | {"precision": "single"}}
    with serving(gpu_monte_carlo_work=2000) as post:
        assert "slow double precision" in post(SIMULATION)["device"]["reason"]
        assert post(single)["device"]["type"] == "gpu"


def test_a_busy_gpu_holds_up_neither_small_jobs_nor_the_time_limit(install):
    install()
    pricer, begun, released = Pricer(Settings()), threading.Event(), threading.Event()
    gpu = pricer.hardware.gpu
    other = threading.Thread(
        target=gpu.run, args=(lambda _: begun.set() or released.wait(60), NEVER)
    )
    other.start()
    try:
        begun.wait(60)
        small = pricer.price(SIMULATION)
        late = pricer.price(SIMULATION | {"device": "gpu", "time_limit": 0.05})
        assert other.is_alive()
    finally:
        released.set()
        other.join()
        gpu.close()
    assert not late.error.tolerance_met
    assert abs(late.price - small.price) <= late.error.estimate
    assert late.timing.queue_ms > 0


def test_many_small_steps_stay_on_the_cpu(install):
    install()
    terms = {"type": "barrier", "knock": "out", "lower": 80, "monitoring": 2000}
    with serving(gpu_path_integral_work=1e6) as post:
        result = post(request_for(terms, tolerance=1e-2))
    assert result["device"]["reason"].startswith("small steps")


def test_a_worker_routes_its_block_by_the_whole_round(install, monkeypatch):
    install()
    pricer = Pricer(Settings())
    monkeypatch.setattr(worker, "_pricer", lambda: pricer)
    monkeypatch.setattr(worker, "_call", lambda version: nullcontext(Call()))
    problem = sample_problem(type="vanilla")
    block = Paths(simulation_of(problem), 0, 256)
    _, device = worker.simulate("", 60.0, (Work("monte_carlo", 1e9, 2**20), block, "auto"))
    pricer.hardware.close()
    assert device.type == "gpu"
