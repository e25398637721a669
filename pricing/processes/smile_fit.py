"""Fits smooth smiles to targets, with no butterfly or calendar arbitrage anywhere.

At each time, implied²·time is a cubic spline in the log strike that is flat at both ends. All the
times are fitted together, to minimise the sum of:

- the targets' misses, in units of their half-widths;
- the roughness of each smile, and of each forward variance;
- barriers wherever the numerator or the denominator of Dupire's formula nears 0.

The normal equations are banded, so each Gauss-Newton step is one call of LAPACK's banded Cholesky.
A barrier is stiffened for as long as its constraint is broken.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import NamedTuple, TypeAlias

import numpy as np
from numpy.typing import NDArray
from scipy.interpolate import BSpline
from scipy.linalg import LinAlgError, solveh_banded

from pathprice.pricing.market.curves import Curve, piece_ends
from pathprice.pricing.numerics.arrays import Array, Mask
from pathprice.pricing.numerics.blas import one_blas_thread
from pathprice.pricing.processes.smile import Smiles

Indices: TypeAlias = NDArray[np.intp]
Shapes: TypeAlias = tuple[Array, Array, Array]
"""The total variance, its slope, and the implied variance at the piece's end."""

PROBES_A_CELL = 2
LEAST_DENSITY, LEAST_GROWTH = 0.008, 0.03  # the second is a share of the implied variance
COMFORT = 10.0  # times the least margins; the barriers begin here
FIRST_STIFFNESS, STIFFENING = 0.003, 10.0
MOST_ROUNDS, MOST_STEPS = 30, 8
WING = 0.25  # a smile's features are this wide, for each unit of distance from the forward
EDGE, AT_THE_EDGE = 0.7, 8.0  # from this share of a half-width on, a miss weighs this much more
OUTLIER = 7.0  # from this loss on, a target pulls no harder


class Targets(NamedTuple):
    """Holds the wanted values of implied²·time."""

    slices: Indices
    logs: Array
    """Of the strikes."""
    middles: Array
    below: Array
    above: Array
    """The half-widths. A target whose lower one is infinite is only a ceiling."""


class Roughness(NamedTuple):
    """Weights the squares of derivatives by the log strike, in units of a smile's own scales."""

    level: float
    slope: float
    bend: float
    twist: float
    forward_bend: float


class _Rows(NamedTuple):
    """Holds linear functions of the coefficients: the sums of `factors` times those at `places`."""

    places: Indices
    factors: Array

    def at(self, coefficients: Array) -> Array:
        return np.asarray(np.vecdot(self.factors, coefficients[self.places]))


