"""The adjoint of a simulation under lognormal or local volatility.

A path's derivatives are pathwise (Giles and Glasserman 2006) wherever the payoff is continuous.
On a step at whose end it can jump, they are by the likelihood ratio (Broadie and Glasserman 1996).
So they have no bias but the time step's, and there is no smoothing width to choose.

The kernels add up the derivatives by each step's own coefficients, for each group of paths.
Those are carried back to the curves and the surfaces here, once for all the paths.
"""

from __future__ import annotations

import math
from dataclasses import replace

import numpy as np

from pathprice.pricing.compute.code import Freeze, ProcessKind, SweepRecord
from pathprice.pricing.compute.dispatch import Dispatcher, Work
from pathprice.pricing.compute.paths import Paths
from pathprice.pricing.compute.simulation import GROUPS
from pathprice.pricing.methods.common.sensitivities import (
    Profile,
    Sensitivities,
    lognormal_theta,
)
from pathprice.pricing.methods.monte_carlo import smile
from pathprice.pricing.methods.monte_carlo.assembly import Backward, assembled
from pathprice.pricing.methods.monte_carlo.blocks import Block
from pathprice.pricing.methods.monte_carlo.plan import Plan
from pathprice.pricing.methods.monte_carlo.reversal import Reversal
from pathprice.pricing.methods.monte_carlo.run import memory_of
from pathprice.pricing.methods.monte_carlo.statistics import UNIFORM_GRAIN, UNSEEN
from pathprice.pricing.methods.monte_carlo.tallies import SweepLowering
from pathprice.pricing.numerics.arrays import Array
from pathprice.pricing.processes.smile_adjoint import DupireAdjoint
from pathprice.pricing.schema.methods import MonteCarlo


