"""Term structures. Rates, yields and variances are all piecewise constant in time."""

from __future__ import annotations

import math
from bisect import bisect_right
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from pathprice.pricing.numerics.arrays import Array


@dataclass(frozen=True, slots=True)
class Curve:
    """An instantaneous rate: `rates[i]` holds until `breaks[i]`, and the last one for ever."""

    rates: tuple[float, ...]
    breaks: tuple[float, ...] = ()
    _arrays: tuple[Array, Array, Array] | None = field(
        default=None, init=False, compare=False, repr=False
    )

    @classmethod
    def through(cls, times: Sequence[float], totals: Sequence[float]) -> Curve:
        """Gives the curve whose integral from 0 is `totals` at `times`, and linear in between."""
        rates = np.diff(totals, prepend=0.0) / np.diff(times, prepend=0.0)
        return cls(tuple(rates.tolist()), tuple(times[:-1]))

    def rates_before(self, times: Array) -> Array:
        starts, rates, _ = self._pieces()
        return np.asarray(rates[np.searchsorted(starts[1:], times)])

    def _pieces(self) -> tuple[Array, Array, Array]:
        """Gives each piece's start, its rate, and the integral up to its start. They are kept."""
        if not (arrays := self._arrays):
            starts, rates = np.array((0.0, *self.breaks)), np.array(self.rates)
            arrays = starts, rates, np.concatenate(([0.0], np.cumsum(rates[:-1] * np.diff(starts))))
            object.__setattr__(self, "_arrays", arrays)
        return arrays

    def total(self, time: float) -> float:
        """Gives the integral from 0 to `time`."""
        if not self.breaks:
            return self.rates[0] * time
        return float(self.totals(np.array(time)))

    def totals(self, times: Array) -> Array:
        """Gives the integral from 0 to each of `times`."""
        if not self.breaks:
            return self.rates[0] * times
        starts, rates, before = self._pieces()
        piece = np.searchsorted(starts, times, side="right") - 1
        totals: Array = before[piece] + rates[piece] * (times - starts[piece])
        return totals

    def increments(self, times: Array) -> Array:
        """Gives the integral over each step of 0, times[0], times[1], ..."""
        return np.diff(self.totals(times), prepend=0.0)

    def largest_total(self, horizon: float) -> float:
        """Gives the largest size that the integral reaches by `horizon`."""
        if not self.breaks:
            return abs(self.rates[0]) * horizon
        return float(np.abs(self.totals(piece_ends([self], horizon))).max())

    def __sub__(self, other: Curve) -> Curve:
        if not (self.breaks or other.breaks):
            return Curve((self.rates[0] - other.rates[0],))
        breaks, rates = align([self, other])
        return Curve(tuple((rates[0] - rates[1]).tolist()), breaks)

    def __add__(self, shift: float) -> Curve:
        return Curve(tuple([rate + shift for rate in self.rates]), self.breaks) if shift else self

    def after(self, elapsed: float) -> Curve:
        """Gives the curve as it is seen when that many years have passed."""
        if not (elapsed and self.breaks):
            return self
        gone = bisect_right(self.breaks, elapsed + 1e-12)
        return Curve(self.rates[gone:], tuple([time - elapsed for time in self.breaks[gone:]]))

    def marked(self, times: Array) -> Curve:
        """Gives the same curve but for its last bit, which changes at each of these times.

        A method then ends a step there, and can tell its sensitivities before and after apart.
        """
        breaks = np.union1d(self.breaks, times)
        rates = self.rates_before(np.append(breaks, math.inf))
        rates[1::2] = np.nextafter(rates[1::2], math.inf)
        return Curve(tuple(rates.tolist()), tuple(breaks.tolist()))

    def squared(self) -> Curve:
        return Curve(tuple([rate * rate for rate in self.rates]), self.breaks)


ZERO = Curve((0.0,))


def align(curves: Sequence[Curve]) -> tuple[tuple[float, ...], Array]:
    """Gives the breaks of all the curves, and their rates on each piece: (curves, pieces)."""
    breaks = tuple(sorted({time for curve in curves for time in curve.breaks}))
    starts = (0.0, *breaks)
    rates = [np.array(c.rates)[np.searchsorted(c.breaks, starts, side="right")] for c in curves]
    return breaks, np.array(rates)


def piece_ends(curves: Iterable[Curve], horizon: float) -> Array:
    """Gives the ends of the pieces of (0, horizon] on which every curve is constant."""
    changes = {
        time
        for curve in curves
        for time, before, after in zip(curve.breaks, curve.rates, curve.rates[1:], strict=False)
        if time < horizon and before != after
    }
    return np.array([*sorted(changes), horizon])


def subdivided(ends: Array, steps: int, longest: float = math.inf) -> Array:
    """Gives times that cut each piece up to `ends` into equal steps, a multiple of `steps` of them.

    With one step none is much longer than the mean piece, or than `longest`.
    """
    lengths = np.diff(ends, prepend=0.0)
    unit = min(ends[-1] / len(ends), longest)
    counts = steps * np.maximum(np.round(lengths / unit), 1).astype(int)
    knots = np.append(0, np.cumsum(counts))
    return np.asarray(np.interp(np.arange(1, knots[-1] + 1), knots, np.append(0.0, ends)))


def trapezoid(times: Array) -> Array:
    """Gives the weights of 0 and of each time in an integral up to the last."""
    halves = np.diff(times, prepend=0.0) / 2
    return np.asarray(np.append(halves, 0.0) + np.append(0.0, halves))


def paired_steps(dates: Array, longest: float) -> Array:
    """Cuts each gap up to `dates` into pairs of equal steps, with no pair over `longest`."""
    knots = np.cumsum(2 * np.ceil(np.diff(dates, prepend=0.0) / longest * (1 - 1e-9)))
    steps = np.arange(1, knots[-1] + 1)
    return np.asarray(np.interp(steps, np.append(0, knots), np.append(0.0, dates)))
