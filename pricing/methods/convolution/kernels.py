"""The law of one step on a line, seen in cash or in shares: a Gaussian, or a Lévy kernel.

A kernel has its own clock, on which its steps are alike, and a frame: x is ln(S/spot) less the
frame's offset, and has no drift of its own.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from scipy.special import log_ndtr

from pathprice.pricing.compute.backend import Backend
from pathprice.pricing.market.curves import Curve
from pathprice.pricing.numerics.arrays import NO_VARIANCE, Array, Complex, DeviceArray
from pathprice.pricing.processes.dynamics import Dynamics, Lognormal
from pathprice.pricing.processes.jumps import NormalJumps
from pathprice.pricing.processes.levy import Levy

ALIKE = 1e-11  # steps that differ by no more than this, relatively, differ by rounding
RESOLVED = 2 * math.pi**2  # a Gaussian's exponent at the highest frequency, two cells a deviation
FILTER_ORDER = 12
_SCALES = 1.2 ** np.arange(-60.0, 200.0)  # 2e-5 to 6e15

Move = Callable[[DeviceArray, float, float], DeviceArray]
"""Takes values, a step on the clock, and a drift, to the values one step earlier."""


class Kernel(ABC):
    tilt: float
    """CASH, SHARES, or between them: 1 - 2θ when values are counted in units of S^θ."""
    carry: Curve
    clock: Curve
    drift: Curve
    """The frame's, beside the carry."""
    filtered = False
    """Whether it may be run on a grid too coarse for it."""

    def offsets(self, times: Array) -> Array:
        return self.carry.totals(times) + self.drift.totals(times)

    @abstractmethod
    def deviation(self, step: float) -> float:
        """Gives the size of a typical move over this step."""

    @abstractmethod
    def finest(self, step: float) -> float:
        """Gives the deviation of a Gaussian that is as hard to resolve; 0 if no grid could."""

    @abstractmethod
    def reach(self, steps: Array, width: float) -> tuple[Array, Array]:
        """Gives bounds that x passes within each step as rarely as a Gaussian passes `width`."""

    @abstractmethod
    def mover(self, spacing: float, nodes: int, backend: Backend, drifting: bool = False) -> Move:
        """Makes the function that takes one step on this grid.

        Unless `drifting`, every drift must be 0.
        """

    def transposed(self, move: Move, step: float, xp: Any) -> Callable[[DeviceArray], DeviceArray]:
        """Makes the function that takes a density forward over a step: the move, mirrored."""
        return lambda density: xp.ascontiguousarray(move(density[::-1], step, 0.0)[::-1])

    def unresolved(self, totals: Array, spacing: float) -> Array:
        """Gives the share of paths that a grid cannot tell from x = 0, at each of these times."""
        return np.zeros(len(totals))


class Gaussian(Kernel):
    """The kernel is a Gaussian, and its clock is the variance."""

    def __init__(self, carry: Curve, variance: Curve, tilt: float) -> None:
        self.tilt, self.carry, self.clock = tilt, carry, variance
        self.drift = Curve(tuple([-tilt * rate / 2 for rate in variance.rates]), variance.breaks)

    def deviation(self, step: float) -> float:
        return math.sqrt(step) if step >= NO_VARIANCE else 0.0

    finest = deviation

    def reach(self, steps: Array, width: float) -> tuple[Array, Array]:
        far = width * np.sqrt(steps)
        return -far, far

    def mover(self, spacing: float, nodes: int, backend: Backend, drifting: bool = False) -> Move:
        if drifting:
            return _Spectral(spacing, nodes, backend).move
        stepper = backend.stepper((nodes,))
        return lambda values, step, drift: stepper.diffuse(values, ((step / spacing**2,),))

    def transposed(self, move: Move, step: float, xp: Any) -> Callable[[DeviceArray], DeviceArray]:
        return lambda density: move(density, step, 0.0)