class SweepRun:
    """Sweeps one plan's paths, in as many rounds as it takes."""

    def __init__(self, plan: Plan, seed: int, price: float, *, curvatures: bool) -> None:
        """The likelihood ratios weight the payoff's distance from the `price`."""
        self.plan, self.paths, settings = plan, 0, MonteCarlo(seed=seed, sampler="sobol")
        self.sums: Array | float = 0.0
        self.lowering = SweepLowering(plan, settings)
        blocks, registers = self.lowering.blocks(plan.program, None), self.lowering.registers
        reversal = Reversal(blocks, registers)
        jumping = reversal.jumping()
        self.jump_times = np.concatenate([np.empty(0), *(block.times for block in jumping)])
        self.freezes, pairs = self._freezes(jumping), [*map(reversal.reversed, blocks)]
        is_read_once = sum(bool(block.fills) for block in blocks) == 1
        self.record = self._record(reversal.first_adjoint, is_read_once, curvatures)
        whitening = np.linalg.inv(plan.steps.loadings).T
        back = Backward(
            {block: adjoint for block, adjoint in pairs if adjoint},
            self.freezes,
            plan.latches[0].numbers if plan.latches else None,
            np.hstack((price / plan.unit, whitening.ravel(), (whitening @ whitening.T).ravel())),
            self.record,
            self.lowering.sums,
        )
        forward = [block for block, _ in pairs]
        self.simulation = assembled(
            plan.steps, registers, [forward], settings, knots=plan.knots, back=back
        )

    def _record(self, adjoints: int, is_read_once: bool, curvatures: bool) -> SweepRecord:
        """Sets aside the registers and the sums that the kernels keep for themselves."""
        steps, assets = len(self.plan.steps.times), len(self.plan.problem.assets)
        blank, slots = self.lowering.registers.blank, self.lowering.first_of_slots
        width, pairs = (1 + 2 * assets) * (1 + len(self.plan.latches)), assets * (assets - 1) // 2
        return SweepRecord(
            back=0,
            back_count=0,
            freezes=0,
            latch=0,
            is_read_once=is_read_once,
            numbers=0,
            tape=blank(width * steps),
            width=width,
            adjoints=adjoints,
            hits=blank(1),
            reached=blank(assets + 1),
            pairs=blank(pairs),
            new_pairs=blank(pairs),
            scratch=blank(4 * assets),
            slopes=slots(assets),
            correlations=slots(pairs),
            curvatures=slots(pairs + assets) if curvatures else 0,
            steps=slots(2 * assets * steps),
            tables=slots(self.plan.steps.tables.size),
        )

    def _freezes(self, jumping: list[Block]) -> list[Freeze]:
        """A latch can jump anywhere within a leap, but only on the paths that start near it."""
        flags = {self.lowering.first_slot + latch.slot for latch in self.plan.latches}
        others = [block.times for block in jumping if flags.isdisjoint(block.updates)]
        otherwise = Freeze.NEAR_THE_LATCH if flags else Freeze.NEVER
        is_frozen = np.isin(self.plan.steps.times, np.concatenate([np.empty(0), *others]))
        return [Freeze.ALWAYS if frozen else otherwise for frozen in is_frozen.tolist()]

    def extend(self, target: int, devices: Dispatcher, needed: float = 0.0) -> None:
        """Sweeps up to `target` paths, or as many as time allows. `needed` are foreseen."""
        simulation = self.simulation
        memory = memory_of(simulation) + 64 * GROUPS * simulation.sums
        operations, later = (
            (own - self.paths) * simulation.cost for own in (target, max(needed, target))
        )
        work = Work("monte_carlo", operations, memory, compiled=True, to_follow=later - operations)
        (sums, self.paths), _ = devices.simulate(work, Paths(simulation, self.paths, target))
        self.sums = self.sums + sums

    def sensitivities(self) -> Sensitivities:
        """Gives each group's own, along the first axis."""
        plan, record, times = self.plan, self.record, self.plan.steps.times
        means = np.asarray(self.sums).T * (plan.unit * GROUPS / self.paths)
        assets = len(plan.problem.assets)
        slopes = means[:, record.slopes :][:, :assets]
        curvatures = np.full((GROUPS, assets, assets), math.nan)
        if record.curvatures:
            curvatures = _symmetric(means[:, record.curvatures :], assets, 0)
        # Each step has two sums an asset. The second is by its variance, or else by its quanto.
        by_steps = means[:, record.steps : record.tables].reshape(GROUPS, len(times), assets, 2)
        by_means, by_seconds = by_steps.transpose(3, 2, 0, 1)
        paid_times, slots = np.hstack(self.lowering.payments)
        found = Sensitivities(
            slopes,
            curvatures,
            math.nan * means[:, 0],
            Profile.of_payments(paid_times, means[:, slots.astype(int)]),
            [Profile(times, own) for own in by_means],
            correlations=_symmetric(means[:, record.correlations :], assets, -1),
            dividends=self._by_dividends(means),
            noise=plan.tails.hidden(max(UNSEEN / self.paths, UNIFORM_GRAIN)),
        )
        if plan.steps.kind == ProcessKind.GAUSSIAN:
            theta = lognormal_theta(plan.problem, means[:, 0], slopes, curvatures)
            found = replace(
                found, theta=theta, variances=[Profile(times, own) for own in by_seconds]
            )
        else:
            found = self._through_dupire(
                found, means[:, record.tables :], by_seconds.sum(axis=-1).T
            )
        # No step comes before an event of today, to be frozen for its conditions.
        return found.without_spots() if 0 in plan.program.times else found

    def _by_dividends(self, means: Array) -> Array | float:
        if not (dividends := self.plan.problem.dividends):
            return 0.0
        found = np.zeros((GROUPS, *dividends.amounts.shape))
        # A dividend moves the price across a level that is watched on its own date.
        watched = np.concatenate([self.jump_times, *(own.event.times for own in self.plan.latches)])
        for asset, times, slots in self.lowering.dividends:
            own = means[:, slots.astype(int)] / self.plan.problem.spots[asset]
            found[:, np.searchsorted(dividends.times, times), asset] = np.where(
                np.isin(times, watched), math.nan, own
            )
        return found

    def _through_dupire(
        self, found: Sensitivities, by_tables: Array, by_quantos: Array
    ) -> Sensitivities:
        steps, assets = self.plan.steps, self.plan.problem.assets
        lengths = np.diff(steps.times, prepend=0.0)
        x = smile.nodes_of(steps.tables.shape[1], steps.process.spread)
        by_tables, effects = by_tables.reshape(GROUPS, len(lengths), len(assets), len(x)), []
        for a, asset in enumerate(assets):
            dupire = DupireAdjoint(asset, x)
            dupire.add(steps.times - lengths / 2, by_tables[:, :, a] * lengths[:, None])
            effects.append(dupire.effects(lengths))
        pairs = zip(found.carries, effects, strict=True)
        return replace(
            found,
            slopes=found.slopes + np.array([own.slope for own in effects]).T,
            carries=[Profile(steps.times, own.derivatives + more.carries) for own, more in pairs],
            smiles=[own.variances for own in effects],
            quantos=by_quantos,
        )


def _symmetric(sums: Array, assets: int, diagonal: int) -> Array:
    """Gives each group's matrix, from its lower triangle up to a diagonal, listed by rows."""
    matrices = np.zeros((GROUPS, assets, assets))
    (rows, columns) = np.tril_indices(assets, diagonal)
    matrices[:, rows, columns] = matrices[:, columns, rows] = sums[:, : len(rows)]
    return matrices
