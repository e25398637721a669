"""The way into a surface's fit, from quotes by strike or by delta."""

from __future__ import annotations

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from pathprice.pricing.calibration.chain import Underlying
from pathprice.pricing.calibration.surface import fx
from pathprice.pricing.calibration.surface.fit import ChainFit, Fitted
from pathprice.pricing.compute.backend import Backend
from pathprice.pricing.compute.deadline import OutOfTime
from pathprice.pricing.compute.dispatch import Dispatcher, Work
from pathprice.pricing.numerics.blas import one_blas_thread
from pathprice.pricing.requests.surfaces import ChainQuote, SurfaceRequest
from pathprice.pricing.schema.errors import refusal

T = TypeVar("T")


def fit_surface(request: SurfaceRequest, devices: Dispatcher) -> Fitted:
    market, is_american = request.market, request.exercise == "american"
    if bool(request.quotes) == bool(request.fx_quotes):
        raise refusal(("quotes",), "give some, or else `fx_quotes`, but not both", kind="missing")
    if request.fx_quotes and is_american:
        raise refusal(("exercise",), "must be european for `fx_quotes`; drop it")

    def fitted(backend: Backend) -> Fitted:
        def by_volatility(quotes: list[ChainQuote], width: float) -> ChainFit:
            return ChainFit(market, quotes, backend, devices.deadline, width=width)

        if request.fx_quotes:
            return fx.fitted(Underlying.of(market), request.fx_quotes, by_volatility).result()
        return ChainFit(
            market, request.quotes, backend, devices.deadline, is_american=is_american
        ).result()

    return on_the_cpu(fitted, len(request.quotes), devices)


def on_the_cpu(task: Callable[[Backend], T], quotes: int, devices: Dispatcher) -> T:
    """Runs a fit. One that is cut short is refused, as it may still hold arbitrage."""

    def quietly(backend: Backend) -> T:
        with one_blas_thread(), np.errstate(all="ignore"):  # NaN stands for a quote's missing side
            return task(backend)

    work = Work(None, 1e6 + 1e4 * quotes, 2**26 + 4096 * quotes, compiled=True)
    try:
        return devices.run(work, quietly)[0]
    except OutOfTime:
        raise refusal(
            ("time_limit",), "ran out before the fit; raise it", kind="time_limit"
        ) from None
