"""Dask on 127.0.0.1. Its workers are processes, as others would look up their own address."""

import os
import signal
from concurrent.futures import ThreadPoolExecutor

import pytest
from distributed import Client, LocalCluster

import pathprice
from tests.helpers import metrics_of, request_for, serving, simulated_portfolio, until

SIMULATION = request_for(
    {"type": "asian", "fixings": 64},
    method={"type": "monte_carlo", "paths": 2**21, "seed": 3},
    time_limit=120,
)
PORTFOLIO = simulated_portfolio(0.008)
# Each of these is priced alone, and so is a task of its own.
BOOK = [request_for({"type": "asian", "fixings": 4, "strike": 90 + k}) for k in range(12)]


def workers(post):
    return post.client.get("/v1/capabilities").json()["devices"]["cluster"]["workers"]


def priced_by_the_book(post):
    results = post({"requests": [*BOOK, {}]}, route="/v1/price/batch")["results"]
    assert "detail" in results.pop()
    assert [result["price"] for result in results] == [pathprice.price(r).price for r in BOOK]
    return results


def tasks_done(client):
    return sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())


def test_the_price_is_the_same_whatever_becomes_of_the_cluster():
    alone = pathprice.price(SIMULATION).price
    cluster = LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        processes=True,
        host="127.0.0.1",
        protocol="tcp://",
        dashboard_address=None,
        resources={"GPU": 1},
        preload=["pathprice.worker"],
        silence_logs=60,
    )
    settings = {"scheduler": cluster.scheduler_address, "cluster_work": 1e6, "cluster_batch": 8}
    with cluster, serving(**settings) as post, ThreadPoolExecutor() as pool:
        until(lambda: workers(post) == 2)
        with Client(cluster, set_as_default=False) as client:
            shared = post(SIMULATION)
            assert "cluster's 2 workers" in shared["device"]["reason"]
            assert shared["price"] == alone

            whole = post(PORTFOLIO, route="/v1/portfolio")
            assert "cluster's 2 workers" in whole["trades"][0]["device"]["reason"]
            assert whole["value"] == pytest.approx(pathprice.portfolio(PORTFOLIO).value, rel=1e-10)

            before = tasks_done(client)
            assert not any(result["warnings"] for result in priced_by_the_book(post))
            assert tasks_done(client) == before + len(BOOK)

            cluster.scale(1)
            until(lambda: workers(post) == 1)
            assert post(SIMULATION)["price"] == shared["price"]
            cluster.scale(2)
            until(lambda: workers(post) == 2)

            before = tasks_done(client)
            victim, call = min(client.run(os.getpid).values()), pool.submit(post, SIMULATION)
            until(lambda: tasks_done(client) > before + 2)
            os.kill(victim, signal.SIGKILL)
            assert not call.done()
            assert (call.result()["price"], call.result()["warnings"]) == (shared["price"], [])

            before, call = tasks_done(client), pool.submit(post, SIMULATION)
            until(lambda: tasks_done(client) > before)
        cluster.close()
        for orphan in (call.result(), post(SIMULATION)):
            assert orphan["price"] == alone
            assert "the cluster was not used" in orphan["warnings"][0]
        assert "the cluster was not used" in priced_by_the_book(post)[0]["warnings"][0]
        assert metrics_of(post.client)["pathprice_fallbacks_total", "cluster"] == 3
