"""A merged program's paths, simulated in as many rounds as it takes."""

from __future__ import annotations

from collections.abc import Collection, Mapping
from dataclasses import replace

import numpy as np

from pathprice.pricing.compute.dispatch import Dispatcher, Work
from pathprice.pricing.compute.paths import Paths
from pathprice.pricing.compute.simulation import GROUPS, MOMENTS, Simulation
from pathprice.pricing.methods.monte_carlo.latches import leaps_of
from pathprice.pricing.methods.monte_carlo.lowering import Lowering
from pathprice.pricing.methods.monte_carlo.merging import Member, Merger, market_of
from pathprice.pricing.methods.monte_carlo.plan import Plan, Tails
from pathprice.pricing.methods.monte_carlo.planning import MOST_KNOTS, steps_over
from pathprice.pricing.methods.monte_carlo.run import memory_of
from pathprice.pricing.methods.monte_carlo.steps import curve_changes
from pathprice.pricing.numerics.arrays import Array
from pathprice.pricing.payoff.program import Program
from pathprice.pricing.requests.problem import Problem
from pathprice.pricing.schema.methods import MonteCarlo
from pathprice.pricing.schema.result import Device

MOST_LEAPING = 24  # latches; for more, steps on all their dates are quicker
WORTH_DROPPING = 0.25  # of the members; for fewer, new code would cost more than it saves


class MergedRun:
    def __init__(
        self,
        market: Problem,
        members: Mapping[int, tuple[Member, Program]],
        steps: int,
        settings: MonteCarlo,
    ) -> None:
        self.settings, self.paths = settings, 0
        self.places = {k: place for place, k in enumerate(members)}
        self.merger = Merger(market, *zip(*members.values(), strict=True))
        self.plan, self.running = self._plan(market, steps), len(members)
        self.simulation = self._simulation(self.plan)
        self.sums = np.zeros((MOMENTS + 2 * len(members), GROUPS))

    def _plan(self, market: Problem, count: int) -> Plan:
        merger, apart = self.merger, self.merger.apart()
        problem = market_of(market, apart)
        if 0 < len(merger.latches) <= MOST_LEAPING and leaps_of(problem, apart, count).latches:
            dates = np.union1d(merger.landing_dates(), curve_changes(problem))
        else:
            merger.share_extremes()
            dates = apart.times
        steps, knots = steps_over(problem, dates, merger.latches, count), merger.stopping_dates()
        return Plan(
            problem,
            merger.program(self.places.values()),
            steps,
            unit=1.0,
            tails=Tails(np.zeros(1), np.zeros(1)),
            latches=merger.latches,
            knots=knots if len(knots) <= MOST_KNOTS else np.empty(0),
            bias_order=int(len(steps.rows) > 1),
            members=len(self.places),
        )

    def _simulation(self, plan: Plan) -> Simulation:
        lowering = Lowering(plan, self.settings)
        return lowering.simulation(lowering.tracks())

    def keep(self, wanted: Collection[int]) -> None:
        """Lets the other members go. The paths stay the same."""
        places = [self.places[k] for k in wanted if k in self.places]
        if 0 < len(places) <= (1 - WORTH_DROPPING) * self.running:
            latches = [latch for place in places for latch in self.merger.parts[place].latches]
            plan = replace(self.plan, program=self.merger.program(places), latches=latches)
            self.simulation, self.running = self._simulation(plan), len(places)

    def extend(self, target: int, devices: Dispatcher) -> Device | None:
        """Simulates up to `target` paths, or as many as time allows."""
        if target <= self.paths:
            return None
        simulation = self.simulation
        operations = (target - self.paths) * simulation.cost
        work = Work("monte_carlo", operations, memory_of(simulation), compiled=True)
        (sums, self.paths), device = devices.simulate(work, Paths(simulation, self.paths, target))
        self.sums += sums
        return device

    def sums_of(self, member: int) -> Array:
        """Gives the sums of a member's value and of its bias; shape (2, GROUPS)."""
        return self.sums[MOMENTS + 2 * self.places[member] :][:2]
