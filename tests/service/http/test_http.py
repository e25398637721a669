import json
import re
import threading
from importlib.metadata import version

import pytest

import pathprice
from pathprice.pricing.methods.solver import solve
from pathprice.service.http.examples import EXAMPLES
from pathprice.service.http.routes import ROUTES
from pathprice.service.operations.results import INTERNAL_FAULT
from tests.helpers import BARRIER, request_for, serving

VANILLA = request_for({"type": "vanilla"})


@pytest.fixture(scope="module")
def post():
    with serving(max_body_mb=1, max_batch=20) as post:
        yield post


def test_a_result_has_the_contracts_shape(post):
    result = post(request_for({**BARRIER, "monitoring": 12}, id="trade 7", tolerance=1e-6))
    assert result.pop("version") == version("pathprice")
    assert list(result) == ["id", "price", "error", "method", "device", "timing", "warnings"]
    assert result["id"] == "trade 7"
    assert 0 < result["error"].pop("estimate") <= 1e-6
    assert result["error"] == {"kind": "discretization", "tolerance": 1e-6, "tolerance_met": True}
    timing = result["timing"]
    assert 0 <= timing["queue_ms"] < timing["queue_ms"] + timing["compute_ms"] <= timing["total_ms"]


def test_a_statistical_estimate_says_its_confidence(post):
    error = post(VANILLA | {"method": "monte_carlo"})["error"]
    assert (error["kind"], error["confidence"], error["tolerance"]) == ("statistical", 0.99, 0.01)
    assert 2.5 * error["standard_error"] < error["estimate"]


def test_every_documented_example_prices(post):
    schema = post.client.get("/openapi.json").json()
    for route in ROUTES:
        body = schema["paths"][route.path]["post"]["requestBody"]["content"]["application/json"]
        for example in body["examples"].values():
            reply = post(example["value"], route=route.path)
            route.result.model_validate(reply)
            assert not re.search("'detail'|'tolerance_met': False", str(reply))
    offered = schema["components"]["schemas"]["PriceRequest"]["properties"]["instrument"]
    assert {e["instrument"]["type"] for e in EXAMPLES.values()} == set(
        offered["discriminator"]["mapping"]
    )


def test_the_openapi_schema_has_no_loose_reference(post):
    schema = post.client.get("/openapi.json").json()
    named = {
        part.partition('"')[0] for part in json.dumps(schema).split("#/components/schemas/")[1:]
    }
    assert named <= set(schema["components"]["schemas"])


def test_the_docs_page_needs_no_internet(post):
    assets = re.findall(r'(?:src|href)="(.*?)"', post.client.get("/docs").text)
    assert len(assets) >= 2
    assert all(asset.startswith("/") and post.client.get(asset).is_success for asset in assets)


def test_the_stated_nesting_is_the_limit(post):
    def fault(depth):
        body = b"[" * depth + b"1" + b"]" * depth
        return post.client.post("/v1/price", content=body).json()["detail"][0]["msg"]

    most = post.client.get("/v1/capabilities").json()["limits"]["nesting"]
    assert "nests" not in fault(most)
    assert "nests" in fault(most + 1)


def test_a_crash_shows_no_traceback(post, monkeypatch, caplog):
    monkeypatch.setattr("pathprice.pricing.pipeline.valuation.solve", lambda jobs, devices: 1 / 0)
    for request in (request_for(BARRIER), VANILLA | {"method": "fourier"}):
        assert post(request, status=500) == {"detail": [INTERNAL_FAULT.model_dump(mode="json")]}
    assert "ZeroDivisionError" in caplog.text


def test_a_batch_keeps_its_order_and_its_failures_in_place(post):
    items = [VANILLA | {"id": "a"}, VANILLA | {"id": "b", "tolerance": -1}, 7, VANILLA]
    first, refused, nonsense, last = post({"requests": items}, route="/v1/price/batch")["results"]
    assert (first["id"], first["price"]) == ("a", last["price"])
    assert (refused["id"], refused["detail"][0]["loc"]) == ("b", ["tolerance"])
    assert list(nonsense) == ["detail"]


def test_one_items_crash_spares_the_rest_of_the_batch(post, monkeypatch):
    def crashing(jobs, devices):
        return 1 / 0 if any(job.request.id for job in jobs) else solve(jobs, devices)

    monkeypatch.setattr("pathprice.pricing.pipeline.valuation.solve", crashing)
    batch_key = VANILLA | {"method": "fourier"}
    results = post({"requests": [batch_key | {"id": "x"}, batch_key]}, route="/v1/price/batch")[
        "results"
    ]
    assert results[0]["detail"][0]["type"] == "internal_error"
    assert results[1]["price"] == pathprice.price(batch_key).price


@pytest.mark.parametrize(
    ("route", "body", "status", "loc"),
    [
        ("/v1/price", b"", 422, ["body"]),
        ("/v1/price", b"[1]", 422, ["body"]),
        ("/v1/price", b"\xff\xfe{", 422, ["body"]),
        ("/v1/price", b"[" * 100_000, 422, ["body"]),
        (
            "/v1/price",
            json.dumps(VANILLA | {"tolerance": float("nan")}),
            422,
            ["body", "tolerance"],
        ),
        ("/v1/price", json.dumps(VANILLA | {"tolerance": 10**400}), 422, ["body", "tolerance"]),
        ("/v1/price", b" " * (2**20 + 1), 413, ["body"]),
        ("/v1/price", (b" " * 2**19 for _ in range(3)), 413, ["body"]),
        ("/v1/price/batch", b"{}", 422, ["body", "requests"]),
        ("/v1/price/batch", b'{"requests": [], "market": 1}', 422, ["body", "market"]),
        ("/v1/price/batch", json.dumps({"requests": [1] * 21}), 413, ["body", "requests"]),
        ("/v1/prices", b"{}", 404, ["path"]),
    ],
    ids=lambda value: str(value)[:14],
)
def test_refusals_have_one_shape(post, route, body, status, loc):
    reply = post.client.post(route, content=body)
    (fault,) = reply.json()["detail"]
    assert (reply.status_code, fault["loc"], list(fault)) == (status, loc, ["loc", "msg", "type"])


def test_capabilities_and_health(post):
    capabilities = post.client.get("/v1/capabilities").json()
    grid = next(method for method in capabilities["methods"] if method["type"] == "grid")
    assert {entry["instrument"] for entry in grid["prices"]} == {"basket", "autocallable"}
    assert capabilities["limits"]["batch_size"] == 20
    assert post.client.get("/healthz").json() == {"status": "ok"}
    assert post.client.get("/readyz").json()["status"] == "ready"


def test_the_event_loop_answers_while_a_job_runs(post, monkeypatch):
    begun, released = threading.Event(), threading.Event()

    def held(jobs, devices):
        if not jobs[0].closed_form:
            begun.set()
            released.wait(60)
        return solve(jobs, devices)

    monkeypatch.setattr("pathprice.pricing.pipeline.valuation.solve", held)
    long_job = threading.Thread(target=post, args=(VANILLA | {"method": "monte_carlo"},))
    long_job.start()
    begun.wait(60)
    assert post(VANILLA)["method"] == {"type": "analytic"}
    assert long_job.is_alive()
    released.set()
    long_job.join()
