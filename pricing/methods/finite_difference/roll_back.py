"""Rolls one claim back on one fitted grid, for its prices or for its sensitivities."""

from __future__ import annotations

from dataclasses import replace
from typing import cast

import numpy as np

from pathprice.pricing.compute.backend import Backend
from pathprice.pricing.compute.deadline import Deadline
from pathprice.pricing.methods.common.outcome import Estimate
from pathprice.pricing.methods.common.sensitivities import Profile, Sensitivities
from pathprice.pricing.methods.common.stack import roll_back, roll_back_on_tape
from pathprice.pricing.methods.finite_difference.adi import CraigSneyd
from pathprice.pricing.methods.finite_difference.adjoint import EquationTape
from pathprice.pricing.methods.finite_difference.crank_nicolson import CrankNicolson
from pathprice.pricing.methods.finite_difference.grid import PriceGrid, stencils
from pathprice.pricing.methods.finite_difference.program import (
    FittedSheet,
    ProgramEquation,
    TapedFittedSheet,
)
from pathprice.pricing.methods.pde.claim import EquationClaim
from pathprice.pricing.methods.pde.equation import Equation
from pathprice.pricing.methods.pde.scheme import Sizes, variance_axis
from pathprice.pricing.numerics.arrays import Array
from pathprice.pricing.numerics.tridiagonal import Floor, Sweeper
from pathprice.pricing.processes import tails
from pathprice.pricing.requests.problem import Problem

SPOT_MOVE = 1e-3  # of the log price's deviation


class RollBack:
    def __init__(self, claim: Equation, sizes: Sizes, backend: Backend, deadline: Deadline) -> None:
        if not isinstance(backend, Sweeper):
            raise TypeError("finite differences run on the CPU")
        self.claim, self.steps, self.backend, self.deadline = claim, sizes.steps, backend, deadline
        self.grid, self.v, model = PriceGrid(claim, sizes.nodes), np.zeros(1), claim.stochastic
        if model:
            self.v = variance_axis(claim, model).at(np.linspace(0.0, 1.0, sizes.variance_nodes))
        self.floor = None
        if isinstance(claim, EquationClaim) and claim.american:
            exercised = claim.exercise_value(self.grid.x)
            held = np.zeros((len(self.v), sizes.nodes), bool)
            self.floor = Floor(exercised if model else exercised[None], held, claim.noise)

    def prices(self) -> list[Estimate]:
        claim, grid, model, stepper = self.claim, self.grid, self.claim.stochastic, self._stepper()
        at_v0 = stencils(self.v, np.array([model.v0]), 0)[0] if model else np.ones(1)
        if isinstance(claim, ProgramEquation):
            sheet = FittedSheet(claim, grid, self.steps, stepper.roll, at_v0)
            return [Estimate(price, 0.0) for price in roll_back(claim.ledger, sheet).tolist()]
        values = at_v0 @ self._values(stepper)
        return self._contract.today(grid.x, values, stencils(grid.x, claim.spots, 0))

    def sensitivities(self, problem: Problem, *, curvatures: bool) -> Sensitivities | None:
        """Gives None if the spot is too near an exercise boundary for this grid."""
        claim, tape = self.claim, EquationTape(problem, self.grid, self.v)
        stepper, sign = self._stepper(tape), getattr(claim, "sign", 1)
        values = self._today(stepper, tape)
        if values is None or (is_exercised := self._is_exercised(tape)) is None:
            return None
        rates = stepper.rates(values, claim.periods[0]) * (not is_exercised)
        if isinstance(claim, ProgramEquation):
            tape.replay([tape.start(sign)])
            # Its values are in today's money, so that its equation leaves out the discount.
            found = tape.sensitivities(values, rates - problem.rate.rates[0] * values)
            times, lags = claim.ledger.times, claim.ledger.lags
            to_be_paid = -found.discount.on(times * (1 - 1e-10))
            found = replace(found, discount=Profile.of_values(times, to_be_paid, lags))
        else:
            tape.replay(tape.start(sign))
            found = tape.sensitivities(values, rates, sign)
        if curvatures and tape.dupire and not self.floor:
            curvature = np.array([[sign * self._local_curvature(problem, tape, values, rates)]])
            found = replace(found, curvatures=curvature, precision=10 * SPOT_MOVE**2)
        return found

    def _is_exercised(self, tape: EquationTape) -> bool | None:
        """Tells whether all the nodes round the spot are on their floor; None if only some are."""
        if not self.floor:
            return False
        node = int(np.searchsorted(self.grid.x, 0.0))
        held = self.floor.held[tape.at_v0() != 0][:, max(node - 4, 0) : node + 4]
        return bool(held.all()) if held.all() == held.any() else None

    def _local_curvature(
        self, problem: Problem, tape: EquationTape, values: Array, rates: Array
    ) -> float:
        """A local volatility moves with the spot, so the grid is rolled back for two more spots."""
        move, ends = SPOT_MOVE * tails.deviation(problem.assets[0], self.claim.expiry), []
        for spot in (move, -move):
            stepper = CrankNicolson(
                self.grid, None, self.backend, self.deadline, spot=self.claim.side * spot
            )
            other = EquationTape(problem, self.grid, self.v)
            ends.append(other.at_spot(np.asarray(self._today(stepper, other))))
        (up, down), (level, _, bend) = ends, tape.at_spot(values)
        bend += tape.missed_bend(values, rates)
        return float(bend + (up[1] - down[1]) / move + (up[0] - 2 * level + down[0]) / move**2)

    def _today(self, stepper: CraigSneyd | CrankNicolson, tape: EquationTape) -> Array | None:
        if not isinstance(claim := self.claim, ProgramEquation):
            return self._values(stepper, tape)
        sheet = TapedFittedSheet(claim, self.grid, self.steps, stepper.roll, tape)
        return cast(Array | None, roll_back_on_tape(claim.ledger, sheet, tape))

    @property
    def _contract(self) -> EquationClaim:
        if not isinstance(self.claim, EquationClaim):
            raise TypeError(f"no finite differences for a {type(self.claim).__name__}")
        return self.claim

    def _stepper(self, tape: EquationTape | None = None) -> CraigSneyd | CrankNicolson:
        rest = self.floor, self.backend, self.deadline, tape
        if model := self.claim.stochastic:
            return CraigSneyd(self.grid, model, self.v, *rest)
        return CrankNicolson(self.grid, *rest)

    def _values(
        self, stepper: CraigSneyd | CrankNicolson, tape: EquationTape | None = None
    ) -> Array:
        claim, grid = self._contract, self.grid
        values = np.tile(grid.at_expiry(claim), (len(self.v), 1))
        for period, count in claim.backwards(self.steps):
            values = stepper.roll(grid.at_end_of(claim, period, values, tape), period, count)
        return values
