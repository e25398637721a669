"""Who prices what. This one table drives `auto`, the refusals, /v1/capabilities and the docs."""

from __future__ import annotations

from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from pathprice.pricing.compute.dispatch import Dispatcher
from pathprice.pricing.methods.analytic import engine as analytic
from pathprice.pricing.methods.analytic.american_refinement import solve_americans
from pathprice.pricing.methods.analytic.derivatives import formula_sweeps
from pathprice.pricing.methods.common.outcome import Outcome
from pathprice.pricing.methods.common.schemes import Scheme
from pathprice.pricing.methods.common.sensitivities import Needs, Sweeps
from pathprice.pricing.methods.common.side_by_side import SideBySide
from pathprice.pricing.methods.convolution import grid, path_integral
from pathprice.pricing.methods.finite_difference import engine as finite_difference
from pathprice.pricing.methods.finite_difference import forward_equation
from pathprice.pricing.methods.fourier import engine as fourier
from pathprice.pricing.methods.fourier.derivatives import contour_sweeps
from pathprice.pricing.methods.lattice import engine as lattice
from pathprice.pricing.methods.monte_carlo import engine as monte_carlo
from pathprice.pricing.methods.monte_carlo import planning
from pathprice.pricing.methods.pseudospectral import engine as pseudospectral
from pathprice.pricing.processes.stochastic_volatility import StochasticVolatility
from pathprice.pricing.requests.problem import Problem
from pathprice.pricing.schema import methods as settings

ONE_FACTOR_TOLERANCE, OTHER_TOLERANCE = 1e-6, 1e-4

Solve = Callable[[Problem, Any, float, Dispatcher], Outcome]
SolveTogether = Callable[[Sequence[Problem], Any, Sequence[float], Dispatcher], list[Outcome]]


@dataclass(frozen=True, slots=True)
class Method:
    defaults: settings.NamedMethod
    products: Mapping[str, Mapping[str, str]]
    """By model, the products that it prices, each with its condition in words (or none)."""
    solve: Solve | None = None
    why_unsupported: Callable[[Problem], str | None] = lambda problem: None
    """Why it cannot price this problem, though the product is on its list."""
    batch_key: Callable[[Problem], Hashable] = lambda problem: None
    """Problems that share a key go to `solve_together`. Those without one go to `solve`."""
    solve_together: SolveTogether | None = None
    relative_tolerance: float = ONE_FACTOR_TOLERANCE
    """The default tolerance, as a fraction of the scale."""
    variance_axis: bool = False
    """Stochastic volatility is a second factor to it."""
    on_gpu: bool = True
    automatic: bool = True
    """Whether `auto` may fall back on it."""
    defers: Callable[[Problem, float | None], str | None] = lambda problem, tolerance: None
    """A later method that `auto` should try first, given the request's tolerance."""
    dividends: bool = False
    """Whether it takes cash dividends."""
    schemes: Callable[[Problem, float, float], list[Scheme]] | None = None
    """For a tolerance and the seconds left, a scheme for each of a problem's readings."""
    reads: Callable[[Problem], bool] = lambda problem: False
    """Whether one grid serves other spots too."""
    sweeps: Callable[[Problem, Needs], Sweeps | None] = lambda problem, needs: None
    """A deterministic method's adjoint for this problem, if it has one."""
    side_by_side: SideBySide | None = None
    """Its scheme for many small trades at once."""

    @property
    def name(self) -> str:
        return self.defaults.type

    def lists(self, problem: Problem) -> bool:
        return problem.contract.product in self.products.get(problem.model, ())

    def objection(self, problem: Problem) -> str | None:
        product = problem.contract.product
        if not self.lists(problem):
            return f"it does not price this instrument ({product}) under {problem.model}"
        if problem.dividends and not self.dividends:
            return "it takes no cash dividends"
        return self.why_unsupported(problem)

    def default_tolerance(self, problem: Problem) -> float:
        two_factors = self.variance_axis and isinstance(problem.dynamics, StochasticVolatility)
        is_stack = self.variance_axis and problem.contract.product in _ROLLED_BACK
        share = OTHER_TOLERANCE if two_factors or is_stack else self.relative_tolerance
        return share * problem.scale

    def run(
        self,
        problems: Sequence[Problem],
        chosen: Any,
        tolerances: Sequence[float],
        devices: Dispatcher,
    ) -> list[Outcome]:
        """Prices one problem, or several that share a batch key."""
        if self.solve_together and self.batch_key(problems[0]) is not None:
            return self.solve_together(problems, chosen, tolerances, devices)
        if self.solve is None:
            raise TypeError(f"{self.name} solves only problems that have a batch key")
        return [self.solve(problems[0], chosen, tolerances[0], devices)]


