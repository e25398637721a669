"""Integrates a note's jumps exactly along one Gaussian direction, on lognormal assets.

Z is a standard normal by which all the log prices move equally over each period between two
observations. If Z is replaced by Z + y, each log price moves by y times its covariance with Z,
which is positive. So each condition of the note holds on one side of some y, its root. The payoff's
mean over Z is then a sum of normal probabilities. That mean is continuous, and has no bias.

It needs the knock-in's root on every path, which takes all the daily dates. So most paths watch a
few of them only, and one in `CORRECTED` measures what the others add (Giles 2008).
"""

from __future__ import annotations

import math
from functools import cached_property
from typing import NamedTuple

import numpy as np

from pathprice.pricing.numerics.arrays import Array
from pathprice.pricing.payoff.expressions import (
    FALSE,
    TRUE,
    Node,
    Op,
    Operand,
    apply,
    exp,
    greatest,
    highest_line,
    least,
    log,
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
BEND = 0.75  # Z moves the prices by this power of the time, as the first observations matter most
FAR = 1e3
Z_SLOT = 0


class Smoothed(NamedTuple):
    main: Program
    correction: Program | None = None
    """What the knock-in's other dates add."""
    largest_correction: float = 0.0
    """On a path that strays two deviations beyond its neighbours between two of the few dates."""


def direction_of(problem: Problem) -> Direction | None:
    """Gives the direction to integrate along, or None if this method does not suit the trade."""
    note = problem.contract
    if not (isinstance(note, Note) and isinstance(problem.assets[0], Lognormal)):
        return None
    note = note.ahead((problem.spots / note.initial).min())
    if problem.dividends or len(note.times) > MOST_OBSERVATIONS:
        return None
    assets = Correlated(problem.assets, getattr(problem.dynamics, "correlation", np.ones((1, 1))))
    covariances = assets.covariances(note.times)
    sizes = np.linalg.eigvalsh(covariances)
    if (sizes[:, 0] <= 1e-6 * sizes[:, -1]).any() or sizes[:, 0].sum() < 1e-8:
        return None
    direction = Direction(note, assets, covariances, problem.spots)
    return direction if direction.is_strong() else None


class Direction:
    """`covariances` are those of the log returns over each period between observations."""

    def __init__(self, note: Note, assets: Correlated, covariances: Array, spots: Array) -> None:
        self.note, self.spots, self.covariance = note, spots, covariances.sum(axis=0)
        moves = np.diff(note.times**BEND, prepend=0.0)
        weights = np.linalg.solve(covariances, np.ones(len(spots))) * moves[:, None]
        deviation = math.sqrt(weights.sum(axis=1) @ moves)
        self.weights = weights / deviation
        """Z is the sum of each period's log returns times these, less its mean."""
        self.shift = float(moves.sum()) / deviation
        """Of every log price at the expiry, for a unit of Z."""
        means = np.log(assets.forwards(note.times) / spots) - assets.variances(note.times) / 2
        self.mean = float((np.diff(means, axis=0, prepend=0.0) * self.weights).sum())
        self.dates = np.union1d(note.times, note.watches)
        own = self.weights[np.searchsorted(note.times, self.dates)]
        self.shifts = np.cumsum(np.einsum("tab,tb->ta", assets.covariances(self.dates), own), 0)
        """Each log price's covariance with Z; shape (dates, assets)."""
        self.has_two_redemptions = bool(note.knocked.less(note.intact).redemptions.any())

    @cached_property
    def log_returns(self) -> list[Node]:
        return [log(price(a) / spot) for a, spot in enumerate(self.spots.tolist())]

    def is_strong(self) -> bool:
        least_shifts = 0.01 * self.shift * self.dates[:, None] / self.dates[-1]
        largest = math.sqrt(self.covariance.diagonal().max())
        return self.shift > WEAKEST * largest and bool((self.shifts > least_shifts).all())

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

    def _root(self, times: Array, levels: Array | float, floor: Operand) -> Node:
        """Gives the y above which every performance is above the level, or `floor` if greater."""
        shifts = self.shifts[np.searchsorted(self.dates, times)].T
        starts = np.log(self.spots / self.note.initial)[:, None]
        heights = (np.log(np.clip(levels, 1e-200, 1e200)) - starts) / shifts
        return highest_line(floor, [*zip(self.log_returns, -1 / shifts, heights, strict=True)])

    def _z_so_far(self) -> Node:
        """Gives Z's sum after each observation, whose prices end one period and start the next."""
        z = state(Z_SLOT)
        for x, own in zip(self.log_returns, -np.diff(self.weights.T, append=0.0), strict=True):
            z = apply(Op.MULTIPLY_ADD, x, own, z)
        return z

    def _program(self, watched: list[tuple[Array, float, float]], *, whole: bool) -> Program:
        """Gives what some knock-ins cost, each with its dates, its level and its sign.

        The `whole` note also pays what it would without any knock-in.
        """
        note, count = self.note, len(self.note.times)
        first_values, watches, observed = [-self.mean], [], {Z_SLOT: self._z_so_far()}

        def kept(value: Node | None, first: float, length: int) -> list[Node]:
            """Keeps a value from each of the last observations. None is the least root so far."""
            slots = range(len(first_values), len(first_values) + length)
            first_values.extend([first] * length)
            newest = value or least(state(slots[-1]), self._root(note.times, note.barriers, -FAR))
            observed.update(zip(slots, [*map(state, slots[1:]), newest], strict=True))
            return [state(slot) for slot in slots]

        tops = kept(None, FAR, count if whole or self.has_two_redemptions else 1)
        amounts = self._intact(tops) if whole else [FALSE] * count
        for times, level, sign in watched:
            if len(times):
                slot = len(first_values)
                first_values.append(-FAR)
                watches.append(Event(times, {slot: self._root(times, level, state(slot))}))
                roots = (
                    kept(state(slot), -FAR, count) if self.has_two_redemptions else [state(slot)]
                )
                costs = zip(amounts, self._knocked(tops, roots), strict=True)
                amounts = [own + cost * sign if cost is not FALSE else own for own, cost in costs]
        lags = (note.paid - note.expiry).tolist()
        payouts = [
            Payout(*pair) for pair in zip(amounts, lags, strict=True) if pair[0] is not FALSE
        ]
        events = [*watches, Event(note.times, observed), Event(note.times[-1:], payouts=payouts)]
        return Program(events, tuple(first_values))

    def _below(self, root: Node) -> Node:
        return apply(Op.NORMAL_CDF, state(Z_SLOT) + root)

    def _last_amount(self, cash: float, slope: float, root: Node) -> Node:
        """Gives the mean of cash + slope·W at the expiry, over the y below a root."""
        amount = self._below(root) * cash if cash else FALSE
        if slope:
            starts = np.log(self.spots / self.note.initial).tolist()
            lines = [(x, -1.0, -start) for x, start in zip(self.log_returns, starts, strict=True)]
            fall = apply(Op.MULTIPLY_ADD, state(Z_SLOT), self.shift, highest_line(-FAR, lines))
            amount += exp(self.shift**2 / 2 - fall) * self._below(root - self.shift) * slope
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
