"""Small jobs that reach every kernel. A back end must price them as NumPy does."""

from __future__ import annotations

import math
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import product
from typing import Any, cast

import numpy as np

from pathprice.cpu_fallback.backend import NumpyBackend
from pathprice.pricing.compute.backend import Backend
from pathprice.pricing.compute.deadline import NEVER
from pathprice.pricing.compute.simulation import GROUPS, Simulation
from pathprice.pricing.market.curves import Curve
from pathprice.pricing.methods.analytic.american import Puts, put_values
from pathprice.pricing.methods.analytic.vanillas import GREEKS, Vanillas, inversion_lot, price_lot
from pathprice.pricing.methods.common.sensitivities import Needs, Sensitivities, Sweeps
from pathprice.pricing.methods.common.side_by_side import Trades
from pathprice.pricing.methods.convolution import grid, path_integral
from pathprice.pricing.methods.convolution.barriers import barriers_of
from pathprice.pricing.methods.convolution.scheme import Claim
from pathprice.pricing.methods.finite_difference import engine as finite_difference
from pathprice.pricing.methods.finite_difference.americans import americans_of
from pathprice.pricing.methods.monte_carlo import choices
from pathprice.pricing.methods.monte_carlo.adjoint import SweepRun
from pathprice.pricing.methods.monte_carlo.planning import plan_of, sweep_plans
from pathprice.pricing.methods.monte_carlo.run import SimulationRun
from pathprice.pricing.methods.pde.scheme import Sizes, Solver
from pathprice.pricing.methods.pseudospectral import engine as pseudospectral
from pathprice.pricing.numerics.arrays import Array
from pathprice.pricing.requests.problem import Problem
from pathprice.pricing.requests.resolution import resolve
from pathprice.pricing.requests.validation import validate
from pathprice.pricing.schema.methods import MonteCarlo

PATHS = 333
DOUBLE_AGREEMENT = 1e-10
NUDGED_AGREEMENT = 1e-7  # an adjoint finds where a holder exercises from a small difference
SIDE_AGREEMENT = 1e-8  # the barriers' kernel passes over nodes that no path reaches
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
_JUMPS = {"jump_intensity": 1, "jump_mean": -0.05, "jump_std": 0.1}
SVJJ = (
    HESTON
    | _JUMPS
    | {"type": "svjj", "xi": 1, "variance_jump_mean": 0.05, "jump_correlation": -0.3}
)
KOU = {
    "type": "kou",
    "volatility": 0.2,
    "jump_intensity": 2,
    "up_probability": 0.4,
    "up_rate": 20,
    "down_rate": 10,
}
NIG = {"type": "nig", "alpha": 12, "beta": -4, "delta": 0.5}
FRACTIONAL = {"type": "fractional", "volatility": 0.25, "hurst": 0.7}
_SURFACE = {"times": [1], "strikes": [60, 100, 150], "implied_vols": [[0.32, 0.25, 0.22]]}
_DIVIDEND = [{"time": 0.45, "amount": 3, "asset": 0}]
_EVERY_OPERATION = (
    "x = sorted(S / last)",
    "total += sqrt(abs(log(x[0] + 1))) / (i + 1) + exp(-mean(x)) * sum(x == max(x))",
    "last = S",
    "pay(min(total, 3) - x[1] ** 1.5, at=t + 0.1)",
    "if S[2] > 125: stop()",
)
_SCRIPT: dict[str, Any] = {
    "type": "script",
    "expiry": 1,
    "state": {"total": 0, "last": [100, 102, 104]},
    "events": [{"at": 5, "do": _EVERY_OPERATION}],
}
_CALLABLE: dict[str, Any] = {
    "type": "script",
    "expiry": 1,
    "state": {"low": 0},
    "events": [
        {"at": 3, "do": ["low += S[0] < 90", "if issuer_chooses():", "    pay(95)", "    stop()"]},
        {"at": "expiry", "do": "pay(S[0] - 2 * low)"},
    ],
}


