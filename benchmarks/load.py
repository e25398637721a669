"""The service under load, on 127.0.0.1. Prints each figure, and fails if a target is missed."""

import asyncio
import json
import re
import statistics
import subprocess
import sys
import tempfile
import time
from collections import Counter
from pathlib import Path

import httpx
import numpy as np
import uvloop

from benchmarks.verdicts import conclude
from pathprice.service.settings import Settings
from tests.helpers import BARRIER, request_for
from tests.server import running

CLOSED_FORM = request_for({"type": "vanilla"})
SMALL = request_for({**BARRIER, "monitoring": 4})
LARGE = request_for({"type": "asian", "fixings": 252}, method="monte_carlo", tolerance=1e-9)
GRID = request_for(
    {"type": "basket", "combine": "max", "exercise": "bermudan", "exercise_times": 50},
    assets=2,
    tolerance=1e-12,
)
BOOK = """
import re, pathprice.cli
assert not pathprice.cli.main()
print(re.search(r"VmHWM:\\s*(\\d+)", open("/proc/self/status").read())[1])
"""


async def client(server, body, more, pause=0.0):
    """Posts on one connection while `more` says so: [(status, seconds, head)]."""
    reader, writer = await asyncio.open_connection("127.0.0.1", httpx.URL(server.url).port)
    text, replies = json.dumps(body), []
    request = (
        "POST /v1/price HTTP/1.1\r\nHost: x\r\nContent-Type: application/json\r\n"
        f"Content-Length: {len(text)}\r\n\r\n{text}"
    ).encode()
    try:
        for _ in more:
            start = time.perf_counter()
            writer.write(request)
            head = await reader.readuntil(b"\r\n\r\n")
            await reader.readexactly(int(re.search(rb"content-length: (\d+)", head)[1]))
            replies.append((int(head[9:12]), time.perf_counter() - start, head))
            if pause:
                await asyncio.sleep(pause)
    finally:
        writer.close()
    return replies


async def crowd(server, body, clients, requests):
    more = iter(range(requests))
    each = await asyncio.gather(*(client(server, body, more) for _ in range(clients)))
    return [reply for replies in each for reply in replies]


def rate(server, requests=10_000):
    start = time.perf_counter()
    replies = uvloop.run(crowd(server, CLOSED_FORM, 16, requests))
    assert {status for status, _, _ in replies} == {200}
    return requests / (time.perf_counter() - start)


def megabytes(server, field="VmRSS"):
    status = Path(f"/proc/{server.process.pid}/status").read_text()
    return int(re.search(rf"{field}:\s*(\d+)", status)[1]) / 1024


def throughput(server):
    with running((sys.executable, "-m", "benchmarks.echo")) as echo:
        pairs = [(rate(server), rate(echo)) for _ in range(5)]
    ours, bare = map(statistics.median, zip(*pairs, strict=True))
    print(f"Closed forms: {ours:.0f} a second; the echo: {bare:.0f}; {ours / bare:.0%}")
    yield "60% of the echo's rate", ours >= 0.6 * bare


async def latencies(server, others):
    jobs = [asyncio.create_task(client(server, body, [0])) for body in others]
    await asyncio.sleep(2 * bool(jobs))
    replies = await client(server, CLOSED_FORM, range(2000), pause=0.002)
    assert not any(job.done() for job in jobs)
    for job in jobs:
        job.cancel()
    cuts = statistics.quantiles([seconds for _, seconds, _ in replies], n=100)
    return cuts[49], cuts[98]


def latency(server):
    idle, _ = uvloop.run(latencies(server, []))
    print(f"Their latency when idle: median {1e3 * idle:.2f} ms")
    for name, others in (("simulations", [LARGE] * 2), ("grids", [GRID] * 2)):
        median, tail = uvloop.run(latencies(server, others))
        print(f"  beside two large {name}: median {median / idle:.1f}×, p99 {tail / idle:.1f}×")
        yield f"latency beside {name}", median < 3 * idle and tail < 50 * idle


def overload(server):
    settings = Settings()
    for name, body, capacity in (
        ("small", SMALL, settings.small_jobs + settings.small_queue),
        ("large", LARGE | {"time_limit": 10}, settings.large_jobs + settings.large_queue),
    ):
        replies = uvloop.run(crowd(server, body, 10 * capacity, 10 * capacity))
        print(f"{10 * capacity} {name} jobs at once:", dict(Counter(r[0] for r in replies)))
        clear = sum(s == 200 or (s == 503 and b"retry-after" in head) for s, _, head in replies)
        yield f"no {name} job lost at ten times capacity", clear == 10 * capacity


def memory(server):
    """A request with Greeks goes through the lanes and a thread."""
    sizes = []
    for count in (500, 20_000):
        uvloop.run(crowd(server, CLOSED_FORM, 16, 4 * count))
        uvloop.run(crowd(server, CLOSED_FORM | {"greeks": ["rho"]}, 16, count))
        sizes.append(megabytes(server))
    print(f"Over 100,000 requests: from {sizes[0]:.1f} to {sizes[1]:.1f} MB")
    yield "flat memory", sizes[1] < sizes[0] + 5


def batches():
    costs = []
    for size in (10_000, 100_000):
        book = [
            request_for({"type": "vanilla", "strike": 50 + 100 * k / size}) for k in range(size)
        ]
        with running() as server:
            body, before = json.dumps({"requests": book}), megabytes(server)
            reply = server.client.post("/v1/price/batch", content=body)
            assert len(reply.json()["results"]) == size
            costs.append((reply.elapsed.total_seconds(), megabytes(server, "VmHWM") - before))
        print(f"A batch of {size}: {costs[-1][0]:.2f} s, {costs[-1][1]:.0f} MB")
    yield (
        "batches are linear",
        all(large < 12.5 * small for small, large in zip(*costs, strict=True)),
    )


def books():
    """By the command line, less what it takes for one row."""
    costs = []
    for size in (1, 10_000, 100_000):
        rows = [f"call,{50 + 100 * k / size},1,100,5%,20%,{k}" for k in range(size)]
        with tempfile.TemporaryDirectory() as folder:
            book = Path(folder, "book.csv")
            book.write_text("\n".join(["right,strike,expiry,spot,rate,volatility,quantity", *rows]))
            command = [sys.executable, "-c", BOOK, "book", book, "-o", book.with_stem("prices")]
            start = time.perf_counter()
            done = subprocess.run(command, capture_output=True, check=True)
        costs.append(np.array([time.perf_counter() - start, int(done.stdout) / 1024]))
    small, large = costs[1] - costs[0], costs[2] - costs[0]
    print(
        "A book of 10,000: {:.1f} s, {:.0f} MB; of 100,000: {:.1f} s, {:.0f} MB".format(
            *small, *large
        )
    )
    yield "books are linear", (large < 12.5 * small).all()


if __name__ == "__main__":
    with running() as node:
        verdicts = [*throughput(node), *latency(node), *memory(node), *overload(node)]
    conclude([*verdicts, *batches(), *books()])
