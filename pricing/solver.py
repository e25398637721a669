"""Choosing a method for a problem, and running it."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

from pricing.backend import Dispatcher
from pricing.errors import RequestError, refusal
from pricing.limiting import certain_price, is_certain
from pricing.methods.table import BY_NAME, METHODS, Method
from pricing.outcome import Outcome
from pricing.problem import Problem, resolve
from pricing.schema.methods import Auto
from pricing.schema.request import PriceRequest

ANALYTIC = BY_NAME["analytic"]
WORTH_ANOTHER_TRY = 1e-5  # of the scale: a miss smaller than this is beyond the slower methods too


@dataclass(frozen=True, slots=True)
class Job:
    request: PriceRequest
    problem: Problem
    certain: bool
    closed_form: bool

    @classmethod
    def of(cls, request: PriceRequest) -> Job:
        problem = resolve(request)
        certain = is_certain(problem)
        wanted = request.method.type in ("auto", "analytic") and request.device != "gpu"
        return cls(
            request, problem, certain, certain or (wanted and not ANALYTIC.objection(problem))
        )

    def solve(self, devices: Dispatcher) -> tuple[Outcome, float]:
        """The outcome, and the tolerance that it was held to."""
        request, problem = self.request, self.problem
        methods = self._methods()
        first = next(methods)
        tolerance = request.tolerance or first.relative_tolerance * problem.scale
        settings = first.defaults if isinstance(request.method, Auto) else request.method
        if self.certain:
            price = certain_price(problem)
            unused = f"nothing random is left, so {first.name} was not run: this is the exact limit"
            warnings = () if first is ANALYTIC else (unused,)
            return Outcome(
                price.value, price.error, "rounding", settings, warnings=warnings
            ), tolerance
        best = first.solve(problem, settings, tolerance, devices)
        good_enough = max(tolerance, WORTH_ANOTHER_TRY * problem.scale)
        while best.error > good_enough and devices.deadline.remaining() > 0:
            if (method := next(methods, None)) is None:
                break
            other = method.solve(problem, method.defaults, tolerance, devices)
            best = min(best, other, key=lambda outcome: outcome.error)
        return best, tolerance

    def _methods(self) -> Iterator[Method]:
        """The methods to try, in order; at least one, or a refusal."""
        name, problem = self.request.method.type, self.problem
        if self.closed_form:
            yield BY_NAME.get(name, ANALYTIC)
        elif name != "auto":
            method = BY_NAME[name]
            if objection := method.objection(problem):
                raise self._unsupported(f"{name} cannot be used: {objection}")
            if self.request.device == "gpu" and not method.on_gpu:
                raise refusal(
                    ("device",),
                    f'{name} runs on the CPU only; drop "device" or "method"',
                    kind="unsupported",
                )
            yield method
        else:
            able = self._able()
            if (first := next(able, None)) is None:
                reasons = [
                    f"{method.name}: {method.obstacle(problem)}"
                    for method in METHODS
                    if problem.contract.product in method.products.get(problem.model, ())
                ]
                said = f"no method prices this instrument ({problem.contract.product})"
                if not reasons:
                    raise refusal(
                        ("model", "type"),
                        f"{said} under {problem.model}; /v1/capabilities lists the models that do",
                        kind="unsupported",
                    )
                raise refusal(("instrument",), f"{said}. {'; '.join(reasons)}", kind="unsupported")
            yield first
            yield from able

    def _able(self) -> Iterator[Method]:
        gpu_only = self.request.device == "gpu"
        return (m for m in METHODS if (m.on_gpu or not gpu_only) and not m.objection(self.problem))

    def _unsupported(self, message: str) -> RequestError:
        names = ", ".join(method.name for method in self._able())
        advice = f"use {names}" if names else "nor can any other method; see /v1/capabilities"
        return refusal(("method",), f"{message}; {advice}", kind="unsupported")
