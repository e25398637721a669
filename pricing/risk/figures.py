"""All the numbers of a request's Greeks in one vector, with the best that is known of each."""

from __future__ import annotations

import math
from typing import NamedTuple, TypeAlias

import numpy as np

from pathprice.pricing.compute.simulation import GROUPS
from pathprice.pricing.methods.solver import Job
from pathprice.pricing.numerics.arrays import Array, Mask
from pathprice.pricing.requests.numbers import numbers_of
from pathprice.pricing.risk.definitions import Entry, entries, gradient_entry
from pathprice.pricing.risk.usual_moves import UsualMoves
from pathprice.pricing.schema.errors import Location

FINEST, COARSEST = 1e-6, 1e-2  # of the default aim, as a share of the largest Greek of a kind
CLOSED_FORM_TOLERANCE = 1e-9  # of the scale
NEGLIGIBLE = 0.1  # of the tolerance: what a Greek's error may be worth over a usual move

Key: TypeAlias = str | Location
"""A Greek's name, or the path of a field of the gradient."""


class Place(NamedTuple):
    where: slice
    shape: tuple[int, ...]


class Aim(NamedTuple):
    tolerance: float
    """Of a price."""
    share: float
    """Of the largest Greek of a kind."""
    gradient_share: float
    floor: float
    """An error that is worth less than this over a usual move is small enough."""

    @classmethod
    def promised(cls, job: Job) -> Aim:
        """Gives the aim that a warning tells of, if it is missed."""
        floor, given = job.aim, job.request.greek_tolerance
        if given:
            floor = min(floor, 1e-3 * given * job.problem.scale)
        return cls(job.aim, *_shares(job.aim, job), NEGLIGIBLE * floor)

    @classmethod
    def sought(cls, job: Job) -> Aim:
        """Gives the aim that the work goes by. It is tighter where that costs little."""
        scale, tolerance = job.problem.scale, job.aim
        if job.closed_form:
            tolerance = min(tolerance, CLOSED_FORM_TOLERANCE * scale)
        if given := job.request.greek_tolerance:
            tolerance = min(tolerance, given * scale / 100)
        share, gradient_share = _shares(tolerance, job)
        return cls(tolerance, share, gradient_share, tolerance * min(1e3 * share**2, NEGLIGIBLE))


def _shares(tolerance: float, job: Job) -> tuple[float, float]:
    """Gives the aims of the named Greeks, and of the gradient, which splits each among many."""
    if given := job.request.greek_tolerance:
        return given, given
    share = min(max(100 * tolerance / job.problem.scale, FINEST), COARSEST)
    return share, min(10 * share, COARSEST)


class Figures:
    """A kind is one named Greek, or one field of the gradient for all the assets or dividends."""

    def __init__(self, job: Job) -> None:
        self.names: list[str] = list(dict.fromkeys(job.request.greeks or ()))
        assets, usual = len(job.problem.assets), UsualMoves(job.problem)
        self.named = {name: entries(name, assets) for name in self.names if name != "gradient"}
        self.numbers = numbers_of(job.request) if "gradient" in self.names else {}
        moves: dict[Key, Array] = {
            name: np.reshape([math.prod(map(usual.of, e.factors)) for e in own.flat], own.shape)
            for name, own in self.named.items()
        }
        for path, values in self.numbers.items():
            moves[path] = np.full(values.shape, usual.of_numbers(path, values))
        self.places: dict[Key, Place] = {}
        kinds: dict[Key, int] = {}
        numbered, size = [], 0
        for key, own in moves.items():
            self.places[key], size = Place(slice(size, size + own.size), own.shape), size + own.size
            kind = key if isinstance(key, str) else tuple(s for s in key if isinstance(s, str))
            numbered += [kinds.setdefault(kind, len(kinds))] * own.size
        self.kinds = np.array(numbered, dtype=np.intp)
        self.moves = np.maximum(
            np.hstack([np.empty(0), *(own.ravel() for own in moves.values())]), 1e-200
        )
        """Each figure's usual move, or the product of two."""
        self.is_named = np.arange(size) < sum(own.size for own in self.named.values())
        self.values, self.errors = np.full(size, math.nan), np.full(size, math.inf)
        self._simulated: list[tuple[Array, Array]] = []

    @property
    def is_by_a_spot(self) -> Mask:
        """Tells which figures are made of derivatives by the spots, as theta is too."""
        mask = np.zeros(len(self.values), bool)
        for key, (where, _) in self.places.items():
            mask[where] = key in ("delta", "gamma", "cross_gamma", "theta", ("market", "spot"))
        return mask

    def offer(self, values: Array, errors: Array) -> None:
        """Keeps each new figure that is sharper than the last, or that contradicts it."""
        is_apart = np.abs(values - self.values) > errors + self.errors
        taken = np.isfinite(values) & ((errors < self.errors) | is_apart)
        self.values[taken], self.errors[taken] = values[taken], errors[taken]

    def offer_groups(self, groups: Array, errors: Array) -> None:
        """Offers the means of a simulation's independent scrambles; shape (GROUPS, figures)."""
        self.offer(groups.mean(axis=0), errors)
        self._simulated.append((groups, errors))

    def scrambles(self) -> dict[Key, Array] | None:
        """Gives each scramble's distance from each figure, along a last axis.

        It is 0 for a figure that another method has given since.
        """
        if not self._simulated:
            return None
        distances = np.zeros((len(self.values), GROUPS))
        for groups, errors in self._simulated:
            is_kept = (groups.mean(axis=0) == self.values) & (errors == self.errors)
            distances[is_kept] = (groups - self.values).T[is_kept]
        return {
            key: distances[where].reshape(*shape, GROUPS)
            for key, (where, shape) in self.places.items()
        }

    def largest(self, sizes: Array) -> Array:
        """Gives, for each figure, the largest finite size of its kind."""
        most = np.zeros(len(self.places))
        np.maximum.at(most, self.kinds, np.where(np.isfinite(sizes), sizes, 0.0))
        return np.asarray(most[self.kinds])

    def allowed(self, aim: Aim) -> Array:
        shares = np.where(self.is_named, aim.share, aim.gradient_share)
        return np.maximum(shares * self.largest(np.abs(self.values)), aim.floor / self.moves)

    def missing(self, aim: Aim) -> Mask:
        return self.errors > self.allowed(aim)

    def entries(self, wanted: Mask) -> dict[int, Entry]:
        found = {}
        for key, (where, shape) in self.places.items():
            for k in np.flatnonzero(wanted[where]).tolist():
                index = tuple(map(int, np.unravel_index(k, shape)))
                is_named = isinstance(key, str)
                entry = (
                    self.named[str(key)][index] if is_named else gradient_entry(tuple(key), index)
                )
                found[where.start + k] = entry
        return found

    def name_of(self, figure: int) -> str:
        key = next(key for key, (where, _) in self.places.items() if figure < where.stop)
        return key if isinstance(key, str) else "gradient"

    def part(self, vector: Array, key: Key) -> Array:
        where, shape = self.places[key]
        return vector[where].reshape(shape)
