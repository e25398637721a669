"""What the engines ask of the device, as the double logs it."""

from collections import Counter

import pytest

from pathprice.gpu_engines.device import Gpu
from pathprice.pricing.compute.deadline import NEVER
from pathprice.pricing.methods.convolution import grid, path_integral
from pathprice.pricing.requests.resolution import resolve
from pathprice.pricing.requests.validation import validate
from pathprice.service.devices.self_test import sample_problem
from tests.helpers import BARRIER, note_request, simulation_of


def events_of(double, task):
    gpu = Gpu()
    double.events.clear()
    gpu.run(task, NEVER)
    gpu.close()
    return double.events


@pytest.mark.parametrize(
    ("method", "assets", "instrument", "launches_a_step"),
    [
        (path_integral, 1, {**BARRIER, "monitoring": 40}, 2),
        (path_integral, 1, {**BARRIER, "upper": 130, "rebate": 1}, 1),
        (path_integral, 1, {"type": "vanilla", "exercise": "bermudan", "exercise_times": 40}, 3),
        (
            grid,
            2,
            {"type": "basket", "combine": "min", "exercise": "bermudan", "exercise_times": 40},
            3,
        ),
    ],
)
def test_a_time_loop_neither_transfers_nor_waits(
    install, method, assets, instrument, launches_a_step
):
    claim = method.claims(sample_problem(assets, **instrument), 40)[-1]
    events = events_of(install(), lambda backend: claim.value(64, 5.0, backend, NEVER))
    loop = events[events.index("launch") :]
    assert "upload" not in loop
    assert loop.index("wait") == len(loop) - 1
    assert claim.steps <= loop.count("launch") <= launches_a_step * claim.steps


def test_a_grids_daily_step_is_two_transforms_and_two_launches(install):
    def calls(dates):
        note = note_request(note={"knock_in": {"level": 0.6, "monitoring": dates}}, assets=2)
        claim = grid.claims(resolve(validate(note)), 1)[-1]
        return Counter(events_of(double, lambda backend: claim.value(32, 5.0, backend, NEVER)))

    double = install()
    calls(12)  # which compiles the kernels
    assert calls(24) - calls(12) == {"launch": 2 * 12, "operation": (2 + 1) * 12}  # and `empty`


def test_a_simulation_uploads_its_tables_once(install):
    problem = sample_problem(type="asian", fixings=12)
    simulation = simulation_of(problem)
    events = Counter(
        events_of(install(), lambda gpu: [gpu.simulate(simulation, 512 * i, 512) for i in range(5)])
    )
    assert (events["upload"], events["launch"], events["wait"]) == (4, 10, 5)
