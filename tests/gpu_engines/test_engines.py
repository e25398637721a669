"""The GPU engines through HTTP: on the double and the shim, and on a device if there is one."""

import itertools
from collections import Counter

import numpy as np
import pytest

from pathprice.gpu_engines.device import Gpu
from pathprice.pricing.compute.deadline import NEVER
from tests.helpers import (
    AMERICAN,
    BARRIER,
    HESTON,
    KOU,
    SURFACE,
    SVJJ,
    every,
    note_request,
    request_for,
    serving,
)
from tests.random_requests import BONDS, KINDS, LEVY, MODELS, SCRIPTS, TOUCHES, random_request
from tests.random_scripts import assert_pays_as_the_walker

# Each passes its default threshold.
LARGE = {
    "monte_carlo": request_for(
        {"type": "asian", "fixings": 160}, method={"type": "monte_carlo", "paths": 2**17}
    ),
    "path_integral": request_for(
        {**BARRIER, "monitoring": 252}, method={"type": "path_integral", "nodes": 2**15}
    ),
    "grid": request_for(
        {"type": "basket", "combine": "max", "exercise": "bermudan", "exercise_times": 9},
        assets=2,
        method={"type": "grid", "nodes": 320},
    ),
    "pseudospectral": request_for(
        AMERICAN, model=SVJJ, method={"type": "pseudospectral", "nodes": 64}, tolerance=1
    ),
}
SMALL = {
    "pseudospectral": request_for({"type": "vanilla"}, method="pseudospectral"),
    "monte_carlo": request_for({"type": "vanilla"}, method={"type": "monte_carlo", "paths": 1024}),
    "path_integral": request_for({**BARRIER, "monitoring": 12}),
    "grid": request_for({"type": "basket", "combine": "sum"}, assets=2),
}


@pytest.mark.parametrize("kind", every(2, LARGE))
def test_a_large_job_goes_to_the_gpu_and_a_small_one_to_the_cpu(cupy, kind):
    with serving() as post:
        large, small = post(LARGE[kind] | {"time_limit": 300}), post(SMALL[kind])
        on_cpu = post(LARGE[kind] | {"device": "cpu", "time_limit": 300})
    in_numpy = on_cpu
    if on_cpu["device"]["name"] != "numpy":
        with serving(compiled_work=1e30) as post:
            in_numpy = post(LARGE[kind] | {"device": "cpu", "time_limit": 300})
    if kind == "monte_carlo":
        assert on_cpu["device"]["name"].startswith("compiled")
    assert large["device"]["type"] == "gpu"
    assert large["device"]["reason"] == "large job: above the GPU threshold"
    assert large["method"]["type"] == small["method"]["type"] == kind
    assert small["device"]["type"] == "cpu"
    assert small["device"]["reason"] == "small job: below the GPU threshold"
    assert in_numpy["device"]["name"] == "numpy"
    assert large["price"] == pytest.approx(in_numpy["price"], rel=1e-10)
    assert on_cpu["price"] == pytest.approx(in_numpy["price"], rel=1e-10)