class SmileFit:
    def __init__(
        self,
        times: Array,
        knots: Array,
        spot: float,
        carry: Curve,
        levels: Array,
        roughness: Roughness,
        base: Smiles | None = None,
    ) -> None:
        """`levels` are about implied²·time at the money. The fit is added to any `base`."""
        self.times, self.knots, self.levels = times, knots, levels
        self.gaps, self.width = np.diff(times, prepend=0.0), len(knots) - 2
        self.size = len(times) * self.width
        ends = [knots[k] + (knots[k] - knots[j]) * np.arange(1, 4) for k, j in ((0, 1), (-1, -2))]
        periodic = np.eye(4)[np.arange(len(knots) + 2) % 4]
        self._splines = BSpline(np.concatenate((ends[0][::-1], knots, ends[1])), periodic, 3)
        cells = np.arange(PROBES_A_CELL * (len(knots) - 1) + 1) / PROBES_A_CELL
        self.probes = np.interp(cells, np.arange(len(knots)), knots)
        self._basis = [self._rows(self.probes, order) for order in range(3)]
        self._dense = np.array([self._matrix(rows) for rows in self._basis])
        self._base: Array | float = 0.0
        if base:
            forward = base.shapes(self.probes)[:, : len(times)]
            self._base = np.pad(
                np.cumsum(forward * self.gaps[:, None], 1), ((0, 0), (1, 0), (0, 0))
            )
        self._lay_stations(math.log(spot), carry)
        self._smoothness = self._smoothing(math.log(spot) + carry.totals(times), roughness)
        self.floors = np.empty((2, len(self._pieces), len(self.probes)))
        self.floors[0], self.floors[1] = LEAST_GROWTH, LEAST_DENSITY
        self.stiffness = np.full(self.floors.shape, FIRST_STIFFNESS)
        self.coefficients = np.zeros(self.size) if base else levels.repeat(self.width)

    @property
    def totals(self) -> Array:
        """Gives implied²·time at the knots, without any base; shape (times, knots)."""
        return np.asarray(self._slices(self.coefficients) @ self._dense[0][:, ::PROBES_A_CELL])

    def at(self, slices: Indices, logs: Array) -> Array:
        return self._on(slices, self._rows(logs, 0)).at(self.coefficients)

    @one_blas_thread()
    def solve(
        self,
        targets: Targets,
        is_sound: Callable[[], bool],
        pace: Callable[[], None] | None = None,
        *,
        is_robust: bool = True,
    ) -> bool:
        """Fits from where the last fit ended, until `is_sound` finds no arbitrage.

        It tells whether that was reached. A robust fit gives way to arbitrage in its targets.
        """
        misses = _Misses(targets, self._on(targets.slices, self._rows(targets.logs, 0)), is_robust)
        if self.stiffness.max() == FIRST_STIFFNESS:
            self._descend(misses, 1, is_first=True)
        for _ in range(MOST_ROUNDS):
            if pace:
                pace()
            margins = self._descend(misses, MOST_STEPS)
            is_broken = margins < self.floors / 4
            if (not is_broken.any() or (not is_robust and margins.min() > 0)) and is_sound():
                return True
            if not is_broken.any():
                is_broken = margins < 2 * self.floors
                self.floors[is_broken] *= 2.0 if is_robust else 1.0
            is_near = _widened(is_broken)
            self.stiffness[is_near] *= STIFFENING
            if not is_robust:  # the targets stay, so the margin must give
                self.floors[is_near] /= 2
        return False

    def _rows(self, logs: Array, order: int) -> _Rows:
        """Gives one slice's rows for a derivative at these log strikes."""
        inside = np.clip(logs, self.knots[0], self.knots[-1])
        cells = np.minimum(np.searchsorted(self.knots, inside, "right"), len(self.knots) - 1) - 1
        splines = cells[:, None] + np.arange(4)
        factors = np.take_along_axis(self._splines(inside, order), splines % 4, axis=1)
        # The three splines at either end share one coefficient, which makes that end flat.
        return _Rows(np.clip(splines - 2, 0, self.width - 1), factors)

    def _on(self, slices: Indices, rows: _Rows) -> _Rows:
        return _Rows(rows.places + self.width * slices[:, None], rows.factors)

    def _matrix(self, rows: _Rows) -> Array:
        matrix = np.zeros((self.width, len(rows.places)))
        np.add.at(matrix, (rows.places, np.arange(len(rows.places))[:, None]), rows.factors)
        return matrix

    def _slices(self, coefficients: Array) -> Array:
        return coefficients.reshape(len(self.times), self.width)

    def _lay_stations(self, log_spot: float, carry: Curve) -> None:
        """Picks the times at which the constraints are held: within each span, and at its ends."""
        ends = np.union1d(self.times, piece_ends([carry], float(self.times[-1])))
        starts, shares = np.append(0.0, ends[:-1]), np.array([[1e-6], [0.5], [1.0]])
        stations = (starts + shares * (ends - starts)).T.ravel()
        self._pieces = np.searchsorted(self.times, ends).repeat(len(shares))
        before = (self.times - self.gaps)[self._pieces]
        self._shares = ((stations - before) / self.gaps[self._pieces])[:, None]
        self._moneyness = self.probes - (log_spot + carry.totals(stations))[:, None]
        self._carries = carry.rates_before(ends).repeat(len(shares))[:, None]
        self._ends, self._gaps = self.times[self._pieces, None], self.gaps[self._pieces, None]
        self._least = 0.01 * self.levels[self._pieces, None] * stations[:, None] / self._ends

    def _smoothing(self, log_forwards: Array, roughness: Roughness) -> _Quadratic:
        middles, cells = (self.knots[1:] + self.knots[:-1]) / 2, np.diff(self.knots)
        deviations = np.sqrt(self.levels)[:, None]
        lengths = np.hypot(deviations, WING * (middles - log_forwards[:, None]))
        sizes, measure = deviations * lengths, cells / lengths
        slices, form = np.arange(len(self.times)).repeat(len(cells)), _Quadratic(self)
        local = [self._rows(np.tile(middles, len(self.times)), order) for order in range(4)]
        # Far from the money a slope costs more, so that a wing levels off where no quote holds it.
        far = np.minimum(lengths / deviations - 1, 1.0)
        weights: list[Array | float]
        weights = [roughness.level, roughness.slope * far, roughness.bend, roughness.twist]
        for order, (rows, weight) in enumerate(zip(local, weights, strict=True)):
            form.add(
                self._on(slices, rows), (weight * measure * (lengths**order / sizes) ** 2).ravel()
            )
        # A short piece's forward variance is a small difference, and so is held the more firmly.
        shares = (self.gaps / self.times)[:, None]
        weight = roughness.forward_bend * measure * (lengths**2 / sizes) ** 2 / shares
        form.add(
            self._between(slices, local[2].places, -local[2].factors, local[2].factors),
            weight.ravel(),
        )
        return form

    def _between(self, pieces: Indices, places: Indices, earlier: Array, later: Array) -> _Rows:
        """Gives rows on the slices at both ends of these pieces. At time 0 all is 0."""
        own = pieces[:, None]
        both = np.hstack((places + self.width * np.maximum(own - 1, 0), places + self.width * own))
        return _Rows(both, np.hstack((earlier * (own > 0), later)))

    def _margins(self, coefficients: Array) -> tuple[Array, Shapes]:
        """Gives Dupire's numerator over the implied variance, and his denominator."""
        ends = np.zeros((3, len(self.times) + 1, len(self.probes)))
        ends[:, 1:] = self._slices(coefficients) @ self._dense
        ends += self._base
        first, last = ends[:, self._pieces], ends[:, self._pieces + 1]
        total, slope, bend = first + self._shares * (last - first)
        total, scale = np.maximum(total, self._least), np.maximum(last[0], self._least) / self._ends
        margins = np.empty(self.floors.shape)
        margins[0] = ((last[0] - first[0]) / self._gaps + self._carries * slope) / scale
        tilt = slope / total
        root = 1 - self._moneyness * tilt / 2
        # The root keeps its sign, as the smile must not pass through the zero of that square.
        margins[1] = root * np.abs(root) - slope * (tilt + slope / 4) / 4 + bend / 2
        return margins, (total, slope, scale)

    def _penalised(self, margins: Array, shapes: Shapes) -> tuple[_Rows, Mask]:
        """Gives the derivatives of the margins that feel their barriers."""
        is_active = margins < COMFORT * self.floors
        kinds, stations, probes = np.nonzero(is_active)
        total, slope, scale, y = (own[stations, probes, None] for own in (*shapes, self._moneyness))
        share, tilt, is_growth = self._shares[stations], slope / total, kinds[:, None] == 0
        by_tilt = -np.abs(1 - y * tilt / 2) * y - slope / 4
        level, first, second = (rows.factors[probes] for rows in self._basis)
        density = (
            (by_tilt * (first - tilt * level)) / total - (tilt / 4 + slope / 8) * first + second / 2
        )
        by_total = np.where(is_growth, self._carries[stations] * first / scale, density)
        by_change = is_growth * level / (self._gaps[stations] * scale)
        by_scale = is_growth * level * margins[is_active][:, None] / (scale * self._ends[stations])
        earlier, later = (1 - share) * by_total - by_change, share * by_total + by_change - by_scale
        places = self._basis[0].places[probes]
        return self._between(self._pieces[stations], places, earlier, later), is_active

    def _descend(self, misses: _Misses, most_steps: int, *, is_first: bool = False) -> Array:
        """Takes Gauss-Newton steps until they gain little, and gives the margins."""

        def evaluated(coefficients: Array) -> tuple[float, Array, Shapes]:
            margins, shapes = self._margins(coefficients)
            felt = margins < COMFORT * self.floors
            penalty = 2 * self.stiffness[felt] @ _barrier(margins[felt] / self.floors[felt])[0]
            loss = misses.loss(coefficients) + self._smoothness.value(coefficients)
            return float(loss + penalty), margins, shapes

        loss, margins, shapes = evaluated(self.coefficients)
        for _ in range(most_steps):
            form = self._smoothness.about(self.coefficients)
            form.add(misses.rows, *misses.weights_and_slopes(self.coefficients, is_first=is_first))
            rows, is_active = self._penalised(margins, shapes)
            own, floors = self.stiffness[is_active], self.floors[is_active]
            _, slopes, bends = _barrier(margins[is_active] / floors)
            form.add(rows, own * bends / floors**2, own * slopes / floors)
            step, before = form.newton_step(), loss
            for length in 0.4 ** np.arange(12):
                if (tried := evaluated(self.coefficients + length * step))[0] < loss:
                    self.coefficients, (loss, margins, shapes) = (
                        self.coefficients + length * step,
                        tried,
                    )
                    break
            if before - loss <= 0.01 * length * loss:
                break
        return margins


