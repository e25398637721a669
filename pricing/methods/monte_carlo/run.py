"""One plan's paths, simulated on a device in as many rounds as it takes."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pathprice.pricing.compute.deadline import OutOfTime
from pathprice.pricing.compute.dispatch import Dispatcher, Work
from pathprice.pricing.compute.paths import Paths
from pathprice.pricing.compute.simulation import GROUPS, MOMENTS, SHAPED_DRAWS, Simulation
from pathprice.pricing.methods.monte_carlo.importance import aimed
from pathprice.pricing.methods.monte_carlo.lowering import Lowering
from pathprice.pricing.methods.monte_carlo.plan import Plan
from pathprice.pricing.methods.monte_carlo.statistics import Summary, summarise
from pathprice.pricing.schema.methods import MonteCarlo
from pathprice.pricing.schema.result import Device


def as_set(plan: Plan, settings: MonteCarlo) -> Plan:
    """Gives the plan with the variance reduction that the settings ask for, and no idle work."""
    plan = aimed(plan) if settings.variance_reduction else plan
    is_sobol = settings.sampler == "sobol"
    if plan.control and settings.variance_reduction and not (is_sobol and plan.control.linear):
        return plan
    return replace(plan, control=None, extras=())


class SimulationRun:
    def __init__(self, plan: Plan, settings: MonteCarlo, simulation: Simulation) -> None:
        self.plan, self.settings, self.simulation = plan, settings, simulation
        self.sums, self.paths = np.zeros((MOMENTS, GROUPS)), 0
        self.device: Device | None = None

    @classmethod
    def of(cls, plan: Plan, settings: MonteCarlo) -> SimulationRun:
        """Prepares the paths of a plan that has no choices."""
        lowering = Lowering(as_set(plan, settings), settings)
        return cls(lowering.plan, settings, lowering.simulation(lowering.tracks()))

    def extend(self, target: int, devices: Dispatcher, needed: float = 0.0) -> Summary:
        """Simulates up to `target` paths, or as many as time allows.

        `needed` is the count foreseen in the end.
        """
        simulation, fused = self.simulation, self.simulation.shaping is None
        memory = memory_of(simulation)
        memory += 0 if fused else 40 * min(SHAPED_DRAWS, target * simulation.draws)
        operations = (target - self.paths) * simulation.cost
        later = max(needed - target, 0) * simulation.cost
        work = Work("monte_carlo", operations, memory, not simulation.single, fused, later)
        paths = Paths(simulation, self.paths, target)
        (sums, self.paths), self.device = devices.simulate(work, paths)
        self.sums = self.sums + sums
        return summarise(self.sums, self.paths, self.plan, self.settings)

    def complete(self, target: int, devices: Dispatcher) -> Summary:
        devices.deadline.check()
        summary = self.extend(target, devices)
        if self.paths < target:
            raise OutOfTime
        return summary


def memory_of(simulation: Simulation) -> int:
    return (
        2**22 + 512 * simulation.draws + 16 * simulation.numbers.size + 2048 * simulation.registers
    )
