"""Europeans under Heston, Bates and SVJJ, with none of the Fourier engine's code.

The characteristic function is from Duffie, Pan and Singleton (2000). Its integral over time is by
Gauss-Legendre rather than in closed form, and SciPy's adaptive rule inverts it.
"""

import math
import warnings

import numpy as np
from scipy.integrate import IntegrationWarning, quad

NODES, WEIGHTS = np.polynomial.legendre.leggauss(24)
# Panels halve towards time 0, where the variance's loading changes fastest.
ENDS = np.append(0.0, 0.5 ** np.arange(19, -1, -1))
TIMES = (ENDS[:-1, None] + np.diff(ENDS)[:, None] * (NODES + 1) / 2).ravel()
TIME_WEIGHTS = (np.diff(ENDS)[:, None] * WEIGHTS / 2).ravel()


def cumulant(model, expiry, w):
    """Gives ln E[(S/F)^w], with F the forward."""
    times = expiry * np.append(TIMES, 1.0)
    source, pull = w * (w - 1), model["kappa"] - model["rho"] * model["xi"] * w
    root = np.sqrt(pull**2 - model["xi"] ** 2 * source) + 1e-300
    decayed = -np.expm1(-root * times) / root
    loading = source * decayed / (2 + (pull - root) * decayed)
    mean, std = model.get("jump_mean", 0), model.get("jump_std", 0)
    size, lean = model.get("variance_jump_mean", 0), model.get("jump_correlation", 0)

    def jump(w, loading):
        return np.exp(w * mean + (w * std) ** 2 / 2) / (1 - size * (lean * w + loading)) - 1

    rates = model["kappa"] * model["theta"] * loading[:-1]
    if intensity := model.get("jump_intensity", 0):
        rates = rates + intensity * (jump(w, loading[:-1]) - w * jump(1, 0))
    return model["v0"] * loading[-1] + expiry * TIME_WEIGHTS @ rates


def transform_quadrature(model, problem):
    """Gives the price and its uncertainty, by Lewis's (2001) integral along Re w = 1/2."""
    payoff, expiry = problem.contract.payoff, problem.contract.expiry
    forward = float(problem.dynamics.forwards(np.array([expiry]))[0])
    whole = payoff.asset * forward + payoff.cash
    if payoff.strike <= 0:
        return problem.discount(expiry) * whole * (payoff.sign > 0), 1e-13 * abs(whole)
    level = math.log(payoff.strike / forward)

    def integrand(height):
        w = 0.5 + 1j * height
        kernel = payoff.cash / w + payoff.asset * payoff.strike / (w - 1)
        return (np.exp(cumulant(model, expiry, w) - w * level) * kernel).real / math.pi

    size = abs(payoff.cash) + abs(payoff.asset) * max(forward, payoff.strike)
    with warnings.catch_warnings(action="ignore", category=IntegrationWarning):
        pieces = [
            quad(integrand, low, 4 * low or 1, epsabs=1e-14 * size, epsrel=0, limit=100)
            for low in (0, *4.0 ** np.arange(12))
        ]
    integral, error = np.sum(pieces, axis=0)
    above = payoff.asset * forward + integral
    value = above if payoff.sign > 0 else whole - above
    left_out = size * abs(np.exp(cumulant(model, expiry, 0.5 + 1j * 4.0**12) - level / 2))
    return problem.discount(expiry) * value, 10 * error + left_out + 1e-13 * size
