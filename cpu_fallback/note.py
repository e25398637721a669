"""Autocallables in NumPy: the readable twin of pricing/compute/kernels/note.h.

Arrays are (assets, paths). The arithmetic is in double precision, whatever the simulation's.
"""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from pathprice.cpu_fallback.draws import Wide, pseudo_normals
from pathprice.cpu_fallback.payoffs import Sample
from pathprice.cpu_fallback.process import local_variance
from pathprice.pricing.compute.simulation import Simulation
from pathprice.pricing.compute.terms import NoteTerms
from pathprice.pricing.numerics.arrays import Array, Mask


class _Life:
    def __init__(self, paths: int) -> None:
        self.alive, self.knocked = np.ones(paths, bool), np.zeros(paths, bool)
        self.legs = np.zeros((2, paths))

    def observe(self, date: Array, worst: Array) -> None:
        redeemed = self.alive & (worst >= date[0])
        self.knocked |= self.alive & (worst <= date[3])
        self.legs += date[1:3, None] * redeemed
        self.alive = self.alive & ~redeemed

    def mature(self, terms: NoteTerms, worst: Array) -> None:
        performance = np.exp(np.minimum(worst, 10.0))
        self.legs[0] += self.alive * (terms.knocked_cash + terms.knocked_slope * performance)
        self.legs[1] += self.alive * (terms.intact_cash + terms.intact_slope * performance)

    @property
    def paid(self) -> Array:
        return np.asarray(np.where(self.knocked, self.legs[0], self.legs[1]))


def note(simulation: Simulation, terms: NoteTerms, paths: Wide, draws: Array, side: int) -> Sample:
    leaps = _mixed(terms, side * draws)
    if terms.steps:
        filler = pseudo_normals(simulation.seed, paths, int(terms.steps * terms.assets), 2)
        return _local(simulation.rows, terms, leaps, _mixed(terms, side * filler))
    x, life, stretches = terms.starts[:, None] + np.zeros(len(paths)), _Life(len(paths)), []
    for row, w in zip(simulation.rows, leaps, strict=True):
        drifts, deviations, dividends = row[7:].reshape(-1, 3).T[..., None]
        end = x + drifts + deviations * w
        stretches.append((row, deviations, life.alive, x, end))
        x = _after_dividend(end, dividends)
        life.observe(row, x.min(axis=0))
    life.mature(terms, x.min(axis=0))
    for row, deviations, alive, start, end in stretches:
        first, count, branches = map(int, row[4:7])
        shares = np.concatenate(([0.0], terms.watches[first : first + count], [1.0]))
        bridge = _Bridge(terms, simulation.seed, side, first, branches, shares, deviations)
        some = alive & ~life.knocked & (life.legs[0] != life.legs[1])
        life.knocked[some] = bridge.fill(2, 0, count + 1, start[:, some], end[:, some], paths[some])
    return life.paid, np.zeros(len(paths)), np.zeros(len(paths))


@dataclass(frozen=True, slots=True)
class _Bridge:
    terms: NoteTerms
    seed: int
    side: int
    first: int
    branches: int
    shares: Array
    deviations: Array

    def fill(self, depth: int, start: int, to: int, x: Array, end: Array, paths: Wide) -> Mask:
        """Which paths knock in between two watches."""
        level, shares, knocked = self.terms.level, self.shares, np.zeros(len(paths), bool)
        reach = self.terms.rarity * (shares[to] - shares[start]) / 2 * self.deviations**2
        room = np.maximum(x - level, 0.0) * np.maximum(end - level, 0.0)
        near = (room <= reach).any(axis=0)
        if to - start < 2 or not near.any():
            return knocked
        x, end, paths, stride = x[:, near], end[:, near], paths[near], self.branches**depth
        for at in range(start, to, stride):
            point, index = end, min(at + stride, to)
            if index < to:
                gone = shares[index] - shares[at]
                part = gone / (shares[to] - shares[at] + 1e-30)
                z = pseudo_normals(self.seed, paths, len(x), self.first + index + 1)
                w = _mixed(self.terms, self.side * z)[0] * np.sqrt(max(gone * (1 - part), 0.0))
                point = x + (end - x) * part + w * self.deviations
                knocked[near] |= (point <= level).any(axis=0)
            if depth:
                knocked[near] |= self.fill(depth - 1, at, index, x, point, paths)
            x = point
        return knocked


def _local(rows: Array, terms: NoteTerms, leaps: Array, filler: Array) -> Sample:
    (fine, coarse), paths = np.split(rows, [int(terms.steps)]), leaps.shape[-1]
    w, ahead = np.empty_like(filler), iter(leaps)
    for i, (length, opening, part) in enumerate(fine[:, 4:7].tolist()):
        if opening:
            left = next(ahead) * opening
        w[i] = left * part + filler[i] * np.sqrt(max(length * (1 - part), 0.0))
        left = left - w[i]
    paid = []
    for steps, moves in ((fine, w), (coarse, w[::2] + w[1::2])):
        x, life = terms.starts[:, None] + np.zeros(paths), _Life(paths)
        for row, move in zip(steps, moves, strict=True):
            own = row[7:].reshape(len(x), -1)
            pairs = zip(own[:, 2:], x - terms.starts[:, None], strict=True)
            v = np.array([local_variance(table, terms.spread, here) for table, here in pairs])
            x = _after_dividend(x + own[:, :1] + np.sqrt(v) * move - v * row[4] / 2, own[:, 1:2])
            life.observe(row, x.min(axis=0))
        life.mature(terms, x.min(axis=0))
        paid.append(life.paid)
    return paid[0], np.zeros(paths), paid[0] - paid[1]


def _mixed(terms: NoteTerms, draws: Array) -> Array:
    """Correlated normals; shape (dates, assets, paths)."""
    factors = draws.reshape(-1, int(terms.assets), draws.shape[-1])
    return np.asarray(np.einsum("af,dfp->dap", terms.loadings, factors))


def _after_dividend(x: Array, amounts: Array) -> Array:
    if not amounts.any():
        return x
    return np.asarray(x + np.log(np.maximum(1 - np.exp(np.minimum(-x, 60.0)) * amounts, 1e-30)))