class Jumpy(Kernel):
    """The clock is time, and the kernel comes from the characteristic function.

    Its highest frequencies are filtered out. A kernel too sharp for the grid then errs only near a
    kink or a jump of the value, and does not ring everywhere.
    """

    def __init__(self, asset: Levy, tilt: float) -> None:
        self.tilt, self.carry, self.clock, self.asset = tilt, asset.carry, Curve((1.0,)), asset
        self.variance, self.power = asset.variance.rates[0], (1 - tilt) / 2
        self.drift = Curve((asset.drift(1.0) - tilt * self.variance / 2,))
        # Normal jumps of nearly one size leave spikes anywhere, and the others at x = 0 alone.
        self.filtered = not isinstance(asset.jumps, NormalJumps)

    def exponent(self, w: Complex) -> Complex:
        """Gives ln E[exp(w·x)] after a year."""
        jumps, power = self.asset.jumps.cumulant, np.array([complex(self.power)])
        return (
            self.variance / 2 * w * w
            + jumps(w + power)
            - (jumps(power)[0].real if self.power else 0.0)
        )

    def deviation(self, step: float) -> float:
        return math.sqrt(2 * step * self._decay(np.ones(1))[0])

    def finest(self, step: float) -> float:
        if not self.filtered:
            return math.sqrt(self.variance * step)
        alive = step * self._decays < RESOLVED
        return 0.0 if alive[-1] else 2 * math.pi / float(_SCALES[alive.sum()])

    def reach(self, steps: Array, width: float) -> tuple[Array, Array]:
        """Bounds x by Doob's inequality, at the best power."""
        rarity = -float(log_ndtr(-width)) - math.log(2)
        low, high = (
            ((steps[:, None] * logs + rarity) / sizes).min(axis=1, initial=1e9)
            for sizes, logs in self._moments
        )
        return -low, high

    def mover(self, spacing: float, nodes: int, backend: Backend, drifting: bool = False) -> Move:
        return _Spectral(spacing, nodes, backend, self.exponent).move

    def unresolved(self, totals: Array, spacing: float) -> Array:
        return np.asarray(np.exp(-totals * self._decay(np.array([1.5 / spacing]))))

    @property
    def activity(self) -> float:
        """Gives Blumenthal and Getoor's index.

        Over a short time t, x moves by about t^(1/index).
        """
        near, far = self._decay(np.array([1e7, 2e7]))
        return 2.0 if self.variance else math.log2(far / near)

    def _decay(self, frequencies: Array) -> Array:
        return np.maximum(-self.exponent(np.asarray(1j * frequencies, complex)).real, 1e-300)

    @cached_property
    def _decays(self) -> Array:
        return self._decay(_SCALES)

    @cached_property
    def _moments(self) -> list[tuple[Array, Array]]:
        """Gives the sizes of the powers with finite moments, and the moments' logs after a year.

        The first pair is for negative powers, and the second for positive ones.
        """
        found = []
        for side, end in zip((-1, 1), self.asset.jumps.strip, strict=True):
            limit = abs(end - self.power)
            sizes = np.append(_SCALES[limit * 0.8 > _SCALES], limit * np.array([0.8, 0.9, 0.97]))
            with np.errstate(all="ignore"):
                logs = self.exponent((side * sizes).astype(complex)).real
            found.append((sizes[logs < 1e200], np.maximum(logs[logs < 1e200], 0.0)))
        return found


class _Spectral:
    """Steps by a multiplier on the spectrum. Like steps share one."""

    def __init__(
        self,
        spacing: float,
        nodes: int,
        backend: Backend,
        exponent: Callable[[Complex], Complex] | None = None,
    ) -> None:
        self.xp, self.fft, self.nodes, xp = backend.xp, backend.fft, nodes, backend.xp
        shares = np.arange(nodes // 2 + 1) * (2 / nodes)
        w = shares * complex(0, math.pi / spacing)
        # The last term is dropped: a drift would make it complex, and cuFFT needs it real.
        damping = np.where(shares < 1 - 1e-9, 0.0, -800.0)
        if exponent:
            damping -= 36 * shares**FILTER_ORDER
        logs = exponent(w) if exponent else w * w / 2
        logs[0] = 0.0
        self.logs, self.w, self.damping = xp.asarray(logs), xp.asarray(w), xp.asarray(damping)
        self.last, self.multiplier = (math.inf, math.inf), None

    def move(self, values: DeviceArray, step: float, drift: float) -> DeviceArray:
        pairs = zip((step, drift), self.last, strict=True)
        if any(abs(new - old) > ALIKE * abs(new) for new, old in pairs):
            self.last = step, drift
            self.multiplier = self.xp.exp(self.logs * step + self.w * drift + self.damping)
        return self.fft.irfft(self.fft.rfft(values) * self.multiplier, self.nodes)


def kernel_of(asset: Dynamics, tilt: float) -> Kernel:
    if isinstance(asset, Lognormal):
        return Gaussian(asset.carry, asset.variance, tilt)
    if isinstance(asset, Levy):
        return Jumpy(asset, tilt)
    raise TypeError(f"{type(asset).__name__} has no convolution kernel")
