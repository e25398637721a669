import asyncio
import json
import subprocess
import sys

import httpx
import numpy as np
import pytest

import pathprice
from pathprice.service.http import examples
from tests.helpers import BARRIER, agree, request_for
from tests.server import running

KEY = "the-client-0123456789"
VANILLA = request_for({"type": "vanilla"})
DATED = request_for({**BARRIER, "monitoring": 12})
BUSY = {"detail": [{"loc": ["body"], "msg": "the queue is full", "type": "busy"}]}


@pytest.fixture(scope="module")
def node():
    with running(api_keys=KEY, max_batch=7, max_body_mb=1) as node:
        yield node


@pytest.fixture
def client(node):
    with pathprice.Client(node.url, api_key=KEY, trust_env=False) as client:
        yield client


def scripted(monkeypatch, *replies, **options):
    """A client of a service that gives these replies, and the pauses that it takes."""
    rest, pauses = iter(replies), []

    def answer(request):
        if isinstance(reply := next(rest), Exception):
            raise reply
        return reply

    monkeypatch.setattr("pathprice.client.time.sleep", pauses.append)
    transport = httpx.MockTransport(answer)
    return pathprice.Client("http://127.0.0.1:1", transport=transport, **options), pauses


def test_importing_it_loads_no_engine():
    code = "import sys; from pathprice import Client; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    ours = ("pathprice.pricing.methods", "pathprice.cpu_fallback", "pathprice.gpu_engines")
    engines = (*ours, "cupy", "fastapi")
    assert not [name for name in loaded.stdout.split() if name.startswith(engines)]


def test_it_gives_what_the_functions_give(client):
    steps = []
    remote = client.price(
        pathprice.PriceRequest(**DATED), progress=lambda *step: steps.append(step)
    )
    assert remote.model_dump(exclude="timing") == pathprice.price(DATED).model_dump(
        exclude="timing"
    )
    assert steps[-1] == (remote.price, remote.error.estimate)
    for name, (request, *_) in {
        "scenarios": examples.SCENARIOS.values(),
        "implied_volatility": examples.VOLATILITIES.values(),
        "density": examples.DENSITIES.values(),
    }.items():
        found = [
            getattr(side, name)(request).model_dump(exclude="timing")
            for side in (client, pathprice)
        ]
        assert found[0] == found[1]
    (chain,) = examples.CHAINS.values()
    assert client.implied_volatilities(**chain)[1].volatility == pytest.approx(0.2046, abs=1e-3)


def test_a_batch_is_split_by_count_and_by_size(client):
    heavy = request_for(
        {"type": "asian", "average": "geometric", "fixings": np.linspace(0.1, 1, 19_000)}
    )
    items = [*(VANILLA | {"id": f"\u2028{k}"} for k in range(20)), {"id": "bad"}, *[heavy] * 4]
    counts = []
    for progress in (None, lambda *count: counts.append(count)):
        results = client.price_batch(items, progress=progress)
        assert [result.id for result in results] == [item.get("id") for item in items]
        assert [isinstance(r, pathprice.Failure) for r in results] == [k == 20 for k in range(25)]
    assert counts == [(k, 25) for k in range(1, 26)]
    rows = pathprice.rows(results)
    assert len({tuple(row) for row in rows}) == 1
    assert (rows[0]["price"], rows[20]["price"]) == (results[0].price, None)


def test_the_async_client(node):
    async def both():
        async with pathprice.AsyncClient(node.url, KEY, trust_env=False) as client:
            return await asyncio.gather(client.price(DATED), client.price_batch([DATED] * 8))

    one, many = asyncio.run(both())
    agree(one, *many)
    assert len(many) == 8


def test_refusals_carry_the_field(client, node):
    with pytest.raises(pathprice.RequestError) as refused:
        client.price(request_for({"type": "vanilla", "strike": float("nan")}))
    assert (refused.value.field, refused.value.status) == ("instrument.strike", 422)
    with pytest.raises(pathprice.RequestError, match="API key is required"):
        pathprice.Client(node.url, trust_env=False).price(VANILLA)


def test_it_waits_as_long_as_it_is_told_and_takes_new_fields(monkeypatch):
    result = pathprice.price(VANILLA)
    client, pauses = scripted(
        monkeypatch,
        httpx.ConnectError("refused"),
        httpx.Response(429, json=BUSY, headers={"Retry-After": "7"}),
        httpx.Response(502, text="<html>"),
        httpx.Response(200, json=json.loads(result.model_dump_json()) | {"news": 1}),
    )
    assert client.price(VANILLA) == result
    assert len(pauses) == 3
    assert 7 <= pauses[1] < 9


@pytest.mark.parametrize(
    ("reply", "error", "tries"),
    [
        (httpx.Response(503, json=BUSY), pathprice.RequestError, 3),
        (httpx.ConnectError("refused"), pathprice.ServiceError, 3),
        (httpx.ReadTimeout(""), pathprice.ServiceError, 1),
        (httpx.Response(200, text="<html>"), pathprice.ServiceError, 1),
    ],
)
def test_it_gives_up(monkeypatch, reply, error, tries):
    client, pauses = scripted(monkeypatch, *[reply] * tries, retries=2)
    with pytest.raises(error):
        client.price(VANILLA)
    assert len(pauses) == tries - 1


def test_results_print_well():
    text = str(pathprice.price(VANILLA | {"id": "a\x1b[2J", "greeks": ["delta"]}))
    assert text.startswith("id           a\\x1b[2J\nprice        8.226837047 ± 1.9e-13\n")
    assert "\ndelta        -0.395" in text
