"""Small jobs that reach every kernel. A back end must price them as NumPy does."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from typing import Any

import numpy as np

from cpu_fallback.backend import NumpyBackend
from pricing.arrays import Array
from pricing.backend import NEVER, Backend
from pricing.curves import Curve
from pricing.methods import finite_difference, grid, monte_carlo, path_integral, pseudospectral
from pricing.methods.convolution.scheme import Claim
from pricing.methods.monte_carlo.run import simulation_of
from pricing.methods.monte_carlo.simulation import Simulation
from pricing.methods.pde.claim import claims
from pricing.methods.pde.scheme import Sizes, Solver
from pricing.problem import Problem
from pricing.resolution import resolve
from pricing.schema.methods import MonteCarlo
from pricing.schema.validation import validate

DOUBLE_AGREEMENT = 1e-10
SINGLE_AGREEMENT = 1e-2  # loose, as rounding can put one of a few paths across a barrier
_BARRIER: dict[str, Any] = {
    "type": "barrier",
    "knock": "out",
    "lower": 75,
    "upper": 140,
    "rebate": 2,
}
_BERMUDAN: dict[str, Any] = {"exercise": "bermudan", "exercise_times": 3}
AMERICAN: dict[str, Any] = {"type": "vanilla", "exercise": "american"}
HESTON = {"type": "heston", "v0": 0.05, "kappa": 2, "theta": 0.06, "xi": 0.4, "rho": -0.5}


@dataclass(frozen=True, slots=True)
class Check:
    name: str
    run: Callable[[Backend], Array]
    allowed: float = DOUBLE_AGREEMENT

    def difference(self, backend: Backend) -> float:
        """From NumPy, relative to the largest figure."""
        wanted = self.run(NumpyBackend())
        return float(np.abs(self.run(backend) - wanted).max() / np.abs(wanted).max())


def first_fault(backend: Backend, checks: Iterable[Check]) -> str | None:
    for check in checks:
        try:
            difference = check.difference(backend)
        except Exception as error:
            return f"{check.name} raised {type(error).__name__}: {error}"
        if not difference <= check.allowed:
            return f"{check.name} differs from NumPy by {difference:.1e}"
    return None


def sample_problem(assets: int = 1, model: Any = None, **instrument: Any) -> Problem:
    """A one-year put near the money, unless `instrument` says otherwise."""
    # Term structures that differ by asset make a grid's steps correlated along its axes.
    curves = [{"times": [0.4, 1], "instantaneous": [0.25, 0.25 + 0.1 * i]} for i in range(assets)]
    request = {
        "instrument": {"right": "put", "strike": 102, "expiry": 1, **instrument},
        "market": {"spot": [100.0 + 2 * i for i in range(assets)], "rate": 0.04},
        "model": model or {"type": "black_scholes", "volatility": curves, "correlation": 0.4},
    }
    return resolve(validate(request))


def simulations(paths: int = 333) -> Iterator[Check]:
    problems = (
        sample_problem(type="vanilla"),
        sample_problem(**_BARRIER, monitoring=7),
        sample_problem(**_BARRIER),
        sample_problem(type="asian", fixings="continuous"),
        sample_problem(5, type="basket", combine="sum"),
    )
    for problem, sampler, precision in product(problems, ("sobol", "pseudo"), ("double", "single")):
        script = monte_carlo.write_script(problem, steps=6)
        settings = {"sampler": sampler, "precision": precision, "seed": 2**40 + 7}
        simulation = simulation_of(script, MonteCarlo.model_validate(settings))
        run = partial(_sums, simulation, paths)
        allowed = SINGLE_AGREEMENT if simulation.single else DOUBLE_AGREEMENT
        yield Check(f"monte_carlo: {script.product}, {sampler}, {precision}", run, allowed)


def roll_backs(scale: int = 1) -> Iterator[Check]:
    cases = (
        ("path_integral: dated barrier", 200, sample_problem(**_BARRIER, monitoring=5)),
        ("path_integral: continuous barrier", 200, sample_problem(**_BARRIER)),
        ("path_integral: bermudan", 125, sample_problem(type="vanilla", **_BERMUDAN)),
        ("grid: two assets", 50, sample_problem(2, type="basket", combine="sum", **_BERMUDAN)),
        ("grid: three assets", 20, sample_problem(3, type="basket", combine="min")),
    )
    for name, nodes, problem in cases:
        method = grid if name.startswith("grid") else path_integral
        yield Check(name, partial(_values, method.claims(problem, 1), nodes * scale))


def for_the_cpu(paths: int = 333) -> list[Check]:
    """One exercise boundary takes a single pass of the sweep, and two take its iteration."""
    one = sample_problem(model=HESTON, **AMERICAN)
    two = replace(sample_problem(**AMERICAN), rate=Curve((-0.01,)))
    return [
        *simulations(paths),
        *(
            Check(f"finite_difference: {name}", partial(_solved, finite_difference.SOLVER, problem))
            for name, problem in (("one boundary", one), ("two boundaries", two))
        ),
    ]


def for_the_gpu(paths: int = 333, scale: int = 1) -> list[Check]:
    dense = {"bermudan": {"type": "vanilla", **_BERMUDAN}, "american": AMERICAN}
    return [
        *simulations(paths),
        *roll_backs(scale),
        *(
            Check(
                f"pseudospectral: {name}",
                partial(_solved, pseudospectral.SOLVER, sample_problem(model=HESTON, **terms)),
            )
            for name, terms in dense.items()
        ),
    ]


def _solved(solver: Solver, problem: Problem, backend: Backend) -> Array:
    (claim,) = claims(problem)
    return np.array([solver.value(claim, Sizes(32, 8, 12), backend, NEVER).value])


def _sums(simulation: Simulation, paths: int, backend: Backend) -> Array:
    """Over a range far along the sequence. The count of paying paths is left out, being a step."""
    sums: Array = backend.simulate(simulation, 2**33 + 64, paths)[:-1].sum(axis=1)
    return sums


def _values(parts: list[Claim], nodes: int, backend: Backend) -> Array:
    return np.array([claim.value(nodes, 5.0, backend, NEVER) for claim in parts])
