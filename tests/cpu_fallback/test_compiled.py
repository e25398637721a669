"""The compiled extension against NumPy, for each instruction set that this processor runs."""

import re
import tracemalloc

import numpy as np
import pytest

from pathprice.cpu_fallback import library
from pathprice.cpu_fallback.backend import NumpyBackend
from pathprice.cpu_fallback.compiled import CompiledBackend
from pathprice.cpu_fallback.library import usable_builds
from pathprice.pricing.compute.deadline import NEVER
from pathprice.pricing.compute.dispatch import Work
from pathprice.pricing.compute.paths import PairwiseSum, Paths
from pathprice.pricing.methods.analytic.american import Puts, put_values
from pathprice.pricing.methods.monte_carlo.planning import why_unsupported
from pathprice.pricing.requests.resolution import resolve
from pathprice.pricing.requests.validation import validate
from pathprice.service.devices import self_test
from pathprice.service.devices.hardware import Hardware
from pathprice.service.devices.self_test import sample_problem
from pathprice.service.operations.pricer import Pricer
from pathprice.service.settings import Settings
from tests import references
from tests.helpers import assert_covers, request_for, simulation_of
from tests.random_requests import KINDS, MODELS, random_request


@pytest.fixture(params=library.INSTRUCTION_SETS)
def backend(request):
    assert usable_builds(), "the tests need the extension: run `make test`"
    if request.param not in usable_builds():
        pytest.skip(f"this processor has no {request.param}")
    return CompiledBackend(request.param, threads=2)


def test_the_self_test(backend):
    assert self_test.first_fault(backend, self_test.for_the_cpu(5001)) is None


@pytest.mark.parametrize("sampler", ["sobol", "pseudo"])
def test_random_requests(backend, sampler):
    for kind in (kind for kind in KINDS if not re.search("bermudan|american", kind)):
        for seed in range(15):
            jumpy = seed >= 10 and kind not in ("basket", "bachelier")
            problem = resolve(validate(random_request(kind, seed, jumpy and MODELS[seed % 5])))
            if why_unsupported(problem):
                continue
            simulation = simulation_of(problem, 5, sampler=sampler, seed=seed)
            got, wanted = (b.simulate(simulation, 64, 301)[:-1] for b in (backend, NumpyBackend()))
            np.testing.assert_allclose(
                got, wanted, rtol=1e-9 if jumpy else 1e-10, atol=1e-12, err_msg=f"{kind} {seed}"
            )


@pytest.mark.parametrize("nodes", [4, 11, 32])
def test_random_exercise_boundaries(backend, nodes):
    random = np.random.default_rng(nodes)
    rates, deviations = 10 ** random.uniform((-5, -2.5), (0.3, 0.7), (300, 2)).T
    yields = rates + deviations * random.uniform(-1, 1, 300)
    puts = Puts(deviations * random.normal(size=300), rates, yields, deviations)
    got, wanted = (put_values(puts, nodes, b, NEVER) for b in (backend, NumpyBackend()))
    settled = np.isfinite(wanted.undone)
    assert (settled & np.isfinite(got.undone)).mean() > 0.95
    np.testing.assert_allclose(got.values[settled], wanted.values[settled], rtol=1e-9, atol=1e-13)


def test_resampling_wraps_round_and_keeps_what_is_no_number(backend):
    random = np.random.default_rng(1)
    values, positions = random.normal(size=20), np.append(random.uniform(-90, 90, 200), [0, 19, 20])
    got, wanted = (b.stepper((20,)).resample(values, positions) for b in (backend, NumpyBackend()))
    np.testing.assert_allclose(got, wanted, atol=1e-13)
    assert np.isnan(backend.stepper((20,)).resample(values, np.array([np.nan, np.inf]))).all()


def test_neither_threads_nor_splits_change_a_sum(backend):
    problem = self_test.sample_problem(type="asian", fixings=100)
    simulation = simulation_of(problem)
    whole = backend.simulate(simulation, 0, 50_001)
    parts = backend.simulate(simulation, 0, 960) + backend.simulate(simulation, 960, 49_041)
    np.testing.assert_allclose(parts, whole, rtol=1e-12)
    backend.threads = 1
    assert (backend.simulate(simulation, 0, 50_001) == whole).all()


def test_without_the_extension_numpy_prices_in_memory_that_does_not_grow(monkeypatch):
    monkeypatch.setattr(library, "_path", lambda instruction_set: None)
    pricer, peaks = Pricer(Settings()), []
    for paths in (2**17, 2**17, 2**22):
        tracemalloc.start()
        method = {"type": "monte_carlo", "paths": paths}
        result = pricer.price(request_for({"type": "vanilla"}, method=method))
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert result.device.name == "numpy"
    assert_covers(result, references.european("put", 100))
    assert peaks[2] < 1.2 * peaks[1]


def test_a_build_that_fails_its_self_test_is_not_used(monkeypatch, caplog):
    simulate = CompiledBackend.simulate
    monkeypatch.setattr(CompiledBackend, "simulate", lambda *args: 1.001 * simulate(*args))
    assert Pricer(Settings()).hardware.compiled is None
    assert "failed its self-test" in caplog.text


@pytest.mark.parametrize("compiled_work", [0, 1e30], ids=["compiled", "numpy"])
def test_a_sum_is_the_same_to_the_last_digit_however_it_is_cut(compiled_work):
    problem = sample_problem(type="asian", fixings=48)
    paths, totals = Paths(simulation_of(problem), 4096, 300_000), []
    for threads, block_steps in ((1, 2**30), (3, 2**22), (2, 2**23)):
        hardware = Hardware(Settings(threads=threads, compiled_work=compiled_work))
        backend, total = hardware.cpu_for(Work("monte_carlo", 1, 0, compiled=True)), PairwiseSum()
        for block in paths.blocks(block_steps):
            total.add(block.sums(NEVER, backend).moments)
        totals.append(total.total.tolist())
    assert totals[0] == totals[1] == totals[2]
