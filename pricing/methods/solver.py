"""Choosing a method for a problem, and running it."""

from __future__ import annotations

from collections import defaultdict
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from pathprice.pricing.compute.dispatch import Dispatcher
from pathprice.pricing.methods.analytic.engine import is_quick
from pathprice.pricing.methods.common.limiting import certain_price, is_certain
from pathprice.pricing.methods.common.outcome import Outcome
from pathprice.pricing.methods.table import BY_NAME, METHODS, Method, cheapest_first
from pathprice.pricing.processes.short_rate import ShortRate
from pathprice.pricing.requests.problem import Problem
from pathprice.pricing.requests.request import PriceRequest
from pathprice.pricing.requests.resolution import resolve
from pathprice.pricing.schema.errors import refusal
from pathprice.pricing.schema.methods import Auto, NamedMethod

ANALYTIC = BY_NAME["analytic"]
LARGEST_GROUP = 128  # its arrays fit the cache
LARGEST_LOT = 4096  # it fills a GPU
SIDE_BY_SIDE = [(method, method.side_by_side) for method in METHODS if method.side_by_side]
RESOLUTION = ("nodes", "variance_nodes", "steps", "paths", "width")
WORTH_ANOTHER_TRY = 1e-5  # of the scale: a miss smaller than this is beyond the slower methods too


@dataclass(frozen=True, slots=True)
class Job:
    request: PriceRequest
    problem: Problem
    certain: bool
    method: Method
    tolerance: float
    lot: Hashable = None
    """The key of the jobs that it may go side by side with. Its method is then only a hope."""

    @classmethod
    def of(
        cls, request: PriceRequest, problem: Problem | None = None, *, among_many: bool = False
    ) -> Job:
        problem = problem or resolve(request)
        if request.greeks:
            _check_greeks(request, problem)
        certain = is_certain(problem)
        if among_many and not (certain or request.greeks) and (found := _lot(request, problem)):
            tolerance = request.tolerance or found[0].default_tolerance(problem)
            return cls(request, problem, certain, found[0], tolerance, found[1])
        method = (
            BY_NAME.get(request.method.type, ANALYTIC) if certain else _choose(request, problem)
        )
        tolerance = request.tolerance or method.default_tolerance(problem)
        return cls(request, problem, certain, method, tolerance)

    @classmethod
    def if_closed_form(cls, request: PriceRequest) -> Job | None:
        """Gives the job if it has a closed form.

        That is quick to tell, whereas weighing the other methods may mean laying out their grids.
        """
        if request.method.type not in ("auto", "analytic") or request.device == "gpu":
            return None
        if request.greeks:
            return None
        problem = resolve(request)
        if ANALYTIC.objection(problem) or not is_quick(problem):
            return None
        tolerance = request.tolerance or ANALYTIC.default_tolerance(problem)
        return cls(request, problem, is_certain(problem), ANALYTIC, tolerance)

    def sibling(
        self,
        problem: Problem,
        tolerance: float,
        settings: Auto | NamedMethod,
        *,
        among_many: bool = False,
    ) -> Job:
        """Gives the job of a further price that this one's report needs.

        If the method cannot price it, `auto` chooses.
        """
        method = BY_NAME.get(settings.type)
        if method and not is_certain(problem) and method.objection(problem):
            settings = Auto()
        update = {"method": settings, "tolerance": tolerance, "greeks": None, "device": "auto"}
        return Job.of(self.request.model_copy(update=update), problem, among_many=among_many)

    @property
    def aim(self) -> float:
        """Gives the tolerance, unless it is so small that to divide by it would overflow."""
        return max(self.tolerance, 1e-40 * self.problem.scale, 1e-200)

    @property
    def refining(self) -> NamedMethod:
        """Gives the settings without a resolution."""
        fields = type(self.settings).model_fields
        return self.settings.model_copy(
            update={name: None for name in RESOLUTION if name in fields}
        )

    @property
    def settings(self) -> NamedMethod:
        given = self.request.method
        return self.method.defaults if isinstance(given, Auto) else given

    @property
    def is_simulated(self) -> bool:
        return self.method.name == "monte_carlo" and not self.certain

    @property
    def closed_form(self) -> bool:
        return self.certain or (
            self.method is ANALYTIC and ANALYTIC.batch_key(self.problem) is None
        )

    @property
    def batch_key(self) -> Hashable:
        """Gives the key of the jobs that share their work with this one, if any can."""
        batch_key = (
            None if self.certain or self.request.greeks else self.method.batch_key(self.problem)
        )
        batch_key = self.lot or batch_key
        if batch_key is None:
            return None
        return batch_key, self.settings, self.request.device, self.request.time_limit

    @property
    def largest_group(self) -> int:
        return LARGEST_LOT if self.lot else LARGEST_GROUP


