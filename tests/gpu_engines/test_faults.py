"""A GPU that runs out of memory or fails, and several GPUs on one node."""

import sys

import pytest
from cupy.cuda.compiler import CompileException
from cupy.cuda.memory import OutOfMemoryError
from cupy.cuda.runtime import CUDARuntimeError
from cupy_backends.cuda.api.driver import CUDADriverError

import pathprice
from pathprice.gpu_engines.backend import CupyBackend
from pathprice.gpu_engines.device import Gpu
from pathprice.pricing.compute.deadline import NEVER
from pathprice.service.devices import self_test
from tests.helpers import metrics_of, request_for, serving, simulated_portfolio
from tests.server import running

SIMULATION = request_for(
    {"type": "asian", "fixings": 4},
    method={"type": "monte_carlo", "paths": 4096, "seed": 7},
)
ILLEGAL_ADDRESS, BAD_VALUE, NO_MEMORY = 700, 1, 2
FAILING_NODE = f"""
from cupy.cuda.runtime import CUDARuntimeError
from pathprice.cli import main
from pathprice.service.devices import crossover, self_test
from tests.gpu_engines.double import CupyDouble
self_test.for_the_gpu, crossover.KINDS = list, ()
CupyDouble().install().faults["launch"] = CUDARuntimeError({ILLEGAL_ADDRESS})
raise SystemExit(main(["serve", "--port", "0"]))
"""


class CuFFTError(RuntimeError):
    """As in cupy/cuda/cufft.pyx, which cannot be imported without cuFFT."""

    result = NO_MEMORY


def driver_error(status):
    """Its constructor would ask the driver for the code's name."""
    error = CUDADriverError.__new__(CUDADriverError)
    error.status = status
    return error


@pytest.fixture(autouse=True)
def brief_self_test(monkeypatch):
    """Its one check is pseudo-random, which leaves SIMULATION's kernel still to be compiled."""
    checks = list(self_test.for_the_gpu())[2:3]
    monkeypatch.setattr(self_test, "for_the_gpu", lambda: checks)


@pytest.fixture(scope="module")
def right():
    return pytest.approx(pathprice.price(SIMULATION | {"device": "cpu"}).price, rel=1e-10)


@pytest.mark.parametrize(
    "error",
    [OutOfMemoryError(1, 1), CUDARuntimeError(NO_MEMORY), driver_error(NO_MEMORY), CuFFTError()],
    ids=lambda error: type(error).__name__,
)
def test_out_of_memory_is_tried_again_in_smaller_pieces(install, right, error):
    double = install()
    with serving(gpu_monte_carlo_work=0) as post:
        double.faults["launch"] = [error] * 2
        result = post(SIMULATION)
        assert metrics_of(post.client)["pathprice_gpu_retries_total", "0"] == 2
    assert (result["price"], result["device"]["type"], result["warnings"]) == (right, "gpu", [])
    assert double.events.count("free") == 2


def test_lasting_want_of_memory_goes_to_the_cpu_unless_the_gpu_was_asked_for(install, right):
    double = install()
    with serving(gpu_monte_carlo_work=0) as post:
        double.faults["launch"] = [OutOfMemoryError(1, 1)] * 6
        result = post(SIMULATION)
        refused = post.client.post("/v1/price", json=SIMULATION | {"device": "gpu"})
        assert post(SIMULATION)["device"]["type"] == "gpu"
        assert post.client.get("/healthz").is_success
        assert metrics_of(post.client)["pathprice_fallbacks_total", "gpu_memory"] == 1
    assert (result["price"], result["device"]["type"]) == (right, "cpu")
    assert "ran out of memory" in result["warnings"][0]
    assert (refused.status_code, refused.json()["detail"][0]["loc"]) == (503, ["body", "device"])
    assert "retry-after" in refused.headers


