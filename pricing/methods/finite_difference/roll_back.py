"""Rolls one claim back on one fitted grid, for its prices or for its sensitivities."""

from __future__ import annotations

from dataclasses import replace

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
from pathprice.pricing.requests.problem import Problem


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
            exercised, held = (
                claim.exercise_value(self.grid.x),
                np.zeros((len(self.v), sizes.nodes), bool),
            )
            self.floor = Floor(exercised if model else exercised[None], held, claim.noise)

    def prices(self) -> list[Estimate]:
        claim, grid, model, stepper = self.claim, self.grid, self.claim.stochastic, self._stepper()
        at_v0 = stencils(self.v, np.array([model.v0]), 0)[0] if model else np.ones(1)
        if isinstance(claim, ProgramEquation):
            sheet = FittedSheet(claim, grid, self.steps, stepper.roll, at_v0)
            return [Estimate(price, 0.0) for price in roll_back(claim.ledger, sheet).tolist()]
        values = at_v0 @ self._values(stepper)
        return self._contract.today(grid.x, values, stencils(grid.x, claim.spots, 0))

    def sensitivities(self, problem: Problem) -> Sensitivities | None:
        """Gives None if the spot is too near an exercise boundary for this grid."""
        tape = EquationTape(problem, self.grid, self.v)
        if isinstance(self.claim, ProgramEquation):
            return self._of_a_program(self.claim, tape)
        claim, stepper = self._contract, self._stepper(tape)
        values, is_exercised = self._values(stepper, tape), False
        if self.floor:
            around = (
                np.abs(np.arange(len(self.grid.x)) + 0.5 - np.searchsorted(self.grid.x, 0.0)) < 4
            )
            held = self.floor.held[tape.at_v0() != 0][:, around]
            if (is_exercised := bool(held.all())) != held.any():
                return None
        tape.replay(tape.start(claim.sign))
        rates = stepper.rates(values, claim.periods[0]) * (not is_exercised)
        return tape.sensitivities(values, rates, claim.sign)

    def _of_a_program(self, claim: ProgramEquation, tape: EquationTape) -> Sensitivities | None:
        stepper, ledger = self._stepper(tape), claim.ledger
        sheet = TapedFittedSheet(claim, self.grid, self.steps, stepper.roll, tape)
        if (values := roll_back_on_tape(ledger, sheet, tape)) is None:
            return None
        tape.replay([tape.start(1.0)])
        # Its values are in today's money, so that its equation leaves out the discount.
        rates = stepper.rates(values, claim.periods[0]) - ledger.problem.rate.rates[0] * values
        found = tape.sensitivities(values, rates)
        to_be_paid = -found.discount.on(ledger.times * (1 - 1e-10))
        found = replace(found, discount=Profile.of_values(ledger.times, to_be_paid, ledger.lags))
        return found.without_spots() if ledger.program.sees_today else found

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