@pytest.mark.parametrize(
    "cases",
    [
        [(kind, None) for kind in KINDS[:9]],
        [(kind, None) for kind in (*KINDS[9:], *BONDS)],
        [
            *zip(("discrete_barrier", "bermudan", "arithmetic_asian"), LEVY[1:], strict=False),
            *zip(("geometric_asian", "discrete_lookback", "european"), MODELS, strict=False),
            ("discrete_barrier", "fractional"),
            ("arithmetic_asian", "fractional"),
        ],
        [(kind, None) for kind in (*SCRIPTS, *TOUCHES)],
    ],
    ids=["dated", "limits", "other models", "scripts"],
)
@pytest.mark.parametrize("seeds", every(2, [range(2), range(2, 6)]))
def test_random_requests_agree_with_numpy(cupy, cases, seeds):
    compared = Counter()
    with serving(compiled_work=1e30) as post:
        for (kind, model), seed in itertools.product(cases, seeds):
            methods = [
                {"type": "monte_carlo", "paths": 300, "steps": 4},
                {
                    "type": "monte_carlo",
                    "paths": 300,
                    "steps": 4,
                    "sampler": "pseudo",
                    "seed": 2**63,
                },
                {"type": "grid", "nodes": 25, "steps": 4}
                if "basket" in kind
                else {"type": "path_integral", "nodes": 601, "steps": 4},
            ]
            for method in (methods[seed % 2], methods[2]):
                request = random_request(kind, seed, model) | {"method": method, "tolerance": 1e6}
                wanted = post(request | {"device": "cpu"}, status=None)
                if "detail" not in wanted:
                    result = post(request | {"device": "gpu"})
                    assert result["device"]["type"] == "gpu"
                    floor = 1e-12 * (request["instrument"].get("rebate", 0) + _scale(request))
                    assert result["price"] == pytest.approx(wanted["price"], rel=1e-9, abs=floor)
                    compared[kind, model] += 1
    assert set(compared) == set(cases)


def _scale(request):
    spot = request.get("market", {"spot": 1})["spot"]
    return max(spot) if isinstance(spot, list) else spot


def test_a_forced_gpu_prices_a_european_by_a_method_that_runs_there(cupy):
    with serving() as post:
        result = post(request_for({"type": "vanilla"}, device="gpu"))
        refused = post(
            request_for({"type": "vanilla"}, device="gpu", method="analytic"), status=422
        )
    assert (result["method"]["type"], result["device"]["type"]) == ("path_integral", "gpu")
    assert refused["detail"][0]["loc"] == ["body", "device"]


def test_random_scripts_pay_what_a_tree_walker_does(cupy):
    gpu = Gpu()
    gpu.run(lambda backend: [assert_pays_as_the_walker(backend, seed) for seed in range(12)], NEVER)
    gpu.close()


@pytest.mark.parametrize(
    "request_",
    [
        note_request(assets=2, method={"type": "monte_carlo", "paths": 1024}),
        note_request(
            model={"type": "local_vol", **SURFACE}, method={"type": "monte_carlo", "paths": 256}
        ),
        note_request(model=KOU, market={"dividends": [{"time": 0.4, "amount": 1}]}, tolerance=1e-2),
        request_for(
            {"type": "basket", "combine": "sum", "exercise": "bermudan", "exercise_times": 2},
            assets=2,
        ),
    ],
    ids=["paths", "local volatility", "path_integral", "grid"],
)
def test_a_gradient_agrees_with_numpy(cupy, request_):
    with serving(compiled_work=1e30) as post:
        wanted, found = (
            post(request_ | {"greeks": ["gradient"], "device": device, "time_limit": 300})["greeks"]
            for device in ("cpu", "gpu")
        )
    for part, numbers in wanted["gradient"]["value"].items():
        for name in numbers.keys() - {"type", "dividends"}:
            assert np.allclose(found["gradient"]["value"][part][name], numbers[name], 1e-6, 1e-9)


@pytest.mark.parametrize(
    "trade",
    [
        note_request(assets=2, note={"knock_in": {"level": 0.7, "monitoring": 100}}),
        request_for(
            {"type": "barrier", "knock": "in", "lower": 80, "monitoring": 200}, model=HESTON
        ),
    ],
    ids=["smoothed", "leaps"],
)
def test_shared_paths_agree_with_numpy(cupy, trade):
    trade |= {"method": {"type": "monte_carlo", "paths": 512, "steps": 4}}
    with serving(compiled_work=1e30) as post:
        wanted, found = (
            post({"trades": [trade | own], "ladders": {"spot": [0, 0.1]}}, route="/v1/scenarios")
            for own in ({"device": "cpu"}, {"device": "gpu"})
        )
    for name in ("prices", "errors"):
        assert found["trades"][0][name] == pytest.approx(wanted["trades"][0][name], rel=1e-8)