@pytest.mark.parametrize(
    ("event", "error"),
    [
        ("launch", CUDARuntimeError(BAD_VALUE)),
        ("compile", CompileException("an error", "", "kernel.cu", ())),
        ("compile", PermissionError("the cache is read-only")),
    ],
    ids=["CUDA", "compiler", "cache"],
)
def test_a_passing_error_costs_one_job_its_gpu(install, right, event, error):
    double = install()
    with serving(gpu_monte_carlo_work=0) as post:
        double.faults[event] = error
        result = post(SIMULATION)
        assert post(SIMULATION)["device"]["type"] == "gpu"
    assert (result["price"], result["device"]["type"]) == (right, "cpu")
    assert "the GPU failed" in result["warnings"][0]


def test_a_sticky_error_takes_the_device_out(install, right):
    double = install()
    with serving(gpu_monte_carlo_work=0, require_gpu=True) as post:
        assert post.client.get("/readyz").json()["device"] == "gpu"
        double.faults["launch"] = CUDARuntimeError(ILLEGAL_ADDRESS)
        result = post(SIMULATION)
        double.events.clear()
        later = post(SIMULATION)
        post(SIMULATION | {"device": "gpu"}, status=503)
        health, ready = (post.client.get(route) for route in ("/healthz", "/readyz"))
        metrics = metrics_of(post.client)
    assert (result["price"], later["price"], double.events) == (right, right, [])
    assert "CUDARuntimeError 700" in result["warnings"][0]
    assert "device 0 is lost" in later["device"]["reason"]
    assert (health.status_code, ready.status_code) == (503, 503)
    assert metrics["pathprice_gpu_up", "0"] == 0
    assert metrics["pathprice_fallbacks_total", "gpu_error"] == 1


def test_a_node_that_loses_its_gpu_answers_and_then_exits(right):
    with running((sys.executable, "-c", FAILING_NODE), gpu_monte_carlo_work=0) as node:
        assert node.client.post("/v1/price", json=SIMULATION).json()["price"] == right
        assert node.process.wait(60) == 1


def test_plans_are_kept_within_their_share_of_the_memory(install):
    double, gpu = install(memory=2**30), Gpu()
    for size, kept in ((2**20, 2**20), (2**29, 0)):
        double.plan_bytes = size
        gpu.run(lambda backend: None, NEVER)
        assert double.plan_bytes == kept
    gpu.close()


def test_a_node_that_needs_a_gpu_is_not_ready_without_one(monkeypatch):
    monkeypatch.setitem(sys.modules, "cupy", None)
    with serving(require_gpu=True) as post:
        reply = post.client.get("/readyz")
        assert post.client.get("/healthz").is_success
    assert reply.status_code == 503
    assert "CuPy is not installed" in reply.json()["detail"][0]["msg"]


def test_several_gpus_share_a_simulation_and_survive_the_loss_of_one(install, monkeypatch, right):
    monkeypatch.setattr(CupyBackend, "path_steps_per_call", 2048)
    prices = []
    for devices in (1, 3):
        double = install(devices=devices)
        with serving(gpu_monte_carlo_work=0) as post:
            double.launches.clear()
            prices.append(post(SIMULATION)["price"])
            assert len(+double.launches) == devices
            if devices > 1:
                double.faults[1, "launch"] = CUDARuntimeError(ILLEGAL_ADDRESS)
                result = post(SIMULATION | {"device": "gpu"})
    assert prices[0] == prices[1] == result["price"] == right
    assert "on another" in result["warnings"][0]


def test_several_gpus_share_a_portfolios_paths(install, monkeypatch):
    monkeypatch.setattr(CupyBackend, "path_steps_per_call", 2**14)
    request = simulated_portfolio(0.5)
    on_cpu, double = pathprice.portfolio(request | {"device": "cpu"}), install(devices=3)
    with serving(gpu_monte_carlo_work=0) as post:
        double.launches.clear()
        found = post(request, route="/v1/portfolio")
    assert len(+double.launches) == 3
    assert found["value"] == pytest.approx(on_cpu.value, rel=1e-10)
    assert found["error"]["estimate"] == pytest.approx(on_cpu.error.estimate, rel=1e-6)
