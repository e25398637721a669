"""Contracts under any process, in NumPy: the twin of pricing/compute/kernels/stepped_path.h.

Arrays are (steps, paths). The arithmetic is in double precision, whatever the simulation's.
"""

from __future__ import annotations

import numpy as np
from scipy.special import log_ndtr

from pathprice.cpu_fallback.draws import brownian
from pathprice.cpu_fallback.payoffs import Sample, pays
from pathprice.cpu_fallback.process import DrawnJumps, local_variance, move_variance
from pathprice.pricing.compute.simulation import Simulation
from pathprice.pricing.compute.terms import PathTerms
from pathprice.pricing.methods.monte_carlo.process import StepCoefficients
from pathprice.pricing.methods.monte_carlo.stepped_path import MonitoringRule
from pathprice.pricing.numerics.arrays import Array


def stepped_path(
    simulation: Simulation, terms: PathTerms, draws: Array, jumps: DrawnJumps
) -> Sample:
    factors, (fine, coarse) = int(terms.factors), np.split(simulation.rows, [int(terms.steps)])
    w = np.array([brownian(simulation, draws[f::factors]) for f in range(factors)])
    paid, last = _track(terms, fine, w, jumps, terms.start)
    if not len(coarse):
        return paid, last, np.zeros_like(paid)
    return paid, last, paid - _track(terms, coarse, w[:, 1::2], jumps, terms.coarse_start)[0]


def _track(
    terms: PathTerms, rows: Array, w: Array, jumps: DrawnJumps, start: float
) -> tuple[Array, Array]:
    rows, tables = np.split(rows, [rows.shape[1] - int(terms.nodes)], axis=1)
    *columns, lower, upper, weight = rows.T[..., None]
    steps = StepCoefficients(*columns)
    z = np.diff(w, axis=1, prepend=0.0) * steps.scale
    moves = steps.drift + np.zeros_like(z[0])
    own = whole = steps.variance
    if terms.nodes:
        here, own = np.zeros(z.shape[2]), np.empty_like(moves)
        for i, table in enumerate(tables):
            own[i] = local_variance(table, terms.spread, here)
            here = here + moves[i] + np.sqrt(own[i]) * z[0, i] - own[i] / 2
        whole = own
    if terms.process.stochastic:
        v, sums = np.full(z.shape[2], float(terms.process.v0)), np.empty_like(moves)
        for i, rise in enumerate(jumps.by_step(jumps.rises, steps.middle[:, 0])):
            before = v + rise
            v, move = move_variance(StepCoefficients(*rows[i, :-3]), z[1, i], before)
            moves[i], sums[i] = moves[i] + move, before + v
        own, whole = sums * steps.own, sums * steps.whole
    moves += np.sqrt(own) * z[0] - own / 2
    jumped = jumps.by_step(jumps.sizes, steps.end[:, 0])
    x = np.cumsum(moves + jumped, axis=0)
    # For the bridge, a jump moves to the nearer end of its step.
    early = jumps.by_step(jumps.sizes, np.hstack((steps.middle, steps.end)).ravel())[::2]
    to = x - jumped + early
    before = to - moves
    last, inside = np.exp(np.minimum(x[-1] + terms.shift, 700.0)), (lower < x) & (x < upper)

    if terms.monitoring <= MonitoringRule.BRIDGED:
        stays = 1.0 * inside
        if terms.monitoring == MonitoringRule.BRIDGED:
            for side, level in ((1, lower), (-1, upper)):
                room = np.maximum(side * (before - level), 0.0) * np.maximum(
                    side * (to - level), 0.0
                )
                stays *= -np.expm1(-2 * room / (whole + 1e-20))
        alive = np.cumprod(np.vstack((np.ones_like(last), stays)), axis=0)
        paid, survives = pays(terms.payout, last), alive[-1]
        if terms.knock_in:
            return (1 - survives) * paid + survives * terms.cash, last
        return survives * paid - (weight * np.diff(alive, axis=0)).sum(axis=0), last

    if terms.monitoring == MonitoringRule.OCCUPATION:
        return pays(terms.payout, last) * np.exp(-start - (weight * ~inside).sum(axis=0)), last
    if terms.monitoring == MonitoringRule.ARITHMETIC:
        level = start + (weight * np.exp(x + lower)).sum(axis=0)
    elif terms.monitoring == MonitoringRule.GEOMETRIC:
        level = np.exp((weight * x).sum(axis=0) + terms.tally_shift)
    else:
        peaks = terms.direction * x
        if terms.monitoring == MonitoringRule.BRIDGED_PEAK:
            spread = np.sqrt((to - before) ** 2 - 2 * whole * log_ndtr(-z[-1]))
            peaks = np.maximum(peaks, (terms.direction * (before + to) + spread) / 2)
        level = np.exp(terms.direction * peaks[weight[:, 0] > 0].max(axis=0) + terms.tally_shift)
    return pays(terms.payout, level - terms.floating * last) + terms.asset * last + terms.cash, last