class _Misses:
    def __init__(self, targets: Targets, rows: _Rows, is_robust: bool) -> None:
        self.targets, self.rows, self.pulls = targets, rows, np.isfinite(targets.below)
        self.outlier = OUTLIER if is_robust else 1e300

    def _terms(self, coefficients: Array) -> tuple[Array, Array, Array, Array]:
        misses = self.rows.at(coefficients) - self.targets.middles
        widths = np.where(misses > 0, self.targets.above, self.targets.below)
        z = misses / widths
        beyond = z - np.clip(z, -EDGE, EDGE)
        return z, beyond, widths, self.pulls * z * z + AT_THE_EDGE * beyond * beyond

    def loss(self, coefficients: Array) -> float:
        """It grows as the square of a small miss, and as the size of a large one."""
        losses = self._terms(coefficients)[3]
        return float((2 * losses / (np.sqrt(1 + losses / self.outlier) + 1)).sum())

    def weights_and_slopes(self, coefficients: Array, *, is_first: bool) -> tuple[Array, Array]:
        z, beyond, widths, losses = self._terms(coefficients)
        if is_first:  # everything is far off, so all count alike but for their widths
            weights = self.pulls / np.maximum(widths, 0.01 * self.targets.middles) ** 2
            return weights, weights * z * np.where(self.pulls, widths, 0.0)
        shares = 1 / np.sqrt(1 + losses / self.outlier)
        weights = shares * (self.pulls + AT_THE_EDGE * (beyond != 0)) / widths**2
        return weights, shares * (self.pulls * z + AT_THE_EDGE * beyond) / widths


