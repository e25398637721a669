"""Refines the adjoint sweeps of a set of claims."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from operator import add
from typing import Protocol, cast

from pathprice.pricing.compute.backend import Backend
from pathprice.pricing.compute.deadline import Deadline
from pathprice.pricing.compute.dispatch import JobKind, Work
from pathprice.pricing.methods.common.sensitivities import Needs, Sensitivities, Sweeps
from pathprice.pricing.methods.convolution import scheme
from pathprice.pricing.requests.problem import Problem

# A derivative weighs the higher frequencies more, and so is further from the weights' own order.
HIGHEST_ORDER, ORDER_LOST = 8.0, 1.0


class Differentiable(scheme.Claim, Protocol):
    def sensitivities(
        self, problem: Problem, nodes: int, width: float, backend: Backend, deadline: Deadline
    ) -> Sensitivities: ...


def claim_sweeps(
    claims: Sequence[scheme.Claim], problem: Problem, kind: JobKind, needs: Needs
) -> Sweeps | None:
    if not all(getattr(claim, "has_an_adjoint", False) for claim in claims):
        return None
    return _ConvolutionSweeps(cast(Sequence[Differentiable], claims), problem, kind, needs)


class _ConvolutionSweeps:
    def __init__(
        self, claims: Sequence[Differentiable], problem: Problem, kind: JobKind, needs: Needs
    ) -> None:
        self.claims, self.problem, (tolerance, seconds, _) = claims, problem, needs
        self.width = scheme.least_width(claims, scheme.allowed_truncation(claims, tolerance))
        self.scheme = scheme.ConvolutionScheme(claims, kind, self.width, tolerance, seconds / 4)
        self.least_levels, self.ladder = self.scheme.least_levels, self.scheme.ladder

    def order(self, resolution: int) -> float:
        order = self.scheme.order(resolution)
        return min(max(order - ORDER_LOST, min(order, 2.0)), HIGHEST_ORDER)

    def work(self, resolution: int) -> Work:
        """Each step's values and density are kept, with their spectra."""
        work, nodes = self.scheme.work(resolution), resolution**self.scheme.dimensions
        kept = 32 * nodes * max(claim.steps for claim in self.claims)
        return replace(
            work, operations=3 * work.operations, memory=work.memory + kept, steps=2 * work.steps
        )

    def sweep(self, resolution: int, backend: Backend, deadline: Deadline) -> Sensitivities:
        parts = (
            claim.sensitivities(self.problem, resolution, self.width, backend, deadline)
            for claim in self.claims
        )
        hidden = math.fsum(claim.hidden_error(resolution, self.width) for claim in self.claims)
        # Rounding is felt on the scale of the finest feature, and not of the whole move.
        sharpness = max(self.scheme.features) / (2 * self.width)
        return replace(reduce(add, parts), noise=self.scheme.floor * max(sharpness, 1.0) + hidden)