def cheapest_first(problem: Problem, tolerance: float | None = None) -> Iterator[Method]:
    """Gives every method in the order that `auto` tries, whether it prices the problem or not."""
    waiting: dict[str, Method] = {}
    for method in METHODS:
        if method.lists(problem) and (other := method.defers(problem, tolerance)):
            waiting[other] = method
            continue
        yield method
        if method.name in waiting:
            yield waiting[method.name]


def _reference_price(problem: Problem, tolerance: float, devices: Dispatcher) -> Outcome | None:
    """Gives the price that a tree is measured against.

    It is by the cheapest deterministic method that has an estimate of its own.
    """
    for method in cheapest_first(problem):
        if method.name not in ("lattice", "monte_carlo") and not method.objection(problem):
            return method.run([problem], method.defaults, [tolerance], devices)[0]
    return None


def _collocated(problem: Problem, chosen: Any, tolerance: float, devices: Dispatcher) -> Outcome:
    """Prices by collocation.

    Its own estimate is wide, so it is cut to the distance from a quicker method's price.
    """
    outcome = pseudospectral.SOLVER.solve(problem, chosen, tolerance, devices)
    quickest = next(m for m in cheapest_first(problem) if not m.objection(problem))
    if quickest.variance_axis or not outcome.device:
        return outcome
    aim = min(outcome.error, tolerance) / 100
    return outcome.measured_by(quickest.run([problem], quickest.defaults, [aim], devices)[0])


_NOTE = "autocallable"
_EUROPEANS = {"vanilla: european": "", "digital": ""}
_EARLY = {"vanilla: bermudan": "", "vanilla: american": ""}
_CONTINUOUS_BARRIERS = ("barrier: continuous", "touch: continuous")
_DATED_BARRIERS = dict.fromkeys(("barrier: discrete", "touch: discrete"), "")
_BARRIERS = dict.fromkeys(_CONTINUOUS_BARRIERS, "") | _DATED_BARRIERS
_BASKETS = ("basket: european", "basket: bermudan", "basket: american")
_LOOKBACKS = {"lookback: continuous": "", "lookback: discrete": ""}
_ON_A_LINE = _EUROPEANS | _EARLY | _BARRIERS | {"asian: arithmetic": ""} | _LOOKBACKS | {"step": ""}
_ROLLED_BACK = {_NOTE: "one asset", "script": "one asset; a finite state"}
_ON_A_LINE |= _ROLLED_BACK
_ASIANS = {"asian: geometric": "", "asian: arithmetic": ""}
_DATED = _EUROPEANS | {"vanilla: bermudan": ""} | _DATED_BARRIERS | _ASIANS
_DATED |= {"lookback: discrete": "", _NOTE: "", "script": "choices must stop it"}
_SIMULATED = _DATED | _BARRIERS | {"lookback: continuous": "", "step": ""}
_BONDS = {"zero_bond": "", "bond_option: european": ""}
_RATES = ("vasicek", "cir")
_LEVY = ("merton", "kou", "variance_gamma", "nig", "cgmy")
_DIFFUSIONS = ("black_scholes", "merton", "heston", "bates", "svjj")
_MODELS = (*_DIFFUSIONS, "bachelier", "kou", "variance_gamma", "nig", "cgmy", "fractional")

