"""Removes the arbitrage that a spline makes between a surface's points, and keeps those points."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from pathprice.pricing.numerics.arrays import Array
from pathprice.pricing.processes.smile import Local, Repair
from pathprice.pricing.processes.smile_fit import Roughness, SmileFit, Targets

CELLS = (4, 10)  # between two strikes; the second is tried if the first leaves arbitrage
MOST_WORK = 3e9  # of one banded Cholesky factor
EXACT = 1e-6  # the share of a point's variance by which the fit may miss it, before it is put back
ROUGHNESS = Roughness(level=1.0, slope=0.0, bend=1.0, twist=1e-4, forward_bend=0.1)


def repair_of(asset: Local, times: Array) -> Repair | None:
    """Finds the smallest smooth addition that leaves no arbitrage up to the last of these times."""
    smiles, logs = asset.smiles, asset.smiles.logs
    gaps = np.diff(times, prepend=0.0)[:, None]
    totals = np.cumsum(smiles.spline(logs)[: len(times)] * gaps, axis=0)
    for cells in CELLS:
        between = np.interp(np.arange(cells * (len(logs) - 1) + 1) / cells, range(len(logs)), logs)
        low, high = (_outwards(abs(between[k] - between[j])) for k, j in ((0, 1), (-1, -2)))
        knots = np.concatenate((logs[0] - low[::-1], between, logs[-1] + high))
        if len(times) > 1 and len(times) * len(knots) ** 3 > MOST_WORK:
            break
        fit = SmileFit(times, knots, asset.spot, asset.carry, totals.min(axis=1), ROUGHNESS, smiles)

        def repair(fit: SmileFit = fit) -> Repair:
            added = np.where(np.isin(fit.knots, logs), 0.0, fit.totals)
            variances = np.zeros((len(smiles.starts), len(fit.knots)))
            variances[: len(times)] = np.diff(added, axis=0, prepend=0.0) / gaps
            return Repair(fit.knots, variances)

        def is_sound() -> bool:
            repaired = replace(asset, smiles=smiles.repaired(repair()))
            return not any(repaired.arbitrages(float(times[-1])))

        slices, widths = np.arange(len(times)).repeat(len(logs)), EXACT * totals.ravel()
        targets = Targets(slices, np.tile(logs, len(times)), 0 * widths, widths, widths)
        if fit.solve(targets, is_sound, is_robust=False):
            return repair()
    return None


def _outwards(first: float) -> Array:
    """Gives distances that begin with this one, and grow until they are past any wing."""
    distances = np.cumsum(first * 1.25 ** np.arange(100))
    return np.asarray(distances[: np.searchsorted(distances, 12.0) + 1])
