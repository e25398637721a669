"""No request gets a 5xx or a NaN, or outlives its time limit. `make fuzz` runs many more."""

import copy
import json

import psutil
import pytest
import schemathesis
from hypothesis import given, settings
from hypothesis import strategies as st
from schemathesis import GenerationMode
from schemathesis.specs.openapi.checks import response_schema_conformance

from pathprice.pricing.methods.table import METHODS
from pathprice.pricing.schema import limits
from pathprice.service.http.app import create_app
from pathprice.service.http.routes import PRICE, ROUTES
from pathprice.service.settings import Settings
from tests.random_requests import BONDS, KINDS, MODELS, NOTES, random_request

SECONDS, GRACE = 0.1, 1.0
SCHEMA = schemathesis.openapi.from_dict(create_app().openapi())
SIZES = (
    0,
    5e-324,
    1e-300,
    1e-30,
    1e-12,
    1e-6,
    1e-3,
    1 - 1e-15,
    1,
    1.999,
    9.99,
    19.99,
    200,
    1e6,
    1e30,
)
COUNTS = (1, 2, 1000, limits.MAX_SCHEDULE)
RESOLUTIONS = {
    "nodes": (16, 17, 128, 500, 1024, 2**15, 2**20, 2**22),
    "variance_nodes": (6, 1024),
    "steps": (1, 10_000, 20_000, 1_000_000),
    "paths": (64, limits.MAX_PATHS),
    "width": (2, 40),
}


def no_number(name):
    raise AssertionError(f"the reply holds {name}")


def assert_sound(reply, body):
    """Pydantic writes a NaN as null, and a result has no other nulls."""
    content = json.loads(reply.content, parse_constant=no_number)
    said = json.dumps(body, default=repr)
    no_gpu = reply.status_code == 503 and '"gpu"' in said
    assert reply.status_code < 500 or no_gpu, said
    assert b'"internal_error"' not in reply.content, said
    if "table" in content:
        table = content.pop("table")
        numbers = table.get("price", table.get("volatility"))
        assert [bool(own) for own in table["problem"]] == [own is None for own in numbers], said
    assert not any(value is None for _, _, value in leaves(content)), said


def in_time(server, send, body):
    """Work is measured in the server's own processor time, which other programs do not stretch.

    An overrun that is the request's own comes again; one of a first use of some engine does not.
    """
    process = psutil.Process(server.process.pid)
    for _ in range(2):
        before, reply = sum(process.cpu_times()[:2]), send()
        used = (sum(process.cpu_times()[:2]) - before) / Settings().threads
        assert_sound(reply, body)
        if used <= SECONDS + GRACE:
            return reply
    raise AssertionError(f"{used:.1f} s for {body}")


def leaves(node):
    for key, value in node.items() if isinstance(node, dict) else enumerate(node):
        if isinstance(value, dict | list):
            yield from leaves(value)
        else:
            yield node, key, value


@pytest.mark.parametrize("route", ROUTES, ids=lambda route: route.path)
@given(data=st.data())
def test_requests_drawn_from_the_schema(server, route, data):
    mode = data.draw(st.sampled_from(GenerationMode))
    case = data.draw(SCHEMA[route.path]["POST"].as_strategy(generation_mode=mode))
    if isinstance(case.body, dict):
        case.body["time_limit"] = SECONDS
    reply = in_time(server, lambda: case.call(base_url=server.url), case.body)
    case.validate_response(reply, checks=[response_schema_conformance])


@st.composite
def at_extremes(draw, requests):
    request = copy.deepcopy(draw(requests))
    numbers = [leaf for leaf in leaves(request) if type(leaf[2]) in (int, float)]
    for holder, key, value in draw(st.lists(st.sampled_from(numbers), max_size=3)):
        counted = key in ("monitoring", "fixings", "exercise_times")
        size = draw(st.sampled_from(COUNTS if counted else SIZES))
        holder[key] = -size if value < 0 or ("rate" in str(key) and draw(st.booleans())) else size
    return request | {"time_limit": SECONDS}


@st.composite
def price_requests(draw):
    kind = draw(st.sampled_from((*KINDS, *BONDS, *NOTES)))
    models = (*MODELS, "fractional", "local_vol", "dividends")
    on_one = not ("basket" in kind or "_on_" in kind)
    model = draw(st.none() | st.sampled_from(models)) if on_one else None
    request = random_request(kind, draw(st.integers(0, 10_000)), model)
    request = draw(at_extremes(st.just(request | {"tolerance": 1e-4})))
    name = request["instrument"]["type"]
    able = [
        method.defaults
        for method in METHODS
        if any(p.startswith(name) for p in method.products.get(request["model"]["type"], ()))
    ]
    if able and (method := draw(st.none() | st.sampled_from(able))):
        own = {k: st.sampled_from(v) for k, v in RESOLUTIONS.items() if hasattr(method, k)}
        request["method"] = draw(
            st.fixed_dictionaries({"type": st.just(method.type)}, optional=own)
        )
    return request | {"greeks": draw(st.sampled_from([None, None, ["gamma", "vega", "theta"]]))}


@settings(max_examples=10 * settings.default.max_examples)
@given(request=price_requests())
def test_prices_at_extreme_values(server, request):
    in_time(server, lambda: server.client.post(PRICE.path, json=request), request)


@pytest.mark.parametrize("route", ROUTES, ids=lambda route: route.path)
@given(data=st.data())
def test_each_routes_examples_at_extreme_values(server, route, data):
    request = data.draw(at_extremes(st.sampled_from(list(route.examples.values()))))
    in_time(server, lambda: server.client.post(route.path, json=request), request)