class _Quadratic:
    """Holds half the Hessian of a loss, as LAPACK's lower bands, and half its gradient."""

    def __init__(self, fit: SmileFit) -> None:
        self.fit, self.gradient = fit, np.zeros(fit.size)
        self.bands = np.zeros((fit.size, fit.width + 4 if len(fit.times) > 1 else 4))
        self.terms: list[tuple[_Rows, Array]] = []

    def add(self, rows: _Rows, weights: Array, slopes: Array | None = None) -> None:
        """Adds the weighted squares of the rows. `slopes` are those of the loss by each row."""
        if not weights.any():
            return
        own, other = np.tril_indices(rows.places.shape[1])
        places, factors = rows.places.T, rows.factors.T
        gaps, products = (
            np.abs(places[own] - places[other]),
            (weights * factors)[own] * factors[other],
        )
        # Two splines that share a coefficient meet on the diagonal, from both its sides.
        products[(gaps == 0) & (own != other)[:, None]] *= 2
        cells = np.minimum(places[own], places[other]) * self.bands.shape[1] + gaps
        np.add.at(self.bands.reshape(-1), cells.ravel(), products.ravel())
        if slopes is None:
            self.terms.append((rows, weights))
        else:
            self._pull(rows, slopes)

    def _pull(self, rows: _Rows, slopes: Array) -> None:
        pulls = (rows.factors * slopes[:, None]).ravel()
        self.gradient += np.bincount(rows.places.ravel(), pulls, self.fit.size)

    def value(self, coefficients: Array) -> float:
        return float(sum(own @ np.square(rows.at(coefficients)) for rows, own in self.terms))

    def about(self, coefficients: Array) -> _Quadratic:
        """Gives a copy that has its gradient at these coefficients."""
        form = _Quadratic(self.fit)
        form.bands[:] = self.bands
        for rows, weights in self.terms:
            form._pull(rows, weights * rows.at(coefficients))
        return form

    def newton_step(self) -> Array:
        for damping in (1e-13, 1e-10, 1e-7, 1e-4):
            self.bands[:, 0] *= 1 + damping
            try:
                return -np.asarray(
                    solveh_banded(self.bands.T, self.gradient, lower=True, check_finite=False)
                )
            except LinAlgError:
                continue
        return np.zeros(self.fit.size)


def _barrier(margins: Array) -> tuple[Array, Array, Array]:
    """Gives a logarithmic barrier with its two derivatives. Under 1 it goes on as a parabola."""
    inside = np.maximum(margins, 1.0)
    slopes, bends, under = 1 / COMFORT - 1 / inside, inside**-2, margins - inside
    values = inside / COMFORT - 1 - np.log(inside / COMFORT)
    return values + under * (slopes + under / 2), slopes + under, bends


def _widened(marks: Mask) -> Mask:
    """Marks the neighbours along the strikes too."""
    wide = marks.copy()
    wide[..., 1:] |= marks[..., :-1]
    wide[..., :-1] |= marks[..., 1:]
    return wide
