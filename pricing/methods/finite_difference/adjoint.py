"""The adjoint of finite differences: the density's equation, on the same nodes and time steps.

A change δA to the generator moves the price by ∫ density·δA·values dt.
Exercise absorbs the density, and its boundary is the best one, so that its own move does not count.
"""

from __future__ import annotations

import math
from dataclasses import replace
from functools import cached_property, partial
from typing import cast

import numpy as np

from pathprice.pricing.methods.common.sensitivities import Profile, Sensitivities
from pathprice.pricing.methods.common.tape import Tape
from pathprice.pricing.methods.finite_difference.grid import PriceGrid, stencils
from pathprice.pricing.methods.pde.drop import Drop
from pathprice.pricing.methods.pde.scheme import variance_terms
from pathprice.pricing.numerics.arrays import Array
from pathprice.pricing.numerics.tridiagonal import apply
from pathprice.pricing.processes.smile import Local
from pathprice.pricing.processes.smile_adjoint import DupireAdjoint
from pathprice.pricing.processes.stochastic_volatility import StochasticVolatility
from pathprice.pricing.requests.problem import Problem


class EquationTape(Tape):
    """Records one claim's roll-back, and adds up the density's products with its values."""

    def __init__(self, problem: Problem, grid: PriceGrid, v: Array) -> None:
        """`v` holds the variance nodes, or one number if there is no such axis."""
        super().__init__()
        self.problem, self.grid, self.v, claim = problem, grid, v, grid.claim
        (asset,), self.side = problem.assets, claim.side
        self.is_discounted = np.ones(len(grid.x))
        self.is_discounted[[0, -1]] = claim.lower < claim.low, claim.upper > claim.high
        self.dupire = DupireAdjoint(asset, self.side * grid.x) if isinstance(asset, Local) else None
        self.steps: list[Array] = []
        """For some steps: their ends, their lengths, and ∫ density·f dt for f = u, u′, u″."""
        self.by_quanto, self.by_variance_terms = 0.0, np.zeros((2, len(v), len(v)))
        self.dividends: dict[float, float] = {}

    def add_lines(
        self, middles: Array, lengths: Array, densities: Array, values: Array, variances: Array
    ) -> None:
        """Takes in steps on one axis: (steps, lines, nodes). `values` are times the length."""
        grid, inner = self.grid, densities[..., 1:-1]
        # Each node's density times its own value, and times each neighbour's excess over that.
        own = (densities * values).sum(axis=1)
        gaps = np.diff(values)
        below, above = (inner * gaps[..., :-1]).sum(axis=1), (inner * gaps[..., 1:]).sum(axis=1)
        firsts, seconds = (
            above * bands[2, 1:-1] - below * bands[0, 1:-1] for bands in (grid.first, grid.second)
        )
        sums = own @ self.is_discounted, firsts.sum(axis=1), seconds.sum(axis=1)
        self.steps.append(np.array([middles + lengths / 2, lengths, *sums]))
        if self.dupire:
            weights, sigmas = np.zeros(own.shape), np.sqrt(variances[:, 1:-1])
            by_growth = self.side * firsts + (self.side < 0) * own[:, 1:-1]
            weights[:, 1:-1] = (seconds - firsts) / 2
            if pull := self.dupire.asset.quanto:
                weights[:, 1:-1] -= by_growth * pull / np.maximum(2 * sigmas, 1e-10)
            self.by_quanto -= float(np.vdot(by_growth, sigmas))
            self.dupire.add(middles, weights)

    def add_plane(self, end: float, length: float, density: Array, values: Array) -> None:
        """Takes in one step on two axes. The arrays are (variance nodes, nodes)."""
        terms = np.array([values * self.is_discounted, apply(self.grid.first, values)])
        products = length * (density @ terms.swapaxes(1, 2))
        self.by_variance_terms += products
        own, first = products.trace(axis1=1, axis2=2)
        self.steps.append(np.array([[end], [length], [own], [first], [0.0]]))

    def scale(self, weights: Array | float) -> None:
        self.record(partial(np.multiply, weights))

    def dividend(self, time: float, drop: Drop, values: Array) -> None:
        """Records values that depend on the price less this dividend."""
        x = self.side * self.grid.x
        # These differences add up across a jump in the values, however uneven the nodes are.
        slopes = np.gradient(values, axis=-1) / np.gradient(x) + (self.side < 0) * values
        # Below the dividend nothing depends on the price, and 1/S would only magnify rounding.
        slopes *= -np.exp(np.minimum(-x, 1 - math.log(drop.size))) / self.problem.assets[0].spot
        slopes[..., [0, -1]] = 0.0

        def forward(density: Array) -> Array:
            self.dividends[time] = self.dividends.get(time, 0.0) + float(np.vdot(density, slopes))
            return density

        self.record(forward)

    def at_spot(self, values: Array, variance_order: int = 0) -> Array:
        """Gives today's value in money, and its two derivatives by the log price."""
        level, slope, bend = self.readers @ (self.at_v0(variance_order) @ values)
        if self.side > 0:
            return np.array([level, slope, bend])
        return np.array([level, level - slope, level - 2 * slope + bend])

    def missed_bend(self, values: Array, rates: Array) -> float:
        """Gives what `at_spot` misses of the second derivative, under a local volatility.

        That volatility may have a kink at the spot, and then so has the second derivative.
        The rates have none, so the equation is solved for it there.
        """
        claim, spot = self.grid.claim, np.zeros(1)
        asset, period = cast(Local, claim.asset), claim.periods[0]
        variance = asset.variances(spot, asset.shapes(spot), 1e-9 * period.length).item()
        slower = asset.quanto * math.sqrt(variance)
        level, slope, bend = self.readers @ values[0]
        diffusion = self.readers[0] @ rates[0] - (period.drift - self.side * slower) * slope
        diffusion += (period.rate + slower * (self.side < 0)) * level
        return float(slope + 2 * diffusion / variance - bend)

    @cached_property
    def readers(self) -> Array:
        return np.vstack([stencils(self.grid.x, np.zeros(1), order) for order in range(3)])

    def sensitivities(self, values: Array, rates: Array, sign: int = 1) -> Sensitivities:
        """Gives the result of the replay. `rates` are the generator's, on today's values."""
        _, slope, bend = sign * self.at_spot(values)
        in_shares, steps = self.side < 0, np.hstack(self.steps)
        ends, lengths, *sums = steps[:, np.argsort(steps[0])]
        own, firsts, seconds = sums / lengths
        # On the mirrored asset the rate is the yield, and the carry has the other sign.
        carries = self.side * firsts + in_shares * own
        found = Sensitivities(
            np.array([slope]),
            np.array([[bend]]),
            -sign * self.at_spot(rates)[0],
            Profile(ends, -own),
            [Profile(ends, carries)],
            [Profile(ends, (seconds - firsts) / 2)],
            dividends=self._by_amounts(),
        )
        if model := self.grid.claim.stochastic:
            by_v0 = sign * self.at_spot(values, 1)[0]
            return replace(found, variances=(), parameters={"v0": by_v0} | self._by_model(model))
        if not self.dupire:
            return found
        effects = self.dupire.effects(lengths)
        return replace(
            found,
            slopes=found.slopes + effects.slope,
            curvatures=math.nan * found.curvatures,
            theta=found.theta + effects.theta,
            carries=[Profile(ends, carries + effects.carries)],
            variances=(),
            smiles=[effects.variances],
            quantos=np.array([self.by_quanto]),
        )

    def at_v0(self, derivative: int = 0) -> Array:
        model = self.grid.claim.stochastic
        return stencils(self.v, np.array([model.v0]), derivative)[0] if model else np.ones(1)

    def start(self, weight: float) -> Array:
        """Gives today's density: the weights by which the price is read off the nodes."""
        return weight * np.outer(self.at_v0(), self.readers[0])

    def _by_amounts(self) -> Array | float:
        dividends = self.problem.dividends
        times = dividends.times.tolist() if dividends else []
        return np.array([[self.dividends.get(time, 0.0)] for time in times]) if times else 0.0

    def _by_model(self, model: StochasticVolatility) -> dict[str, float]:
        """The terms along v are linear in the inflow, kappa, xi² and rho·xi."""
        derivatives = stencils(self.v, self.v, 1), stencils(self.v, self.v, 2)

        def effect(
            inflow: float = 0.0, kappa: float = 0.0, xi: float = 0.0, rho: float = 0.0
        ) -> float:
            other = replace(model, inflow=inflow, kappa=kappa, xi=xi, rho=rho)
            terms = variance_terms(other, self.v, *derivatives)
            return float(np.vdot(terms, self.by_variance_terms))

        by_kappa, by_square = effect(kappa=1.0), effect(xi=1.0)
        by_product = effect(xi=1.0, rho=1.0) - by_square
        if self.side < 0:  # the mirror image has kappa - rho·xi for kappa, and -rho for rho
            by_product = -by_product - by_kappa
        return {
            "inflow": effect(inflow=1.0),
            "kappa": by_kappa,
            "xi": 2 * model.xi * by_square + self.side * model.rho * by_product,
            "rho": model.xi * by_product,
        }
