"""Integrates a note's jumps exactly along one Gaussian direction, on lognormal assets.

Z is the standard normal by which all the log prices at the expiry move equally. If Z is replaced
by Z + y, each log price moves by y times its covariance with Z, which is positive. So each
condition of the note holds on one side of some y, its root, and the payoff's mean over Z is a sum
of normal probabilities. That mean is continuous, and has no bias.

It needs the knock-in's root on every path, which takes all the daily dates. So most paths watch a
few of them only, and one in `CORRECTED` measures what the others add (Giles 2008).
"""

from __future__ import annotations

import math
from typing import NamedTuple

import numpy as np

from pathprice.pricing.numerics.arrays import Array
from pathprice.pricing.payoff.expressions import (
    FALSE,
    TRUE,
    Node,
    Op,
    apply,
    exp,
    greatest,
    least,
    log,
    total,
)
from pathprice.pricing.payoff.note import Note
from pathprice.pricing.payoff.program import Event, Payout, Program, price, state
from pathprice.pricing.processes.dynamics import Correlated, Lognormal
from pathprice.pricing.requests.problem import Problem

CORRECTED = 8
GAP = 1 / 12  # years between the few dates; they are then the same for all notes on one calendar
MOST_OBSERVATIONS = 40  # the work goes with their square
WEAKEST = 0.4  # of the largest deviation; a weaker direction smooths too little
SHIFT = 0.5826  # of a level between dates, in deviations (Broadie, Glasserman and Kou 1997)
FAR = 1e3


class Smoothed(NamedTuple):
    main: Program
    correction: Program | None = None
    """What the knock-in's other dates add."""
    largest_correction: float = 0.0
    """On a path that strays two deviations beyond its neighbours between two of the few dates."""


def smoothed(problem: Problem) -> Smoothed | None:
    """Gives programs whose values add up to the note's, or None if this does not suit it."""
    note = problem.contract
    if not (isinstance(note, Note) and isinstance(problem.assets[0], Lognormal)):
        return None
    note = note.ahead((problem.spots / note.initial).min())
    if problem.dividends or len(note.times) > MOST_OBSERVATIONS:
        return None
    assets = Correlated(problem.assets, getattr(problem.dynamics, "correlation", np.ones((1, 1))))
    sizes = np.linalg.eigvalsh(assets.covariances(note.times[-1:])[0])
    if sizes[0] <= 1e-6 * sizes[-1] or sizes[0] < 1e-8:
        return None
    direction = _Direction(note, assets)
    return direction.programs() if direction.is_strong() else None


