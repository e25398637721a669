"""Prometheus metrics. docs/operations.md lists them."""

from __future__ import annotations

from collections import Counter as Tally
from collections.abc import Iterable, Iterator
from functools import cache

from prometheus_client import CollectorRegistry, Counter, Histogram, ProcessCollector
from prometheus_client.core import CounterMetricFamily, GaugeMetricFamily, Metric
from prometheus_client.registry import Collector

from pathprice.pricing.schema.result import VERSION, Failure, PriceResult, Timing
from pathprice.service.devices.hardware import Hardware
from pathprice.service.scheduling.scheduler import Scheduler

SECONDS = (1e-4, 1e-3, 5e-3, 0.025, 0.1, 0.5, 2.5, 10, 30, 120, 600)
FALLBACKS = ("gpu_memory", "gpu_error", "cluster")


class Metrics(Collector):
    """Every label comes from a fixed set, so no caller can make the series grow."""

    def __init__(self, hardware: Hardware, scheduler: Scheduler) -> None:
        self.hardware, self.scheduler = hardware, scheduler
        self.registry = registry = CollectorRegistry()
        ProcessCollector(registry=registry)
        registry.register(self)

        def counter(name: str, text: str, *labels: str) -> Counter:
            return Counter(name, text, labels, "pathprice", registry=registry)

        def seconds(name: str, text: str) -> Histogram:
            return Histogram(name, text, (), "pathprice", registry=registry, buckets=SECONDS)

        self.replies = cache(counter("http_requests", "Replies", "route", "status").labels)
        self._prices = cache(counter("requests", "Prices", "method", "device", "outcome").labels)
        self._misses = cache(counter("tolerance_misses", "Tolerances not met", "method").labels)
        self._queue = seconds("queue_seconds", "A call's time in queues")
        self._compute = seconds("compute_seconds", "A call's time at work")

    def count(self, result: object) -> None:
        """Counts a call that was answered, and its prices."""
        if timing := getattr(result, "timing", None):
            self.count_time(timing)
        if (items := getattr(result, "results", None)) is not None:
            self.count_each(items)
        elif labels := _labels(result):
            self.add(labels, 1)

    def count_time(self, timing: Timing) -> None:
        self._queue.observe(timing.queue_ms / 1e3)
        self._compute.observe(timing.compute_ms / 1e3)

    def count_each(self, results: Iterable[object]) -> None:
        for labels, number in Tally(filter(None, map(_labels, results))).items():
            self.add(labels, number)

    def count_refusal(self) -> None:
        self.add(REFUSED, 1)

    def add(self, labels: tuple[str, str, str], number: int) -> None:
        self._prices(*labels).inc(number)
        if labels[2] == "tolerance_missed":
            self._misses(labels[0]).inc(number)

    def collect(self) -> Iterator[Metric]:
        scheduler, hardware, gpus = self.scheduler, self.hardware, self.hardware.all_gpus
        lanes = {"small": scheduler.small, "large": scheduler.large}
        queues = {name: len(gate.waiting) for name, gate in lanes.items()}
        queues |= {"memory": len(scheduler.memory.waiting)}
        queues |= {f"gpu{gpu.index}": max(len(gpu.tasks) - 1, 0) for gpu in gpus}
        yield _gauge("info", "version", [(VERSION, 1)])
        yield _gauge("queue_depth", "lane", queues.items())
        yield _gauge("jobs_running", "lane", ((name, gate.used) for name, gate in lanes.items()))
        yield _gauge("memory_reserved_bytes", "of", [("host", scheduler.memory.used)])
        yield _gauge("gpu_up", "gpu", ((gpu.index, not gpu.lost) for gpu in gpus))
        yield _gauge("gpu_memory_used_bytes", "gpu", ((g.index, g.memory_in_use) for g in gpus))
        yield _gauge("gpu_memory_limit_bytes", "gpu", ((gpu.index, gpu.memory) for gpu in gpus))
        yield _total("gpu_retries", "gpu", ((gpu.index, gpu.retries) for gpu in gpus))
        yield _total("fallbacks", "cause", ((name, hardware.fallbacks[name]) for name in FALLBACKS))
        if cluster := hardware.cluster:
            yield _gauge("cluster_workers", "scheduler", [(cluster.address, cluster.workers)])


REFUSED = ("none", "none", "refused")


def _labels(result: object) -> tuple[str, str, str] | None:
    if isinstance(result, PriceResult):
        outcome = "ok" if result.error.tolerance_met else "tolerance_missed"
        return result.method.type, result.device.type, outcome
    return REFUSED if isinstance(result, Failure) else None


def _gauge(name: str, label: str, values: Iterable[tuple[object, float]]) -> Metric:
    family = GaugeMetricFamily(f"pathprice_{name}", name.replace("_", " "), labels=[label])
    for key, value in values:
        family.add_metric([str(key)], value)
    return family


def _total(name: str, label: str, values: Iterable[tuple[object, float]]) -> Metric:
    family = CounterMetricFamily(f"pathprice_{name}", name.replace("_", " "), labels=[label])
    for key, value in values:
        family.add_metric([str(key)], value)
    return family
