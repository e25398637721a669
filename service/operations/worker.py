"""What runs on a cluster's worker. It prices as a node does, on its own GPU or CPU."""

from __future__ import annotations

import importlib
import logging
import os
import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any

from pathprice.pricing.compute.deadline import OutOfTime
from pathprice.pricing.compute.paths import Sums
from pathprice.pricing.requests.books import BatchRequest
from pathprice.pricing.schema.result import VERSION, Device, Failure, PriceResult
from pathprice.service.operations.pricer import Pricer
from pathprice.service.scheduling.call import Call
from pathprice.service.settings import Settings

WATCH_SECONDS = 0.1

log = logging.getLogger("pathprice")


def dask_setup(worker: object) -> None:
    """Runs the self-tests before the worker takes any task. It is Dask's `--preload` hook."""
    hardware = _pricer().hardware
    logging.getLogger("distributed.worker").info(hardware.describe())
    hardware.measure_thresholds()
    if _pricer().settings.require_gpu and not hardware.gpu:
        logging.getLogger("distributed.worker").error("PATHPRICE_REQUIRE_GPU is set; exiting.")
        os._exit(1)


def simulate(version: str, seconds: float, arguments: Iterable[Any]) -> tuple[Sums, Device]:
    """Runs one block. It is routed by the whole round's work, so that all go to the same device."""
    work, paths, device = arguments
    if seconds <= 0:
        raise OutOfTime
    with _call(version) as call:
        return _pricer().router(call, call.deadline(seconds), device).simulate(work, paths)


def price(version: str, seconds: float, arguments: Iterable[Any]) -> list[PriceResult | Failure]:
    (requests,) = arguments
    with _call(version) as call:
        batch = BatchRequest.model_construct(requests=requests, time_limit=seconds)
        return _pricer().price_batch(batch, call).results


@cache
def _pricer() -> Pricer:
    return Pricer(Settings(scheduler=None))


@contextmanager
def _call(version: str) -> Iterator[Call]:
    """Gives a task its call, which stops when the service gives the task up.

    A lost GPU ends the process, so that a new one starts.
    """
    if version != VERSION:
        raise RuntimeError(f"the worker has pathprice {VERSION}, and the service {version}")
    worker = importlib.import_module("distributed").get_worker()
    call, task, over = Call(), worker.state.tasks[worker.get_current_task()], threading.Event()

    def watch() -> None:
        while not over.wait(WATCH_SECONDS):
            if task.state == "cancelled":
                call.stop.at = 0.0

    threading.Thread(target=watch, daemon=True).start()
    try:
        yield call
    finally:
        over.set()
        if lost := _pricer().hardware.lost:
            log.error("%s; exiting", lost[0])
            os._exit(1)
