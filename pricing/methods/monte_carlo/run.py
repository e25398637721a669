"""One script's paths, simulated on a device in as many rounds as it takes."""

from __future__ import annotations

import numpy as np

from pathprice.pricing.compute.deadline import OutOfTime
from pathprice.pricing.compute.dispatch import Dispatcher, Work
from pathprice.pricing.compute.paths import Paths
from pathprice.pricing.compute.simulation import GROUPS, MOMENTS, SHAPED_DRAWS, Simulation
from pathprice.pricing.compute.terms import PathTerms
from pathprice.pricing.methods.monte_carlo.average import with_short_cuts
from pathprice.pricing.methods.monte_carlo.importance import aimed
from pathprice.pricing.methods.monte_carlo.sampling import bridge_walk, sobol_table, stepwise_walk
from pathprice.pricing.methods.monte_carlo.script import Script
from pathprice.pricing.methods.monte_carlo.statistics import Summary, summarise
from pathprice.pricing.schema.methods import MonteCarlo
from pathprice.pricing.schema.result import Device


class SimulationRun:
    def __init__(self, script: Script, settings: MonteCarlo) -> None:
        self.script = with_short_cuts(
            aimed(script) if settings.variance_reduction else script, settings
        )
        self.settings, self.simulation = settings, simulation_of(self.script, settings)
        self.sums, self.paths = np.zeros((MOMENTS, GROUPS)), 0
        self.device: Device | None = None

    def extend(self, target: int, devices: Dispatcher, needed: float = 0.0) -> Summary:
        """Simulates up to `target` paths, or as many as time allows.

        `needed` is the count foreseen in the end.
        """
        simulation, fused = self.simulation, self.simulation.shaping is None
        memory = 2**22 + 512 * simulation.draws + 8 * simulation.rows.size
        memory += 0 if fused else 40 * min(SHAPED_DRAWS, target * simulation.draws)
        operations = (target - self.paths) * simulation.cost
        later = max(needed - target, 0) * simulation.cost
        work = Work("monte_carlo", operations, memory, not simulation.single, fused, later)
        paths = Paths(simulation, self.paths, target)
        (sums, self.paths), self.device = devices.simulate(work, paths)
        self.sums = self.sums + sums
        return summarise(self.sums, self.paths, self.script, self.settings)

    def complete(self, target: int, devices: Dispatcher) -> Summary:
        devices.deadline.check()
        summary = self.extend(target, devices)
        if self.paths < target:
            raise OutOfTime
        return summary


def simulation_of(script: Script, settings: MonteCarlo) -> Simulation:
    sobol, dates = settings.sampler == "sobol", len(script.variances)
    walk, importance = stepwise_walk(script.variances), np.arange(float(dates))
    if script.shaping:
        walk[:, 2], importance = 1.0, script.shaping.importance
    elif sobol and script.product not in ("Basket", "Note", "LocalNote"):
        walk, ranks = bridge_walk(script.variances)
        importance = ranks.astype(float)
    if isinstance(script.terms, PathTerms):
        factors, jumps = int(script.terms.factors), np.arange(script.terms.process.jumps)
        walk = walk.repeat(factors, axis=0)
        importance = np.append(importance.repeat(factors), (0.5 + 2 * jumps).repeat(3))
    return Simulation(
        script.product,
        script.terms,
        script.rows,
        walk,
        sobol_table(importance.argsort(kind="stable").argsort(), settings.seed) if sobol else None,
        settings.seed,
        sides=2 if settings.variance_reduction and not sobol else 1,
        single=settings.precision == "single" and not script.shaping,
        shaping=script.shaping,
    )
