"""The service's side of a dask.distributed cluster. Whatever fails there is done here instead."""

from __future__ import annotations

import importlib
import logging
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from itertools import islice
from queue import Empty, SimpleQueue
from typing import Any

from pathprice.pricing.compute.deadline import LOOK_SECONDS, Deadline, OutOfTime
from pathprice.pricing.compute.dispatch import Work
from pathprice.pricing.compute.paths import Paths, Sums
from pathprice.pricing.requests.request import PriceRequest
from pathprice.pricing.schema.result import VERSION, Device, Failure, PriceResult
from pathprice.service.devices.spread import spread

PATIENCE_SECONDS = 3.0  # with a silent scheduler
WATCH_SECONDS = 0.5
WORKER_MODULE = "pathprice.service.operations.worker"
GRACE_SECONDS = 0.4  # for a reply that a worker cut short at the deadline
# A round is cut by its own size alone. On GPUs too, its sum then does not depend on the workers.
BLOCKS, SMALLEST_BLOCK, LARGEST_BLOCK = 64, 2**22, 2**29  # the last two in path-steps
MOST_TRIES = 4  # to fetch one task's result
AHEAD = 3  # tasks a worker, to hide their round trips

log = logging.getLogger("pathprice")


class ClusterError(Exception):
    @property
    def notice(self) -> str:
        return f"the cluster was not used ({self}), so this node did the work"


class Cluster:
    """Sends work to a Dask cluster.

    A thread keeps the connection up, so no request waits for one that is down.
    """

    def __init__(self, address: str) -> None:
        try:
            self._dask: Any = importlib.import_module("distributed")
        except ImportError:
            message = 'PATHPRICE_SCHEDULER needs the cluster extra: pip install ".[cluster]"'
            raise ImportError(message) from None
        self.address, self.workers = address, 0
        self._client: Any = None
        self._tried, self._closed = threading.Event(), threading.Event()
        self._watcher = threading.Thread(target=self._watch, name="cluster", daemon=True)
        self._watcher.start()

    def close(self) -> None:
        self._closed.set()
        self._watcher.join(2 * PATIENCE_SECONDS)

    def simulate(
        self, work: Work, paths: Paths, device: str, deadline: Deadline
    ) -> tuple[Sums, Device]:
        client = self.connection(deadline)
        tasks: list[_Task] = []

        def start(block: Paths) -> _Task:
            task = _Task(self, client, "simulate", (work, block, device), deadline)
            if not tasks:
                tasks.append(task)
            return task

        size = min(max(int(work.operations) // BLOCKS, SMALLEST_BLOCK), LARGEST_BLOCK)
        sums = spread(paths.blocks(size), start, AHEAD * max(self.workers, 1), deadline)
        reason = f"large job: shared among the cluster's {self.workers} workers"
        return sums, tasks[0].device.model_copy(update={"reason": reason})

    def price(
        self, lots: Iterable[dict[int, PriceRequest]], deadline: Deadline
    ) -> Iterator[tuple[int, PriceResult | Failure]]:
        """Prices the lots on the workers, and gives each result with its place when done."""
        client, rest = self.connection(deadline), iter(lots)
        tasks: dict[_Task, Sequence[int]] = {}
        finished: SimpleQueue[_Task] = SimpleQueue()
        try:
            while True:
                for lot in islice(rest, max(AHEAD * max(self.workers, 1) - len(tasks), 0)):
                    task = _Task(self, client, "price", ([*lot.values()],), deadline, finished.put)
                    tasks[task] = [*lot]
                if not tasks:
                    return
                with suppress(Empty):
                    task = finished.get(timeout=LOOK_SECONDS)
                    yield from zip(tasks.pop(task), task.result(deadline), strict=True)
                self.check(client, deadline)
        finally:
            for task in tasks:
                task.cancel()

    def connection(self, deadline: Deadline) -> Any:
        self._tried.wait(max(min(deadline.remaining() / 2, PATIENCE_SECONDS), 0))
        self.check(client := self._client, deadline)
        return client

    def check(self, client: Any, deadline: Deadline) -> None:
        if deadline.remaining() < -GRACE_SECONDS:
            raise OutOfTime
        if client is None or client is not self._client:
            raise ClusterError("its scheduler does not answer")
        if not self.workers:
            raise ClusterError("it has no workers")

    def _watch(self) -> None:
        client, known = None, -1
        while True:
            try:
                client = client or self._dask.Client(
                    self.address, timeout=PATIENCE_SECONDS, set_as_default=False
                )
                self.workers = len(client.nthreads(callback_timeout=PATIENCE_SECONDS))
                self._client = client
            except Exception:
                self._client, self.workers = None, 0
                _hang_up(client)
                client = None
            if known != (known := self.workers):
                level = logging.INFO if known else logging.WARNING
                log.log(level, "The cluster at %s offers %d workers.", self.address, known)
            self._tried.set()
            if self._closed.wait(WATCH_SECONDS):
                break
        self._client = None
        _hang_up(client)


class _Task:
    """Runs one function on a worker.

    Clocks differ between nodes, so a task is told the seconds that are left.
    """

    device: Device

    def __init__(
        self,
        cluster: Cluster,
        client: Any,
        function: str,
        arguments: tuple[Any, ...],
        deadline: Deadline,
        on_done: Callable[[_Task], None] | None = None,
    ) -> None:
        self.cluster, self.client, self.done = cluster, client, threading.Event()
        self._value: Any = None
        self._error: BaseException | None = None
        self._on_done, self._tries = on_done, 0
        self._call = function, VERSION, deadline.remaining(), _Opaque(arguments)
        try:
            self._submit()
        except Exception as error:
            raise ClusterError("its scheduler does not answer") from error

    def _submit(self) -> None:
        self._tries += 1
        self.future = self.client.submit(_on_the_worker, *self._call, pure=False)
        self.future.add_done_callback(self._fetch)

    def result(self, deadline: Deadline) -> Any:
        while not self.done.wait(LOOK_SECONDS):
            self.cluster.check(self.client, deadline)
        if isinstance(self._error, OutOfTime):
            raise OutOfTime
        if self._error:
            log.error("a task failed on the cluster", exc_info=self._error)
            raise ClusterError(f"a task failed with {type(self._error).__name__}")
        return self._value

    def sums(self, deadline: Deadline) -> Sums:
        sums, self.device = self.result(deadline)
        return Sums(*sums)

    def cancel(self) -> None:
        self.done.set()
        self.future.release()

    def _fetch(self, future: Any) -> None:
        """Fetches the result, on Dask's callback thread.

        If its worker has just died, Dask may never report on it again. It is then sent anew.
        """
        if self.done.is_set():
            return
        try:
            try:
                self._value = future.result(timeout=self._tries * PATIENCE_SECONDS)
            except TimeoutError:
                if self._tries == MOST_TRIES:
                    raise
                future.release()
                self._submit()
                return
        except BaseException as error:
            self._error = error
        self.done.set()
        future.release()
        if self._on_done:
            self._on_done(self)


def _on_the_worker(function: str, *arguments: Any) -> Any:
    """Runs in the worker's process, and calls the named function of the worker's own module."""
    return getattr(importlib.import_module(WORKER_MODULE), function)(*arguments)


class _Opaque:
    """Wraps arguments, so that Dask does not search them for tasks and keys."""

    def __init__(self, arguments: tuple[Any, ...]) -> None:
        self.arguments = arguments

    def __iter__(self) -> Iterator[Any]:
        return iter(self.arguments)


def _hang_up(client: Any) -> None:
    if client:
        with suppress(Exception):
            client.close(timeout=1)
