"""Each method's settings. A result echoes them, filled in, so that it can be priced again."""

from __future__ import annotations

from typing import Annotated, Literal, TypeAlias

from pydantic import Field

from pathprice.pricing.schema.base import WHOLE, Flag, Frozen
from pathprice.pricing.schema.limits import (
    MAX_DIFFERENCE_NODES,
    MAX_FOURIER_NODES,
    MAX_LINE_NODES,
    MAX_PATHS,
    MAX_SCHEDULE,
    MAX_SIMULATED_STEPS,
    MAX_SPECTRAL_NODES,
    MAX_TIME_STEPS,
    MAX_VARIANCE_NODES,
)

_Nodes: TypeAlias = Annotated[int, Field(strict=True, ge=16, le=MAX_LINE_NODES), WHOLE]
_Steps: TypeAlias = Annotated[int, Field(strict=True, ge=1, le=MAX_SCHEDULE), WHOLE]
_TimeSteps: TypeAlias = Annotated[int, Field(strict=True, ge=1, le=MAX_TIME_STEPS), WHOLE]
_VarianceNodes: TypeAlias = Annotated[int, Field(strict=True, ge=6, le=MAX_VARIANCE_NODES), WHOLE]


class Auto(Frozen):
    """The cheapest method that reaches the tolerance."""

    type: Literal["auto"] = "auto"


class Analytic(Frozen):
    """Closed forms, and the integral equation of an American's exercise boundary."""

    type: Literal["analytic"] = "analytic"
    nodes: Annotated[int, Field(strict=True, ge=2, le=128), WHOLE] | None = None
    """On an exercise boundary."""


class Fourier(Frozen):
    """Inversion of the characteristic function."""

    type: Literal["fourier"] = "fourier"
    scheme: Literal["gil_pelaez", "lewis", "carr_madan", "cos"] = "lewis"
    nodes: Annotated[int, Field(strict=True, ge=16, le=MAX_FOURIER_NODES), WHOLE] | None = None
    """Points on the contour, or terms of the series."""


class Lattice(Frozen):
    """Binomial and trinomial trees."""

    type: Literal["lattice"] = "lattice"
    scheme: Literal["crr", "jarrow_rudd", "leisen_reimer", "trinomial_crr", "trinomial_3dt"] = "crr"
    steps: _Steps | None = None
    smoothing: Flag | None = None
    """Black-Scholes over the last step, and extrapolation. On unless `steps` is given."""


class FiniteDifference(Frozen):
    """Crank-Nicolson, or ADI under stochastic volatility."""

    type: Literal["finite_difference"] = "finite_difference"
    scheme: Literal["compact"] | None = None
    """The one that takes many Americans side by side. A batch takes it where it can."""
    nodes: Annotated[int, Field(strict=True, ge=16, le=MAX_DIFFERENCE_NODES), WHOLE] | None = None
    variance_nodes: _VarianceNodes | None = None
    steps: _TimeSteps | None = None


class ForwardEquation(Frozen):
    """Dupire's equation in the strike. A batch's strikes of one expiry share one solve."""

    type: Literal["forward_equation"] = "forward_equation"
    nodes: Annotated[int, Field(strict=True, ge=16, le=MAX_DIFFERENCE_NODES), WHOLE] | None = None


class Pseudospectral(Frozen):
    """Chebyshev collocation."""

    type: Literal["pseudospectral"] = "pseudospectral"
    nodes: Annotated[int, Field(strict=True, ge=8, le=MAX_SPECTRAL_NODES), WHOLE] | None = None
    variance_nodes: _VarianceNodes | None = None
    steps: _TimeSteps | None = None


class Convolution(Frozen):
    nodes: _Nodes | None = None
    """Nodes along each axis. Without it the grid is refined until the tolerance is met."""
    steps: _Steps | None = None
    """Time steps, where the price is a limit in time. Between dates a step is exact."""
    width: Annotated[float, Field(strict=True, ge=2, le=40)] | None = None
    """Half the grid's width, in standard deviations. Without it the tolerance decides."""


class PathIntegral(Convolution):
    """FFT convolution on one asset or a short rate."""

    type: Literal["path_integral"] = "path_integral"
    scheme: Literal["sinc"] | None = None
    """The one that takes many dated barriers side by side. A batch takes it where it can."""


class Grid(Convolution):
    """FFT convolution on two or three assets."""

    type: Literal["grid"] = "grid"


class MonteCarlo(Frozen):
    """Simulation."""

    type: Literal["monte_carlo"] = "monte_carlo"
    paths: Annotated[int, Field(strict=True, ge=64, le=MAX_PATHS), WHOLE] | None = None
    """Without it paths are added until the tolerance is met. An antithetic pair counts as one."""
    steps: Annotated[int, Field(strict=True, ge=1, le=MAX_SIMULATED_STEPS), WHOLE] | None = None
    """Time steps under continuous watching or stochastic variance. Else dates are exact."""
    seed: Annotated[int, Field(strict=True, ge=0, lt=2**64), WHOLE] = 0
    sampler: Literal["sobol", "pseudo"] = "sobol"
    variance_reduction: Flag = True
    """Control variates, and antithetic paths with the pseudo-random sampler."""
    precision: Literal["double", "single"] = "double"


NamedMethod: TypeAlias = (
    Analytic
    | Fourier
    | PathIntegral
    | Grid
    | FiniteDifference
    | ForwardEquation
    | Pseudospectral
    | MonteCarlo
    | Lattice
)
