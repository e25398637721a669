"""Plain vanillas take a short cut, which must change nothing but the time."""

import pytest

import pathprice
from pathprice.service.operations import plain
from tests.helpers import agree, request_for
from tests.random_requests import MODELS, random_request

VANILLA = request_for({"type": "vanilla"})
ODD = [
    request_for({"type": "vanilla", "expiry": "2027-06-18"}, market={"valuation_date": day})
    for day in ("2027-01-04", "2027-06-18", "2028-01-04", None)
] + [
    request_for({"type": "vanilla", "exercise_times": 3}),
    request_for({"type": "vanilla", "strike": -1}),
    request_for({"type": "vanilla"}, market={"foreign_rate": 0.01}),
    request_for({"type": "vanilla"}, market={"underlying": "future", "dividend_yield": 0}),
    request_for({"type": "vanilla"}, model={"volatility": 20}),
    VANILLA | {"tolerance": 1e-20},
    VANILLA | {"method": {"type": "analytic", "nodes": 8}},
]


def test_the_short_cut_gives_what_the_full_way_does(monkeypatch):
    requests = [
        *(random_request("european", seed) | {"id": str(seed)} for seed in range(1500)),
        *ODD,
    ]
    quick = pathprice.price_batch(requests)
    singles = [pathprice.price(request) for request in requests[:100]]
    assert len({id(result.timing) for result in quick[:1500]}) < 1100
    monkeypatch.setattr(plain, "as_plain", lambda request: None)
    full = pathprice.price_batch(requests)
    for short, long in [*zip(quick, full, strict=True), *zip(singles, full, strict=False)]:
        if isinstance(long, pathprice.Failure):
            assert short == long
            continue
        assert abs(short.price - long.price) <= long.error.estimate
        assert short.error.estimate == pytest.approx(long.error.estimate, rel=1e-6, abs=1e-290)
        rough = {"price": True, "time_value": True, "timing": True, "error": {"estimate"}}
        rough["device"] = {"name"}
        assert short.model_dump_json(exclude=rough) == long.model_dump_json(exclude=rough)


@pytest.mark.parametrize("model", [None, *MODELS])
def test_americans_and_chains_as_arrays_agree_with_the_full_way(model):
    if model:
        laws = [random_request("european", seed, model) for seed in range(12)]
        terms = [
            {"type": "vanilla", "right": r, "strike": k}
            for r in ("call", "put")
            for k in (0.7, 1, 1.4)
        ]
        requests = [
            law
            | {
                "instrument": t
                | {
                    "strike": t["strike"] * law["market"]["spot"],
                    "expiry": law["instrument"]["expiry"],
                }
            }
            for law in laws
            for t in terms
        ]
    else:
        requests = [
            random_request("american", seed) | {"method": "analytic"} for seed in range(150)
        ]
    priced = [
        pair
        for pair in zip(requests, pathprice.price_batch(requests), strict=True)
        if hasattr(pair[1], "price")
    ]
    assert len(priced) > len(requests) / 2
    for request, result in priced:
        again = pathprice.price(request | {"method": result.method})
        assert result.price == pytest.approx(again.price, abs=1e-4 * result.error.tolerance)
        agree(result, pathprice.price(request | {"tolerance": result.error.tolerance / 1000}))