@dataclass(frozen=True, slots=True)
class Check:
    name: str
    run: Callable[[Backend], Array]
    allowed: float = DOUBLE_AGREEMENT

    def difference(self, backend: Backend) -> float:
        """Gives the back end's difference from NumPy, relative to the largest figure."""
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


def sample_problem(
    assets: int = 1, model: Any = None, dividends: Any = (), **instrument: Any
) -> Problem:
    """Gives a one-year put near the money, unless `instrument` says otherwise."""
    # Term structures that differ by asset make a grid's steps correlated along its axes.
    curves = [{"times": [0.4, 1], "instantaneous": [0.25, 0.25 + 0.1 * i]} for i in range(assets)]
    is_option = instrument["type"] not in ("autocallable", "script")
    put = {"right": "put", "strike": 102, "expiry": 1} if is_option else {}
    spots = [100.0 + 2 * i for i in range(assets)]
    request = {
        "instrument": put | instrument,
        "market": {"spot": spots, "rate": 0.04, "dividends": dividends},
        "model": model or {"type": "black_scholes", "volatility": curves, "correlation": 0.4},
    }
    return resolve(validate(request))


def simulations(paths: int = 333) -> Iterator[Check]:
    """Checks every kernel, and then the processes and the tasks that those requests leave out."""
    every = list(product(("sobol", "pseudo"), ("double", "single")))
    far = sample_problem(type="asian", fixings=4, strike=60)
    cases = (
        (sample_problem(3, dividends=_DIVIDEND, **_SCRIPT), every),
        (sample_problem(3, dividends=_DIVIDEND, **_note(40)), every),
        (sample_problem(model=SVJJ, **_BARRIER), every),
        (sample_problem(**_BARRIER), every[:1]),
        (sample_problem(type="asian", fixings="continuous"), every[:1]),
        (sample_problem(5, type="basket", combine="sum"), every[2:3]),
        (sample_problem(model=KOU, type="lookback"), every[:1]),
        (sample_problem(model=NIG, type="asian", fixings=3), every[2:3]),
        (sample_problem(type="step", lower=90, knockout_rate=2), every[2:3]),
        (sample_problem(type="asian", fixings=90), every[2:3]),
        (far, every[:1]),
        (sample_problem(2, _local(2), _DIVIDEND, **_note(4)), every[:2]),
        (sample_problem(2, _local(2), _DIVIDEND, **_note(60)), every[:1]),
        (sample_problem(model=SVJJ, **_note(60)), every[2:3]),
        (sample_problem(model=_local(1), **_BARRIER), every[:1]),
    )
    for problem, variants in cases:
        for sampler, precision in variants:
            yield _simulated(
                SimulationRun.of(plan_of(problem, 6), _settings(sampler, precision)), paths
            )
    yield from _with_choices(paths)
    yield from _swept(paths)


def _swept(paths: int) -> Iterator[Check]:
    for problem in (
        sample_problem(3, dividends=_DIVIDEND, **_SCRIPT),
        sample_problem(3, dividends=_DIVIDEND, **_note(40)),
        sample_problem(2, _local(2), **_note(30)),
    ):
        simulation = SweepRun(sweep_plans(problem, 2)[0], 7, 0.9, curvatures=True).simulation
        name = f"monte_carlo: adjoint of {problem.contract.product} under {problem.model}"
        yield Check(name, partial(_sums, simulation, paths - paths % GROUPS))


