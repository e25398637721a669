"""A book reaches the GPU as a whole, and a large launch fills the card."""

from collections import Counter

import numpy as np
import pytest

from pathprice.cpu_fallback.backend import NumpyBackend
from pathprice.gpu_engines.backend import CupyBackend
from pathprice.gpu_engines.launcher import Launcher
from pathprice.pricing.compute.deadline import NEVER
from pathprice.pricing.compute.paths import Paths
from pathprice.pricing.methods.monte_carlo import choices
from pathprice.pricing.methods.monte_carlo.planning import plan_of
from pathprice.pricing.schema.methods import MonteCarlo
from pathprice.service.devices import crossover
from pathprice.service.devices.hardware import Hardware
from pathprice.service.devices.router import Router
from pathprice.service.devices.self_test import sample_problem
from pathprice.service.settings import Settings
from tests.helpers import AMERICAN, BARRIER, note_request, request_for, serving, simulation_of


def book(count, notes):
    terms = np.random.default_rng(1).uniform([90, 70, 0.3], [110, 90, 1], (count, 3)).tolist()
    barriers = [
        BARRIER | {"strike": k, "lower": b, "expiry": t, "monitoring": 126} for k, b, t in terms
    ]
    americans = [AMERICAN | {"strike": k, "expiry": t} for k, _, t in terms]
    daily = [{"knock_in": {"level": 0.5 + k / 500, "monitoring": 756}} for k in range(notes)]
    return [
        *map(request_for, barriers + americans),
        *(note_request(note=own, assets=3, tolerance=0.3, statistics=False) for own in daily),
    ]


@pytest.mark.parametrize(
    ("count", "notes", "settings"),
    [
        (40, 1, {"gpu_side_by_side_work": 4e5, "gpu_monte_carlo_work": 4e5}),
        pytest.param(2000, 50, {}, marks=pytest.mark.long),
    ],
)
def test_a_book_goes_to_the_gpu_in_few_launches(cupy, monkeypatch, count, notes, settings):
    """The quick case has a fiftieth of the book, and of the thresholds."""
    work, launches, place, launch = Counter(), Counter(), Router._place, Launcher.launch

    def placed(router, own, *tasks):
        found, device = place(router, own, *tasks)
        work[device.type] += own.operations
        return found, device

    def launched(launcher, name, *arguments, **options):
        launches[name] += 1
        launch(launcher, name, *arguments, **options)

    requests = [own | {"time_limit": 3600} for own in book(count, notes)]
    with serving(**settings) as post:
        on_cpu = post(
            {"requests": [own | {"device": "cpu"} for own in requests]}, route="/v1/price/batch"
        )
        monkeypatch.setattr(Router, "_place", placed)
        monkeypatch.setattr(Launcher, "launch", launched)
        found = post({"requests": requests, "time_limit": 3600}, route="/v1/price/batch")
    assert work["gpu"] > 0.9 * work.total()
    assert 0 < sum(number for name, number in launches.items() if "Barriers" in name) <= 50
    assert {own["device"]["type"] for own in found["results"]} == {"gpu"}
    for own, other in zip(found["results"], on_cpu["results"], strict=True):
        assert (
            abs(own["price"] - other["price"])
            <= own["error"]["estimate"] + other["error"]["estimate"]
        )


def test_a_costly_simulation_has_a_block_for_each_multiprocessor(install):
    (double := install()).cuda.Device(0).use()
    backend = CupyBackend(double, None, "a card", 108)
    simulation = simulation_of(sample_problem(type="asian", fixings=20_000))
    first = next(
        Paths(simulation, 0, 2**20).blocks(backend.path_steps_per_call, backend.least_paths)
    )
    assert backend._blocks(first.end, simulation.registers) >= 108


def test_a_dual_has_a_block_for_each_outer_path(install):
    (double := install()).cuda.Device(0).use()
    backend, settings = CupyBackend(double, None, "a card", 108), MonteCarlo()
    problem = sample_problem(type="vanilla", exercise="bermudan", exercise_times=3)
    fitting = choices.Fitting(plan_of(problem, 1), settings)
    rule = fitting.fit(1024, NumpyBackend(), NEVER)
    simulation = choices.dual(fitting.plan, settings, rule, 40, 0.0).simulation
    expected = NumpyBackend().simulate(simulation, 0, 128)
    assert backend.simulate(simulation, 0, 128)[:-1] == pytest.approx(expected[:-1], abs=1e-12)
    assert double.blocks["dual"] == 128


def test_a_node_measures_the_thresholds_that_are_not_set(install, monkeypatch):
    def races(kind, *_):
        return [crossover.Race(1e3, 1, 2), crossover.Race(1e4, 3, 9 if kind == "grid" else 2)]

    install()
    monkeypatch.setattr(crossover, "races", races)
    hardware = Hardware(Settings(gpu_monte_carlo_work=5))
    hardware.measure_thresholds()
    hardware.close()
    assert hardware.thresholds == dict.fromkeys(
        ("path_integral", "pseudospectral", "side_by_side"), 1e4
    )
