"""The GPU engines through HTTP: on the double and the shim, and on a device if there is one."""

import pytest

from tests.helpers import AMERICAN, BARRIER, SVJJ, request_for, serving
from tests.random_requests import KINDS, random_request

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


@pytest.mark.parametrize("kind", LARGE)
def test_a_large_job_goes_to_the_gpu_and_a_small_one_to_numpy(cupy, kind):
    with serving() as post:
        large, small = post(LARGE[kind] | {"time_limit": 300}), post(SMALL[kind])
        on_cpu = post(LARGE[kind] | {"device": "cpu", "time_limit": 300})
    with serving(compiled_work=1e30) as post:
        in_numpy = post(LARGE[kind] | {"device": "cpu", "time_limit": 300})
    if kind == "monte_carlo":
        assert on_cpu["device"]["name"].startswith("compiled")
    assert large["device"]["type"] == "gpu"
    assert large["device"]["reason"] == "large job: above the GPU threshold"
    assert large["method"]["type"] == small["method"]["type"] == kind
    assert small["device"] == {
        "type": "cpu",
        "name": "numpy",
        "reason": "small job: below the GPU threshold",
    }
    assert in_numpy["device"]["name"] == "numpy"
    assert large["price"] == pytest.approx(in_numpy["price"], rel=1e-10)
    assert on_cpu["price"] == pytest.approx(in_numpy["price"], rel=1e-10)


@pytest.mark.parametrize("kind", KINDS)
def test_random_requests_agree_with_numpy(cupy, kind):
    methods = [
        {"type": "monte_carlo", "paths": 1000, "sampler": "sobol"},
        {"type": "monte_carlo", "paths": 1000, "sampler": "pseudo", "seed": 2**63 + 5},
        {"type": "grid", "nodes": 25}
        if "basket" in kind
        else {"type": "path_integral", "nodes": 601},
    ]
    compared = 0
    with serving(compiled_work=1e30) as post:
        for seed in range(6):
            for method in methods:
                request = random_request(kind, seed) | {"method": method, "tolerance": 1e6}
                wanted = post(request | {"device": "cpu"}, status=None)
                if "detail" not in wanted:
                    result, compared = post(request | {"device": "gpu"}), compared + 1
                    assert result["device"]["type"] == "gpu"
                    floor = 1e-13 * request["instrument"].get("rebate", 0) + 1e-13 * _scale(request)
                    assert result["price"] == pytest.approx(wanted["price"], rel=1e-10, abs=floor)
    assert compared >= 6


def _scale(request):
    spot = request["market"]["spot"]
    return max(spot) if isinstance(spot, list) else spot


def test_a_forced_gpu_prices_a_european_by_a_method_that_runs_there(cupy):
    with serving() as post:
        result = post(request_for({"type": "vanilla"}, device="gpu"))
        refused = post(
            request_for({"type": "vanilla"}, device="gpu", method="analytic"), status=422
        )
    assert (result["method"]["type"], result["device"]["type"]) == ("path_integral", "gpu")
    assert refused["detail"][0]["loc"] == ["body", "device"]