def solve(jobs: Sequence[Job], devices: Dispatcher) -> list[Outcome]:
    """Prices one job, or several that share a batch key."""
    first = jobs[0]
    if first.certain:
        price = certain_price(first.problem)
        unused = f"nothing random is left, so {first.method.name} was not run: this is the limit"
        warnings = () if first.method is ANALYTIC else (unused,)
        return [Outcome(price.value, price.error, "rounding", first.settings, warnings=warnings)]
    problems, tolerances = [job.problem for job in jobs], [job.aim for job in jobs]
    if first.lot and (scheme := first.method.side_by_side):
        found = scheme.solve_together(problems, first.settings, np.array(tolerances), devices)
        return [
            found.get(place) or solve([Job.of(job.request, job.problem)], devices)[0]
            for place, job in enumerate(jobs)
        ]
    outcomes = first.method.run(problems, first.settings, tolerances, devices)
    return [_bettered(*pair, devices) for pair in zip(jobs, outcomes, strict=True)]


def solve_each(jobs: Sequence[Job], devices: Dispatcher) -> list[Outcome]:
    """Prices any jobs. Those that share a batch key are solved together."""
    groups: dict[Hashable, list[int]] = defaultdict(list)
    for index, job in enumerate(jobs):
        groups[job.batch_key or index].append(index)
    outcomes: dict[int, Outcome] = {}
    for group in groups.values():
        for start in range(0, len(group), size := jobs[group[0]].largest_group):
            some = group[start : start + size]
            outcomes |= zip(some, solve([jobs[index] for index in some], devices), strict=True)
    return [outcomes[index] for index in range(len(jobs))]


def _lot(request: PriceRequest, problem: Problem) -> tuple[Method, Hashable] | None:
    """Gives the method that may take it side by side with others, and the key of those."""
    is_auto = isinstance(request.method, Auto)
    for method, scheme in SIDE_BY_SIDE:
        if (is_auto or request.method == method.defaults) and (key := scheme.key(problem)):
            is_quicker = is_auto and not ANALYTIC.objection(problem)
            is_allowed = method.lists(problem) and (method.on_gpu or request.device != "gpu")
            return (method, (method.name, key)) if is_allowed and not is_quicker else None
    return None


def _check_greeks(request: PriceRequest, problem: Problem) -> None:
    no_yield = request.market.underlying == "future" or isinstance(problem.dynamics, ShortRate)
    for i, name in enumerate(request.greeks or ()):
        if name in ("cross_gamma", "correlation") and len(problem.assets) == 1:
            raise refusal(("greeks", i), f"{name} needs several assets; drop it")
        if name == "dividend_rho" and no_yield:
            raise refusal(("greeks", i), "there is no yield to move here; drop dividend_rho")


def _bettered(job: Job, best: Outcome, devices: Dispatcher) -> Outcome:
    """Under `auto`, tries the other methods if the first has missed its tolerance widely."""
    good_enough = max(job.tolerance, WORTH_ANOTHER_TRY * job.problem.scale)
    if best.error <= good_enough or job.closed_form or not isinstance(job.request.method, Auto):
        return best
    for method in _able(job.request, job.problem):
        if best.error <= good_enough or devices.deadline.remaining() <= 0:
            break
        if method is not job.method and method.automatic:
            (other,) = method.run([job.problem], method.defaults, [job.aim], devices)
            best = min(best, other, key=lambda outcome: outcome.error)
    return best


def _able(request: PriceRequest, problem: Problem) -> Iterator[Method]:
    gpu_only = request.device == "gpu"
    methods = cheapest_first(problem, request.tolerance)
    return (m for m in methods if (m.on_gpu or not gpu_only) and not m.objection(problem))


def _choose(request: PriceRequest, problem: Problem) -> Method:
    method = BY_NAME.get(request.method.type)
    if method is None:
        methods = cheapest_first(problem, request.tolerance)
        method = next((m for m in methods if not m.objection(problem)), None)
        if method is None:
            raise _no_method(problem)
        if request.device == "gpu":
            method = next(_able(request, problem), method)
    elif objection := method.objection(problem):
        names = ", ".join(other.name for other in _able(request, problem))
        advice = f"use {names}" if names else "nor can any other method; see /v1/capabilities"
        message = f"{method.name} cannot be used: {objection}; {advice}"
        raise refusal(("method",), message, kind="unsupported")
    if request.device == "gpu" and not method.on_gpu:
        message = f'{method.name} runs on the CPU only; drop "device"'
        raise refusal(("device",), message, kind="unsupported")
    return method


def _no_method(problem: Problem) -> Exception:
    product = problem.contract.product
    said = f"no method prices this instrument ({product})"
    reasons = [
        f"{method.name}: {method.why_unsupported(problem)}"
        for method in METHODS
        if product in method.products.get(problem.model, ())
    ]
    if reasons:
        return refusal(("instrument",), f"{said}. {'; '.join(reasons)}", kind="unsupported")
    models = {model: None for m in METHODS for model, some in m.products.items() if product in some}
    message = f"{said} under {problem.model}; use {', '.join(models)}"
    return refusal(("model", "type"), message, kind="unsupported")
