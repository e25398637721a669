"""How far a log price can stray, from its moments. X is ln(S / its forward)."""

from __future__ import annotations

import math

import numpy as np

from pathprice.pricing.numerics.arrays import Array
from pathprice.pricing.processes.dynamics import Asset

_STEPS = 1.3 ** np.arange(-105.0, 135.0)  # 1e-12 to 2e15


def deviation(asset: Asset, time: float) -> float:
    """Gives a typical size of X, which exists under every model; for a lognormal, its deviation."""
    half = asset.cumulant(np.array([0.5 + 0j]), time)[0].real + asset.drift(time) / 2
    return math.sqrt(max(-8 * half, 1e-16 * abs(asset.drift(time)), 1e-200))


def moment_range(asset: Asset, time: float) -> tuple[float, float]:
    """Gives the powers below 0 and above 1 between which S has finite moments."""
    low, high = (_moments(asset, time, powers)[0] for powers in (-_STEPS, 1 + _STEPS))
    return float(low.min(initial=0.0)), float(high.max(initial=1.0))


def reach(asset: Asset, time: float, probability: float) -> tuple[float, float]:
    """Gives two bounds, each of which X passes before `time` with at most this probability."""
    low, high = reaches(asset, time, np.array([probability]))[:, 0].tolist()
    return low, high


def reaches(asset: Asset, time: float, probabilities: Array, tilt: float = 0.0) -> Array:
    """Gives the two bounds for each probability; shape (2, probabilities).

    They are by Doob's inequality on exp(p·X), at the best power p. The low one may be minus
    infinity. With a `tilt` within [0, 1], each path counts with the weight exp(tilt·X).
    """
    exponents, ends = -np.log(probabilities)[:, None], []
    for candidates, martingale in ((-_STEPS, 0.0), (1 + _STEPS, 1.0)):
        powers, logs = _moments(asset, time, candidates)
        distances = np.maximum(np.abs(np.append(powers, martingale) - tilt), 1e-300)
        with np.errstate(over="ignore"):
            ends.append(((np.append(logs, 0.0) + exponents) / distances).min(axis=1))
    return np.array([-ends[0], ends[1]])


def upper_moments(asset: Asset, time: float) -> tuple[Array, Array]:
    """Gives the powers from 1 up at which exp(X) has a moment, and those moments' logarithms."""
    powers, logs = _moments(asset, time, 1 + _STEPS)
    return np.append(1.0, powers), np.append(0.0, logs)


def peak_moments(asset: Asset, time: float) -> tuple[Array, Array]:
    """Bounds the same moments of the largest exp(X) before `time`, by Doob's inequality."""
    powers, logs = _moments(asset, time, 1 + _STEPS)
    logs = logs + powers * np.log1p(1 / (powers - 1))
    return np.append(1.0, powers), np.append((logs / powers).min(initial=99.0), logs)


def mean_peak(asset: Asset, time: float) -> float:
    """Gives a bound on the mean of the largest exp(X) before `time`."""
    return math.exp(peak_moments(asset, time)[1][0])


def _moments(asset: Asset, time: float, powers: Array) -> tuple[Array, Array]:
    """Gives the leading powers whose moments are finite, and the logarithms of those."""
    with np.errstate(all="ignore"):
        logs = asset.cumulant(powers.astype(complex), time).real + powers * asset.drift(time)
        finite = np.logical_and.accumulate(asset.has_moments(powers, time) & (logs < 1e300))
    return powers[finite], np.maximum(logs[finite], 0.0)
