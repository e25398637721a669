"""`fourier`: vanillas and digitals from the characteristic function. Sources of error:

- Quadrature, or the terms left out of the cosine series: refinement, plus the whole mass of any
  nodes too sparse for the integrand's oscillation.
- The end of the contour, which is where the transform has died; the end of the cosine interval,
  which is bounded from the moments.
- Rounding, from the size of the terms.
"""

from __future__ import annotations

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass

from pathprice.pricing.compute.backend import Backend
from pathprice.pricing.compute.deadline import Deadline
from pathprice.pricing.compute.dispatch import Dispatcher, Work
from pathprice.pricing.methods.common.bounds import price_bounds
from pathprice.pricing.methods.common.outcome import Outcome
from pathprice.pricing.methods.common.refinement import Polish, refine
from pathprice.pricing.methods.common.schemes import Run
from pathprice.pricing.methods.fourier.contour import ORDER, Contour
from pathprice.pricing.methods.fourier.cosine import Cosine
from pathprice.pricing.methods.fourier.transform import Law, TransformPayoff
from pathprice.pricing.numerics.arrays import EPSILON
from pathprice.pricing.payoff.contracts import European
from pathprice.pricing.processes.dynamics import Asset, Normal
from pathprice.pricing.requests.problem import Problem
from pathprice.pricing.schema.limits import MAX_FOURIER_NODES
from pathprice.pricing.schema.methods import Fourier

LADDER = tuple(1 << power for power in range(5, MAX_FOURIER_NODES.bit_length()))
# Up to here a level costs little more than its call, and each doubles the digits.
CHEAP_NODES, USUAL_AIM = 512, 1e-9


def batch_key(problem: Problem) -> Hashable:
    """Gives one key to the problems with one law, as they share the values of its transform."""
    return problem.dynamics, problem.contract.expiry


def solve_together(
    problems: Sequence[Problem], settings: Fourier, tolerances: Sequence[float], devices: Dispatcher
) -> list[Outcome]:
    dynamics, expiry = problems[0].dynamics, problems[0].contract.expiry
    if not isinstance(dynamics, Asset | Normal):
        raise TypeError("fourier prices one asset")
    law = Law(dynamics, expiry)
    inversion = Cosine(law) if settings.scheme == "cos" else Contour(law, settings.scheme)
    outcomes = []
    for problem, tolerance in zip(problems, tolerances, strict=True):
        if not isinstance(problem.contract, European):
            raise TypeError(f"fourier does not price {problem.contract.product}")
        scheme = _FourierScheme(
            inversion, law.terms(problem.contract.payoff), problem.discount(expiry)
        )
        polish = Polish(USUAL_AIM * problem.scale, CHEAP_NODES)
        bounds = price_bounds(problem)
        refined = refine(scheme, tolerance, devices, bounds, settings.nodes, polish=polish)
        outcomes.append(refined.outcome(settings, lambda nodes: {"nodes": nodes}))
    if settings.scheme == "cos":  # its bound on the terms left out cannot see that they cancel
        aims = [min(o.error, aim) / 100 for o, aim in zip(outcomes, tolerances, strict=True)]
        others = solve_together(problems, Fourier(), aims, devices)
        return [own.measured_by(other) for own, other in zip(outcomes, others, strict=True)]
    return outcomes


@dataclass(frozen=True, slots=True)
class _FourierScheme:
    inversion: Contour | Cosine
    terms: TransformPayoff
    discount: float
    least_levels = 3

    def ladder(self) -> Sequence[int]:
        return LADDER

    def work(self, resolution: int) -> Work:
        return Work(None, resolution, 250 * resolution)

    def order(self, resolution: int) -> float:
        return ORDER

    def run(self, resolution: int, backend: Backend, deadline: Deadline) -> Run:
        terms = self.terms
        if resolution > LADDER[2]:
            deadline.check()
        above = (
            Run(terms.mean, 0.0)
            if terms.strike == -math.inf
            else self.inversion.above(resolution, terms)
        )
        value = above.value if terms.sign > 0 else terms.mean - above.value
        rounding = (
            16
            * EPSILON
            * (abs(terms.cash) + abs(terms.exponential))
            * (1 + abs(math.log(self.discount)))
        )
        discount = self.discount
        return Run(discount * value, discount * (above.floor + rounding), discount * above.hidden)
