"""The adjoint of the path integral and the grid.

A step multiplies exp(w·x) by exp(K(w)), where K is the log price's cumulant over that step. So any
change δK moves the price by Σ δK(w)·cross(w), where `cross` is the product of the values' spectrum
and the density's. The carry, the variance, the discount and the jumps each have their own δK.
"""

from __future__ import annotations

import math
from collections.abc import Callable
from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np
import scipy.fft

from pathprice.pricing.compute.backend import Backend
from pathprice.pricing.market.curves import piece_ends
from pathprice.pricing.methods.common.sensitivities import (
    Profile,
    Sensitivities,
    Spectrum,
    drift_theta,
    lognormal_theta,
)
from pathprice.pricing.methods.common.tape import Tape
from pathprice.pricing.methods.convolution.scheme import Axis
from pathprice.pricing.numerics.arrays import Array, Complex, DeviceArray
from pathprice.pricing.processes.levy import Levy
from pathprice.pricing.requests.problem import Problem

NUDGE = 1e-8  # of the largest value; see `GridTape.exercise`
NUDGE_PRECISION = 3e-8
NODES_AT_ONCE = 2**18
# The central difference of order 12, on the nodes from 6 after to 6 before.
_SIDE = np.array([-1 / 5544, 1 / 385, -1 / 56, 5 / 63, -15 / 56, 6 / 7])
_SLOPE = np.concatenate((_SIDE, [0.0], -_SIDE[::-1]))


class Moments(NamedTuple):
    """Holds Σ cross(w), Σ w·cross(w) and Σ w·wᵀ·cross(w) on each step, with w by asset."""

    values: Array
    firsts: Array
    seconds: Array


