"""Lanes, keys, streams, logs and shutdown, on a real server."""

import json
import logging
import signal
import socket
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager

import httpx
import pytest
import uvicorn
from pydantic import ValidationError

import pathprice
from pathprice.pricing.compute.deadline import Deadline, OutOfTime
from pathprice.pricing.compute.dispatch import Work
from pathprice.service.http import logs
from pathprice.service.http.server import serve
from pathprice.service.scheduling.scheduler import Scheduler
from pathprice.service.settings import Settings
from tests.helpers import BARRIER, metrics_of, request_for, until
from tests.server import running

KEYS = [f"desk-{name}-0123456789" for name in "ab"]
STREAM = {"Accept": "application/x-ndjson"}
VANILLA = request_for({"type": "vanilla"})
SMALL = request_for({**BARRIER, "monitoring": 4})
ENDLESS = request_for(
    {"type": "asian", "average": "geometric", "fixings": 50},
    method={"type": "monte_carlo", "sampler": "pseudo", "variance_reduction": False},
    tolerance=1e-9,
    time_limit=100,
)


def bearer(number):
    return {"Authorization": f"Bearer {KEYS[number]}"}


@pytest.fixture(scope="module")
def node():
    limits = {"large_jobs": 1, "large_queue": 2, "key_jobs": 2, "body_seconds": 1, "threads": 1}
    with running(api_keys=",".join(KEYS), **limits) as node:
        node.client.headers.update(bearer(0))
        yield node


def large_calls(node):
    metrics = metrics_of(node.client)
    return metrics["pathprice_jobs_running", "large"] + metrics["pathprice_queue_depth", "large"]


@contextmanager
def posted(node, body, key=0, length=None):
    """A request on a bare socket, whose client leaves at the end of the block."""
    text = json.dumps(body)
    head = f"POST /v1/price HTTP/1.1\r\nHost: x\r\nX-API-Key: {KEYS[key]}\r\n"
    with socket.create_connection(("127.0.0.1", httpx.URL(node.url).port), timeout=60) as line:
        line.sendall(f"{head}Content-Length: {length or len(text)}\r\n\r\n{text}".encode())
        yield line


def test_full_lanes_refuse_at_once_spare_small_jobs_and_empty_when_clients_leave(node):
    with ExitStack() as clients:
        for key in (0, 0, 1):
            clients.enter_context(posted(node, ENDLESS, key))
        until(lambda: large_calls(node) == 3)
        over_its_share = node.client.post("/v1/price", json=SMALL)
        full = node.client.post("/v1/price", json=ENDLESS, headers=bearer(1) | STREAM)
        small = node.client.post("/v1/price", json=SMALL, headers=bearer(1))
    until(lambda: large_calls(node) == 0, seconds=20)
    assert [reply.status_code for reply in (over_its_share, full, small)] == [429, 503, 200]
    assert over_its_share.headers["retry-after"] == full.headers["retry-after"] == "1"
    assert small.json()["price"] == pathprice.price(SMALL).price
    until(
        lambda: metrics_of(node.client).get(("pathprice_http_requests_total", "/v1/price", "499"))
    )


def test_a_job_that_waits_out_its_time_still_gets_a_true_answer(node):
    with posted(node, ENDLESS):
        until(lambda: large_calls(node) == 1)
        late = ENDLESS | {"time_limit": 1.5}
        result = node.client.post("/v1/price", json=late, headers=bearer(1)).json()
    truth = pathprice.price(ENDLESS | {"method": "analytic"}).price
    assert abs(result["price"] - truth) <= 1.6 * result["error"]["estimate"]
    assert not result["error"]["tolerance_met"]
    assert result["timing"]["queue_ms"] > 0
    until(lambda: large_calls(node) == 0)


def test_memory_is_reserved_before_it_is_used():
    def take_turns():
        first, second = (scheduler.admit(None, 0.0) for _ in range(2))
        with first.room(work, Deadline(0), on_cpu=True):
            with pytest.raises(OutOfTime), second.room(work, Deadline(0), on_cpu=True):
                pass
            assert scheduler.memory.used == work.memory
        with second.room(work, Deadline(0), on_cpu=True):
            assert not scheduler.memory.waiting

    scheduler, work = Scheduler(Settings(memory_mb=100)), Work(None, 1, 60 << 20)
    # A call may lower its thread's priority for good, and later tests would inherit that.
    with ThreadPoolExecutor() as pool:
        pool.submit(take_turns).result()


def test_a_body_that_stalls_is_refused(node):
    with posted(node, VANILLA, length=10_000) as line:
        assert line.recv(100).startswith(b"HTTP/1.1 408")