class _Direction:
    def __init__(self, note: Note, assets: Correlated) -> None:
        self.note, self.assets, self.last = note, assets, note.times[-1:]
        self.covariance = assets.covariances(self.last)[0]
        weights = np.linalg.solve(self.covariance, np.ones(len(note.initial)))
        self.shift = 1 / math.sqrt(weights.sum())
        """Of every log price at the expiry, for a unit of Z."""
        self.weights = weights * self.shift
        means = np.log(assets.forwards(self.last)[0]) - assets.variances(self.last)[0] / 2
        terms = zip(self.weights.tolist(), np.exp(means).tolist(), strict=True)
        self.z = total(log(price(a) / median) * w for a, (w, median) in enumerate(terms))
        self.worst = least(*(price(a) / level for a, level in enumerate(note.initial.tolist())))
        self.has_two_redemptions = bool(note.knocked.less(note.intact).redemptions.any())

    def shifts(self, times: Array) -> Array:
        """Gives each log price's covariance with Z; shape (times, assets)."""
        return np.asarray(np.cumsum(self.assets.covariances(times), axis=0) @ self.weights)

    def is_strong(self) -> bool:
        dates = np.union1d(self.note.times, self.note.watches)
        least_shifts = 0.01 * self.shift * dates[:, None] / dates[-1]
        largest = math.sqrt(self.covariance.diagonal().max())
        return self.shift > WEAKEST * largest and bool((self.shifts(dates) > least_shifts).all())

    def programs(self) -> Smoothed:
        note, watches = self.note, self.note.watches
        firsts = np.searchsorted(watches, np.arange(GAP, note.expiry, GAP) - 1e-9)
        is_kept = np.isin(np.arange(len(watches)), [*firsts, len(watches) - 1])
        few = watches[is_kept | np.isin(watches, note.times)]
        if 3 * len(few) >= len(watches):
            return Smoothed(self._program([(watches, note.level, 1.0)], whole=True))
        # Fewer dates knock in less often, which a nearer level makes up for.
        volatility = math.sqrt(self.covariance.diagonal().mean() / note.expiry)
        gap, mean_gap = (np.ptp(watches) / len(own) for own in (few, watches))
        nearer = note.level * math.exp(SHIFT * volatility * (math.sqrt(gap) - math.sqrt(mean_gap)))
        loss = note.knocked.less(note.intact)
        at_stake = max(abs(loss.cash + loss.slope * note.level / 2), *np.abs(loss.redemptions))
        moved = 2 * volatility * math.sqrt(gap) / (self.shift / 2)
        return Smoothed(
            self._program([(few, nearer, 1.0)], whole=True),
            self._program([(watches, note.level, 1.0), (few, nearer, -1.0)], whole=False),
            at_stake * min(moved / math.sqrt(2 * math.pi), 1.0),
        )

    def _root(self, times: Array, levels: Array | float) -> Node:
        """Gives the y above which the worst performance is above the level, on each date."""
        shifts, logs = self.shifts(times), np.log(np.clip(levels, 1e-200, 1e200))
        if np.allclose(shifts, shifts[:, :1], rtol=1e-13, atol=0):
            return apply(Op.MULTIPLY_ADD, log(self.worst) - logs, -1 / shifts[:, 0], 0.0)
        pairs = enumerate(zip(self.note.initial.tolist(), shifts.T, strict=True))
        return greatest(*((logs - log(price(a) / first)) / own for a, (first, own) in pairs))

    def _program(self, watched: list[tuple[Array, float, float]], *, whole: bool) -> Program:
        """Gives what some knock-ins cost, each with its dates, its level and its sign.

        The `whole` note also pays what it would without any knock-in.
        """
        note, count = self.note, len(self.note.times)
        first_values: list[float] = []
        watches, observed = [], dict[int, Node]()

        def kept(value: Node | None, first: float, length: int) -> list[Node]:
            """Keeps a value from each of the last observations. None is the least root so far."""
            slots = range(len(first_values), len(first_values) + length)
            first_values.extend([first] * length)
            newest = value or least(state(slots[-1]), self._root(note.times, note.barriers))
            observed.update(zip(slots, [*map(state, slots[1:]), newest], strict=True))
            return [state(slot) for slot in slots]

        tops = kept(None, FAR, count if whole or self.has_two_redemptions else 1)
        amounts = self._intact(tops) if whole else [FALSE] * count
        for times, level, sign in watched:
            if len(times):
                slot = len(first_values)
                first_values.append(-FAR)
                watches.append(
                    Event(times, {slot: greatest(state(slot), self._root(times, level))})
                )
                roots = (
                    kept(state(slot), -FAR, count) if self.has_two_redemptions else [state(slot)]
                )
                costs = zip(amounts, self._knocked(tops, roots), strict=True)
                amounts = [own + cost * sign if cost is not FALSE else own for own, cost in costs]
        lags = (note.paid - note.expiry).tolist()
        payouts = [
            Payout(*pair) for pair in zip(amounts, lags, strict=True) if pair[0] is not FALSE
        ]
        events = [*watches, Event(note.times, observed), Event(self.last, payouts=payouts)]
        return Program(events, tuple(first_values))

    def _below(self, root: Node) -> Node:
        return apply(Op.NORMAL_CDF, self.z + root)

    def _last_amount(self, cash: float, slope: float, root: Node) -> Node:
        """Gives the mean of cash + slope·W at the expiry, over the y below a root."""
        amount = self._below(root) * cash if cash else FALSE
        if slope:
            growth = exp(self.z * -self.shift + self.shift**2 / 2)
            amount += self.worst * growth * self._below(root - self.shift) * slope
        return amount

    def _intact(self, tops: list[Node]) -> list[Node]:
        """Gives each date's payment. The note lives past date k for the y below `tops[k]`."""
        leg, alive = self.note.intact, [TRUE, *map(self._below, tops)]
        amounts = [
            (before - self._below(top)) * redemption if redemption else FALSE
            for before, top, redemption in zip(alive, tops, leg.redemptions.tolist(), strict=False)
        ]
        amounts[-1] += self._last_amount(leg.cash, leg.slope, tops[-1])
        return amounts

    def _knocked(self, tops: list[Node], roots: list[Node]) -> list[Node]:
        """Gives what each date's payment gains. It has knocked in for the y below `roots[k]`."""
        leg, amounts = self.note.knocked.less(self.note.intact), [FALSE] * len(self.note.times)
        for k in np.flatnonzero(leg.redemptions).tolist():
            root = greatest(least(roots[k], tops[k - 1]) if k else roots[k], tops[k])
            amounts[k] = (self._below(root) - self._below(tops[k])) * leg.redemptions[k]
        amounts[-1] += self._last_amount(leg.cash, leg.slope, least(roots[-1], tops[-1]))
        return amounts