class GridTape(Tape):
    """Records one roll-back on a periodic grid, and keeps the values and density of each step."""

    def __init__(self, backend: Backend) -> None:
        super().__init__()
        self.backend, self.precision = backend, 0.0
        self.dates: list[int] = []
        self.pairs: list[tuple[DeviceArray, DeviceArray]] = []
        self.dividends: dict[int, float] = {}
        """On each date of one, the derivative by its size in units of exp(x)."""

    def step(
        self, date: int, values: DeviceArray, move: Callable[[DeviceArray], DeviceArray]
    ) -> None:
        """Records a step that has led to these values. `move` takes a density the other way."""
        kept = 1.0 * values

        def forward(density: DeviceArray) -> DeviceArray:
            self.dates.append(date)
            self.pairs.append((density, kept))
            return move(1.0 * density)

        self.record(forward)

    def exercise(
        self, exercised: Callable[[DeviceArray], DeviceArray], values: DeviceArray, bound: float
    ) -> None:
        """Records an exercise that is about to be applied to the values.

        The boundary is the best one, so its own move changes nothing. What is left is the weight
        of each node that is held, and that is the result's response to a constant.
        """
        nudge, self.precision = NUDGE * bound, NUDGE_PRECISION
        held = (exercised(values + nudge) - exercised(values - nudge)) * (0.5 / nudge)
        self.record(lambda density: density * held)

    def dividend(
        self, date: int, values: DeviceArray, axis: Axis, size: float, power: float
    ) -> None:
        """Records values that depend on the price less a dividend, in units of exp(power·x)."""
        line = np.array(self.backend.to_host(values))
        slopes = power * line + np.convolve(line, _SLOPE, "same") / axis.spacing
        x = (np.arange(len(line)) - axis.origin) * axis.spacing
        # Below the dividend nothing depends on the price, and 1/S would only magnify rounding.
        slopes *= -np.exp(np.minimum(-x, 1 - math.log(size)))
        slopes[: len(_SIDE)] = slopes[-len(_SIDE) :] = 0.0

        def forward(density: DeviceArray) -> DeviceArray:
            found = float(self.backend.to_host(density) @ slopes)
            self.dividends[date] = self.dividends.get(date, 0.0) + found
            return density

        self.record(forward)

    def start(self, origin: tuple[int, ...], nodes: int, weight: float = 1.0) -> DeviceArray:
        """Gives today's density, which is all at one node."""
        density = np.zeros((nodes,) * len(origin))
        density[origin] = weight
        return self.backend.xp.asarray(density)

    def cross_spectra(self, first: int, count: int) -> Complex:
        """Gives cross(w) for some of the steps, with the last axis's two signs taken together."""
        densities, values = (
            self.backend.to_host(self.backend.xp.stack(own))
            for own in zip(*self.pairs[first : first + count], strict=True)
        )
        axes = tuple(range(1, values.ndim))
        cross: Complex = scipy.fft.rfftn(densities, axes=axes).conj()
        cross *= scipy.fft.rfftn(values, axes=axes)
        cross[..., 1:] *= 2.0
        cross *= 1 / values[0].size
        return cross

    def on_a_line(self, dates: int, axis: Axis, power: float) -> tuple[Complex, Complex]:
        """Gives w, and cross(w) on each date; its shape is (dates, frequencies)."""
        nodes = self.pairs[0][0].shape[0]
        w = power + np.arange(nodes // 2 + 1) * complex(0, 2 * math.pi / (nodes * axis.spacing))
        cross, at_once = np.zeros((dates, len(w)), complex), max(NODES_AT_ONCE // nodes, 1)
        for first in range(0, len(self.pairs), at_once):
            own, spectra = self.dates[first : first + at_once], self.cross_spectra(first, at_once)
            if len(set(own)) == len(own):
                cross[own] += spectra
            else:
                np.add.at(cross, own, spectra)
        return w, cross

    def on_a_grid(self, dates: int, to_assets: Array) -> Moments:
        """`to_assets` takes derivatives by the cells along each axis to those by the log prices."""
        shape, axes = self.pairs[0][0].shape, len(to_assets)
        turns = [*map(np.fft.fftfreq, shape[:-1]), np.fft.rfftfreq(shape[-1])]
        powers = [np.vander(2j * math.pi * own, 3, increasing=True) for own in turns]
        sums = np.zeros((dates, *[3] * axes))
        for step, date in enumerate(self.dates):
            cross = self.cross_spectra(step, 1)[0]
            for own in powers:
                cross = np.tensordot(cross, own, (0, 0))
            sums[date] += cross.real
        unit = np.eye(axes, dtype=int)
        firsts = np.array([sums[:, *row] for row in unit]).T
        seconds = np.empty((dates, axes, axes))
        for a, b in combinations_with_replacement(range(axes), 2):
            seconds[:, a, b] = seconds[:, b, a] = sums[:, *(unit[a] + unit[b])]
        return Moments(
            sums.reshape(dates, -1)[:, 0], firsts @ to_assets, to_assets.T @ seconds @ to_assets
        )

    def by_amounts(self, problem: Problem, times: Array, offsets: Array) -> Array | float:
        """Gives the derivatives by the problem's dividends, from those by their sizes."""
        if not problem.dividends:
            return 0.0
        found = np.zeros((len(problem.dividends.times), 1))
        for date, by_size in self.dividends.items():
            row = np.searchsorted(problem.dividends.times, times[date])
            found[row] += by_size * math.exp(-offsets[date]) / problem.assets[0].spot
        return found


def on_a_line(
    problem: Problem, times: Array, w: Complex, cross: Complex, lags: Array | float = 0.0
) -> Sensitivities:
    """Gives one asset's sensitivities. Each date's payments are made `lags` later."""
    (asset,), first = problem.assets, int(np.argmax(times > 0))
    values, firsts, seconds = (cross @ np.vander(w, 3, increasing=True)).real.T
    exponent = asset.variance.rates[0] / 2 * w * (w - 1)
    spectra = []
    if isinstance(asset, Levy):
        exponent = asset.cumulant(w, 1.0) + w * asset.drift(1.0)
        spectra = [Spectrum(w, np.diff(times, prepend=0.0) @ cross)]
    slopes = firsts[first : first + 1]
    return Sensitivities(
        slopes,
        seconds[first : first + 1, None],
        drift_theta(problem, values[first], slopes) - (cross[first] @ exponent).real,
        Profile.of_values(times, values, lags),
        [Profile(times, firsts)],
        [Profile(times, (seconds - firsts) / 2)],
        spectra=spectra,
    )


def on_a_grid(
    problem: Problem, times: Array, moments: Moments, lags: Array | float = 0.0
) -> Sensitivities:
    """Gives the sensitivities of several lognormal assets."""
    (values, firsts, seconds), assets = moments, problem.assets
    # A step's covariance adds up over the pieces on which the volatilities are constant.
    ends = np.union1d(times, piece_ends([asset.variance for asset in assets], times[-1]))
    step, correlation = np.searchsorted(times, ends), getattr(problem.dynamics, "correlation", 1.0)
    sigmas = np.sqrt([asset.variance.rates_before(ends) for asset in assets]).T
    products = seconds[step] * sigmas[:, :, None] * sigmas[:, None, :]
    by_variances = ((products * correlation).sum(axis=2) / sigmas**2 - firsts[step]) / 2
    return Sensitivities(
        firsts[0],
        seconds[0],
        lognormal_theta(problem, values[0], firsts[0], seconds[0]),
        Profile.of_values(times, values, lags),
        [Profile(times, own) for own in firsts.T],
        [Profile(ends, own) for own in by_variances.T],
        correlations=np.tensordot(np.diff(ends, prepend=0.0), products, 1)
        * (1 - np.eye(len(assets))),
    )