# Cheapest first: `auto` takes them in this order.
METHODS = (
    Method(
        settings.Analytic(),
        {
            "black_scholes": {
                **_EUROPEANS,
                "vanilla: american": "no curves; one boundary",
                **dict.fromkeys(_CONTINUOUS_BARRIERS, "no curves"),
                "asian: geometric": "",
                "lookback: continuous": "no curves",
                "step": "no curves",
                "basket: european": "geometric only",
            },
            **dict.fromkeys(("bachelier", "local_vol"), _EUROPEANS),
            "fractional": _EUROPEANS | {"asian: geometric": ""},
            **dict.fromkeys(_RATES, _BONDS),
        },
        analytic.solve,
        analytic.why_unsupported,
        analytic.batch_key,
        solve_americans,
        sweeps=formula_sweeps,
        on_gpu=False,
    ),
    Method(
        settings.Fourier(),
        dict.fromkeys(_MODELS, _EUROPEANS),
        batch_key=fourier.batch_key,
        solve_together=fourier.solve_together,
        sweeps=contour_sweeps,
        on_gpu=False,
    ),
    Method(
        settings.PathIntegral(),
        {
            "black_scholes": _ON_A_LINE | dict.fromkeys(_BASKETS, "geometric only"),
            **dict.fromkeys(_LEVY, _ON_A_LINE),
            **dict.fromkeys(("bachelier", "fractional"), _EUROPEANS),
            **dict.fromkeys(
                _RATES, _BONDS | {"bond_option: bermudan": "", "bond_option: american": ""}
            ),
        },
        path_integral.SINC.solve,
        path_integral.why_unsupported,
        side_by_side=path_integral.SINC,
        defers=path_integral.defers,
        dividends=True,
        schemes=path_integral.schemes,
        reads=path_integral.reads,
        sweeps=path_integral.sweeps,
    ),
    Method(
        settings.Grid(),
        {"black_scholes": dict.fromkeys((*_BASKETS, _NOTE), f"up to {grid.MAX_ASSETS} assets")},
        grid.solve,
        grid.why_unsupported,
        defers=grid.defers,
        dividends=True,
        schemes=grid.schemes,
        reads=grid.reads,
        sweeps=grid.sweeps,
        relative_tolerance=OTHER_TOLERANCE,
    ),
    Method(
        settings.FiniteDifference(),
        dict.fromkeys(
            (*_DIFFUSIONS, "kou", "local_vol"), _EUROPEANS | _EARLY | _BARRIERS | _ROLLED_BACK
        ),
        finite_difference.COMPACT.solve,
        finite_difference.why_unsupported,
        side_by_side=finite_difference.COMPACT,
        defers=finite_difference.defers,
        variance_axis=True,
        on_gpu=False,
        dividends=True,
        schemes=finite_difference.schemes,
        reads=finite_difference.reads,
        sweeps=finite_difference.sweeps,
    ),
    Method(
        settings.ForwardEquation(),
        dict.fromkeys(("black_scholes", "local_vol"), _EUROPEANS),
        why_unsupported=forward_equation.why_unsupported,
        batch_key=forward_equation.batch_key,
        solve_together=forward_equation.solve_together,
        on_gpu=False,
    ),
    Method(
        settings.Pseudospectral(),
        dict.fromkeys(_DIFFUSIONS, _EUROPEANS | _EARLY | dict.fromkeys(_CONTINUOUS_BARRIERS, "")),
        _collocated,
        pseudospectral.SOLVER.why_unsupported,
        variance_axis=True,
        schemes=pseudospectral.SOLVER.schemes,
        reads=lambda problem: True,
    ),
    Method(
        settings.MonteCarlo(),
        {
            **dict.fromkeys(
                ("black_scholes", "local_vol"), _SIMULATED | dict.fromkeys(_BASKETS[:2], "")
            ),
            **dict.fromkeys(("merton", "kou", "heston", "bates", "svjj"), _SIMULATED),
            **dict.fromkeys(_LEVY[2:], _DATED | dict.fromkeys(_ASIANS, "on dates")),
            "bachelier": _EUROPEANS,
            "fractional": _EUROPEANS | _DATED_BARRIERS | _ASIANS,
        },
        monte_carlo.solve,
        planning.why_unsupported,
        dividends=True,
        relative_tolerance=OTHER_TOLERANCE,
    ),
    Method(
        settings.Lattice(),
        {"black_scholes": dict.fromkeys(_EUROPEANS | _EARLY | _BARRIERS, "no curves")},
        partial(lattice.solve, _reference_price),
        lattice.why_unsupported,
        on_gpu=False,
        automatic=False,
    ),
)
BY_NAME = {method.name: method for method in METHODS}
