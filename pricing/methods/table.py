"""Who prices what. This one table drives `auto`, the refusals, /v1/capabilities and the docs."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

from pricing.backend import Dispatcher
from pricing.methods import analytic, grid, monte_carlo, path_integral
from pricing.outcome import Outcome
from pricing.problem import Problem
from pricing.schema.methods import Analytic, Grid, MonteCarlo, NamedMethod, PathIntegral


@dataclass(frozen=True, slots=True)
class Method:
    defaults: NamedMethod
    solve: Callable[[Problem, Any, float, Dispatcher], Outcome]
    obstacle: Callable[[Problem], str | None]
    """Why it cannot price this problem, though the product is on its list."""
    products: Mapping[str, Mapping[str, str]]
    """By model, the products that it prices, each with its condition in words (or none)."""
    relative_tolerance: float
    """The default tolerance, as a fraction of the scale."""
    on_gpu: bool = True

    @property
    def name(self) -> str:
        return self.defaults.type

    def objection(self, problem: Problem) -> str | None:
        product = problem.contract.product
        if product not in self.products.get(problem.model, ()):
            return f"it does not price this instrument ({product}) under {problem.model}"
        return self.obstacle(problem)


_EUROPEANS = {"vanilla: european": "", "digital": ""}
_BARRIERS = {"barrier: continuous": "", "barrier: discrete": ""}

# Cheapest first: `auto` takes them in this order.
METHODS = (
    Method(
        Analytic(),
        analytic.solve,
        analytic.obstacle,
        {
            "black_scholes": {
                **_EUROPEANS,
                "barrier: continuous": "no curves",
                "asian: geometric": "",
                "basket: european": "geometric only",
            },
            "bachelier": _EUROPEANS,
        },
        relative_tolerance=1e-6,
        on_gpu=False,
    ),
    Method(
        PathIntegral(),
        path_integral.solve,
        path_integral.obstacle,
        {
            "black_scholes": {
                **_EUROPEANS,
                "vanilla: bermudan": "",
                **_BARRIERS,
                "basket: european": "geometric only",
                "basket: bermudan": "geometric only",
            },
            "bachelier": _EUROPEANS,
        },
        relative_tolerance=1e-6,
    ),
    Method(
        Grid(),
        grid.solve,
        grid.obstacle,
        {
            "black_scholes": dict.fromkeys(
                ("basket: european", "basket: bermudan"), f"up to {grid.MAX_ASSETS} assets"
            )
        },
        relative_tolerance=1e-4,
    ),
    Method(
        MonteCarlo(),
        monte_carlo.solve,
        lambda problem: None,
        {
            "black_scholes": {
                **_EUROPEANS,
                **_BARRIERS,
                "asian: geometric": "",
                "asian: arithmetic": "",
                "basket: european": "",
            },
            "bachelier": _EUROPEANS,
        },
        relative_tolerance=1e-4,
    ),
)
BY_NAME = {method.name: method for method in METHODS}