def _with_choices(paths: int) -> Iterator[Check]:
    basket = sample_problem(4, type="basket", combine="max", strike=115, **_BERMUDAN)
    for problem in (basket, sample_problem(model=SVJJ, type="vanilla", **_BERMUDAN)):
        plan, settings = plan_of(problem, 6), _settings("sobol", "double")
        fitting = choices.Fitting(plan, settings)
        yield Check("monte_carlo: records", partial(_records, fitting.simulation))
        rule = fitting.fit(1024, NumpyBackend(), NEVER)
        yield _simulated(choices.following(plan, settings, rule), paths)
        for precision in ("double", "single") if problem is basket else ("double",):
            # A GPU gives each outer path 32 threads, so a few of them take a second inner path.
            inner = 36 if problem is basket and precision == "double" else 4
            nested = choices.dual(fitting.plan, _settings("pseudo", precision), rule, inner, 0.3)
            yield _simulated(nested, paths // 5)


def unfused(paths: int = 333) -> Iterator[Check]:
    """Checks the simulations whose paths pass through the device's arrays."""
    even = sample_problem(model=FRACTIONAL, type="asian", fixings=5)
    uneven = sample_problem(model=FRACTIONAL, **_BARRIER, monitoring=[0.1, 0.5, 0.6])
    for problem, sampler in ((even, "sobol"), (uneven, "pseudo")):
        yield _simulated(SimulationRun.of(plan_of(problem, 1), _settings(sampler, "double")), paths)


def roll_backs(scale: int = 1) -> Iterator[Check]:
    line = (
        ("dated barrier", sample_problem(**_BARRIER, monitoring=5)),
        ("continuous barrier", sample_problem(**_BARRIER)),
        ("bermudan", sample_problem(type="vanilla", **_BERMUDAN)),
        ("note", sample_problem(dividends=_DIVIDEND, **_note(4))),
        ("dividend", sample_problem(dividends=_DIVIDEND, type="vanilla", **_BERMUDAN)),
        ("script", sample_problem(dividends=_DIVIDEND, **_CALLABLE)),
        ("asian", sample_problem(type="asian", fixings=4)),
        ("lookback", sample_problem(model=KOU, type="lookback", monitoring=3)),
    )
    for name, problem in line:
        parts = path_integral.claims(problem, 1)
        yield Check(
            f"path_integral: {name}",
            partial(_values, parts, (125 if name == "bermudan" else 200) * scale),
        )
        if name in ("dividend", "asian"):
            yield Check(
                f"path_integral: adjoint of {name}",
                partial(_adjoint, path_integral.sweeps, problem, 200 * scale),
                NUDGED_AGREEMENT,
            )
    sum_of_two = sample_problem(2, type="basket", combine="sum")
    yield Check("grid: adjoint", partial(_adjoint, grid.sweeps, sum_of_two, 40 * scale))
    for nodes, problem in (
        (50, sample_problem(2, type="basket", combine="sum", **_BERMUDAN)),
        (20, sample_problem(3, type="basket", combine="min")),
        (40, sample_problem(2, **_note(4))),
        (20, sample_problem(3, **_note(2))),
    ):
        parts = grid.claims(problem, 1)
        name = f"grid: {problem.contract.product} on {parts[0].dimensions} assets"
        yield Check(name, partial(_values, parts, nodes * scale))


def lots() -> list[Check]:
    """Checks the kernels that take many trades side by side."""
    strikes, signs, ones = np.array([80.0, 97, 103, 125]), np.array([-1.0, 1, -1, 1]), np.ones(4)
    vanillas = Vanillas(signs, 100 * ones, strikes, ones / 2, 0.05 * ones, strikes / 1e3 - 0.09)
    # The Americans have no yield, and one under the rate, above it, and below zero.
    puts = Puts(0 * ones, 0.05 * ones, np.array([0.0, 0.02, 0.07, -0.03]), 0.3 * ones)
    paying = [sample_problem(dividends=_DIVIDEND, **AMERICAN, right=r) for r in ("call", "put")]
    barriers = [
        sample_problem(type="barrier", knock=knock, lower=75, upper=140, rebate=2, monitoring=dates)
        for knock, dates in (("out", 130), ("in", [k / 130 for k in range(2, 128)]))
    ]

    def first_level(trades: Trades, count: int, backend: Backend) -> Array:
        return trades.level(trades.ladder[0], np.arange(count), backend, NEVER)[0]

    runs: dict[str, Callable[[Backend], Array]] = {
        "prices": lambda backend: backend.run_lot(price_lot(vanillas, ones / 4, ones * 0, GREEKS)),
        "inversion": lambda backend: backend.run_lot(inversion_lot(vanillas, 6 * ones))[0],
        "boundary": lambda backend: put_values(puts, 6, backend, NEVER).values,
        "compact": partial(first_level, americans_of(paying)[1], 2),
        "sinc": partial(first_level, barriers_of(barriers)[1], 2),
    }
    return [Check(f"side by side: {name}", run, SIDE_AGREEMENT) for name, run in runs.items()]


def for_the_cpu(paths: int = PATHS) -> list[Check]:
    return [*simulations(paths), *on_grids(), *lots()]


def on_grids() -> list[Check]:
    """Checks the roll-backs and the sweeps.

    One exercise boundary takes a single pass of the sweep, and two take its iteration.
    """
    one = sample_problem(model=HESTON, **AMERICAN)
    two = replace(sample_problem(**AMERICAN), rate=Curve((-0.01,)))
    return [
        *roll_backs(1),
        *(check for check in lots() if check.name.endswith(("prices", "inversion", "boundary"))),
        *(
            Check(f"finite_difference: {name}", partial(_solved, finite_difference.SOLVER, problem))
            for name, problem in (("one boundary", one), ("two boundaries", two))
        ),
        Check(
            "finite_difference: adjoint",
            partial(_adjoint, finite_difference.sweeps, sample_problem(**AMERICAN), 90),
        ),
    ]


def for_the_gpu(paths: int = PATHS, scale: int = 1) -> list[Check]:
    dense = {"bermudan": {"type": "vanilla", **_BERMUDAN}, "american": AMERICAN}
    return [
        *simulations(paths),
        *unfused(paths),
        *roll_backs(scale),
        *lots(),
        *(
            Check(
                f"pseudospectral: {name}",
                partial(_solved, pseudospectral.SOLVER, sample_problem(model=HESTON, **terms)),
            )
            for name, terms in dense.items()
        ),
    ]


def _note(watches: int) -> dict[str, Any]:
    observations = [{"time": t, "barrier": 1.05 - t / 10, "coupon": t / 10} for t in (0.5, 1)]
    knock_in = {"level": 0.75, "monitoring": watches}
    return {"type": "autocallable", "observations": observations, "knock_in": knock_in}


def _local(assets: int) -> dict[str, Any]:
    return {"type": "local_vol", "surfaces": [_SURFACE] * assets, "correlation": 0.4}


def _solved(solver: Solver[Any], problem: Problem, backend: Backend) -> Array:
    (claim,) = solver.claims(problem)
    return np.array([solver.value(claim, Sizes(32, 8, 12), backend, NEVER)[0].value])


def _sums(simulation: Simulation, paths: int, backend: Backend) -> Array:
    """Simulates a range far along the sequence.

    The count of paying paths is left out, as rounding can change it by one.
    """
    sums: Array = backend.simulate(simulation, 2**33 + 64, paths)[:-1].sum(axis=1)
    return sums


def _values(parts: list[Claim], nodes: int, backend: Backend) -> Array:
    return np.array([claim.value(nodes, 5.0, backend, NEVER) for claim in parts])


def _adjoint(
    sweeps: Callable[[Problem, Needs], Sweeps | None],
    problem: Problem,
    nodes: int,
    backend: Backend,
) -> Array:
    scheme = cast(Sweeps, sweeps(problem, Needs(1e-4, math.inf, curvatures=False)))
    found = cast(Sensitivities, scheme.sweep(nodes, backend, NEVER))
    return np.hstack(
        [own.derivatives for own in (found.discount, *found.carries, *found.variances)]
    )


def _records(simulation: Simulation, backend: Backend) -> Array:
    return backend.record(simulation, 320)


def _settings(sampler: str, precision: str) -> MonteCarlo:
    return MonteCarlo.model_validate(
        {"sampler": sampler, "precision": precision, "seed": 2**40 + 7}
    )


def _simulated(run: SimulationRun, paths: int) -> Check:
    simulation, problem, settings = run.simulation, run.plan.problem, run.settings
    allowed = SINGLE_AGREEMENT if simulation.single else DOUBLE_AGREEMENT
    name = f"{problem.contract.product}{' dual' * simulation.is_dual} under {problem.model}"
    name = f"monte_carlo: {name}, {settings.sampler}, {settings.precision}"
    return Check(name, partial(_sums, simulation, paths), allowed)
