"""The derivatives of a Fourier price, taken under Lewis's integral."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from pathprice.pricing.compute.backend import Backend
from pathprice.pricing.compute.deadline import Deadline
from pathprice.pricing.compute.dispatch import Work
from pathprice.pricing.methods.common.sensitivities import (
    Needs,
    Profile,
    Sensitivities,
    Spectrum,
    Sweeps,
    drift_theta,
)
from pathprice.pricing.methods.fourier.contour import ORDER, ContourLine
from pathprice.pricing.methods.fourier.transform import Law
from pathprice.pricing.payoff.contracts import European
from pathprice.pricing.processes.levy import Levy
from pathprice.pricing.processes.stochastic_volatility import StochasticVolatility
from pathprice.pricing.requests.problem import Problem

TIME_STEP = 1e-5  # of the expiry, for the cumulant's derivative by it
PRECISION = 1e-9  # that such a difference leaves


def contour_sweeps(problem: Problem, needs: Needs) -> Sweeps | None:
    """A transform that dies slowly has none, as its derivatives may not die at all."""
    option, asset = problem.contract, problem.dynamics
    if not (isinstance(option, European) and isinstance(asset, Levy | StochasticVolatility)):
        return None
    line = ContourLine(Law(asset, option.expiry), 0.5, 0.5)
    is_usual = 1e-10 < option.payoff.strike / asset.spot < 1e10
    return _ContourSweeps(problem, option, line) if is_usual and not line.is_bent else None


@dataclass(frozen=True, slots=True)
class _ContourSweeps:
    problem: Problem
    option: European
    line: ContourLine
    least_levels = 3

    def ladder(self) -> Sequence[int]:
        return [32 << shift for shift in range(10)]

    def order(self, resolution: int) -> float:
        return ORDER / 2

    def work(self, resolution: int) -> Work:
        return Work(None, 100.0 * resolution, 1024 * resolution)

    def sweep(self, resolution: int, backend: Backend, deadline: Deadline) -> Sensitivities:
        problem, expiry, (asset,) = self.problem, self.option.expiry, self.problem.assets
        terms, discount = self.line.law.terms(self.option.payoff), problem.discount(expiry)
        nodes, exponents, weights = self.line.integrand(resolution, terms)
        # Above the strike it is the integral and the pole at 1. Below, it is the rest of the mean.
        pole, residue = (1.0, terms.exponential) if terms.sign > 0 else (0.0, terms.cash)
        w = np.append(nodes.w, pole)
        parts = discount * np.append(terms.sign * np.exp(exponents) * weights, residue)
        value, first, second = (parts @ np.vander(w, 3, increasing=True)).real
        spectrum = Spectrum(nodes.w, parts[:-1], expiry)
        later, sooner = (
            asset.cumulant(nodes.w, time) + nodes.w * asset.drift(time)
            for time in (expiry * (1 + TIME_STEP), expiry * (1 - TIME_STEP))
        )
        ageing = (spectrum.weights @ (later - sooner)).real / (2 * TIME_STEP * expiry)
        run = self.line.integral(resolution, terms)
        times = np.array([expiry])
        slopes = np.array([first])
        return Sensitivities(
            slopes,
            np.array([[second]]),
            drift_theta(problem, value, slopes) - ageing,
            Profile(times, np.array([-value])),
            [Profile(times, slopes)],
            spectra=[spectrum],
            noise=10 * discount * (run.floor + run.hidden),
            precision=PRECISION,
        )