def test_keys_guard_the_routes_and_stay_out_of_the_log(node):
    wrong = KEYS[0][:-1]
    for headers in ({"Authorization": ""}, {"Authorization": f"Bearer {wrong}"}):
        reply = node.client.post(f"/v1/price?key={wrong}", json=VANILLA, headers=headers)
        assert (reply.status_code, reply.headers["www-authenticate"]) == (401, "Bearer")
        assert node.client.get("/v1/capabilities", headers=headers).status_code == 401
        assert node.client.get("/readyz", headers=headers).is_success
    assert node.client.get("/v1/capabilities").is_success
    assert wrong not in node.log.read_text()


@pytest.mark.parametrize("keys", ["", "short", f"{KEYS[0]},"])
def test_a_weak_or_missing_key_stops_the_start(keys):
    with pytest.raises(ValidationError, match="16 or more") as raised:
        Settings(api_keys=keys)
    assert KEYS[0] not in str(raised.value)


@pytest.mark.parametrize(("host", "warned"), [("192.0.2.1", True), ("127.0.0.1", False)])
def test_exposure_without_a_key_is_warned_of(monkeypatch, caplog, host, warned):
    for name in ("sys.setswitchinterval", "gc.freeze", "gc.set_threshold"):
        monkeypatch.setattr(name, lambda *_: None)
    monkeypatch.setattr(logs, "configure", lambda level: None)
    monkeypatch.setattr(uvicorn.Server, "run", lambda self: None)  # so nothing listens
    with caplog.at_level(logging.WARNING):
        serve(Settings(), host, 0)
    assert ("no API key" in caplog.text) == warned


def test_a_callers_text_stays_text(node):
    name = 'x"\n{"level": "error"}\x1b[2J'
    reply = node.client.post(
        "/v1/price", json=VANILLA | {"id": name}, headers={"X-Request-ID": "t"}
    )
    odd = node.client.post("/v1/price", json=VANILLA, headers={"X-Request-ID": '"; a b'})
    (line,) = until(lambda: [line for line in node.lines() if line.get("request_id") == "t"])
    assert reply.headers["x-request-id"] == "t"
    assert odd.headers["x-request-id"].isalnum()
    assert (line["id"], line["status"], line["key"], line["method"]) == (name, 200, 1, "analytic")


def test_metrics_count_outcomes(node):
    before = metrics_of(node.client)
    coarse = SMALL | {"method": {"type": "path_integral", "nodes": 32}, "tolerance": 1e-9}
    node.client.post("/v1/price/batch", json={"requests": [VANILLA, VANILLA, coarse, {}]})
    grown = {key: value - before.get(key, 0) for key, value in metrics_of(node.client).items()}
    assert grown["pathprice_requests_total", "cpu", "analytic", "ok"] == 2
    assert grown["pathprice_requests_total", "none", "none", "refused"] == 1
    assert grown["pathprice_tolerance_misses_total", "path_integral"] == 1
    assert grown["pathprice_compute_seconds_count",] == 1


def lines_of(node, route, body):
    with node.client.stream("POST", route, json=body, headers=STREAM) as reply:
        assert reply.headers["content-type"] == STREAM["Accept"]
        yield from map(json.loads, reply.iter_lines())


def test_a_price_streams_its_improving_estimates(node):
    *progress, result = lines_of(node, "/v1/price", ENDLESS | {"tolerance": 0.01})
    errors = [line["progress"]["error"] for line in progress]
    assert errors[0] > 0.01 >= errors[-1] == result["error"]["estimate"]


def test_a_batch_streams_results_before_it_ends(node):
    lines = lines_of(node, "/v1/price/batch", {"requests": [ENDLESS, VANILLA, 7]})
    early = {line["index"]: line["result"] for line in (next(lines), next(lines))}
    assert large_calls(node) == 1
    lines.close()
    assert early[1]["price"] == pytest.approx(pathprice.price(VANILLA).price, rel=1e-14)
    assert "detail" in early[2]
    until(lambda: large_calls(node) == 0, seconds=20)


def test_a_batch_has_one_deadline(node):
    batch = {"requests": [*[ENDLESS] * 200, VANILLA], "time_limit": 0.5}
    cut, *_, unreached, done = node.client.post("/v1/price/batch", json=batch).json()["results"]
    assert not cut["error"]["tolerance_met"]
    assert unreached["detail"][0]["loc"] == ["time_limit"]
    assert done["error"]["tolerance_met"]


def test_sigterm_drains_the_calls_in_flight():
    truth = pathprice.price(ENDLESS | {"method": "analytic"}).price
    with running(drain_seconds=1) as node, ThreadPoolExecutor() as pool:
        call = pool.submit(node.client.post, "/v1/price", json=ENDLESS)
        until(lambda: large_calls(node) == 1)
        node.process.terminate()
        result = call.result().json()
        assert node.process.wait(30) in (0, -signal.SIGTERM)
        assert "Finished server process" in node.lines()[-1]["message"]
    assert abs(result["price"] - truth) <= 1.6 * result["error"]["estimate"] < 0.5
    assert "time limit" in result["warnings"][-1]
