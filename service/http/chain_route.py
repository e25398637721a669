"""POST /v1/chain: a chain's file in, and all that the web page shows of its surface out."""

from __future__ import annotations

from typing import Any

import numpy as np

from pathprice.pricing.instruments.vanilla import Vanilla
from pathprice.pricing.processes.smile import Local
from pathprice.pricing.requests.books import BookOptions
from pathprice.pricing.requests.request import PriceRequest
from pathprice.pricing.requests.resolution import resolve
from pathprice.pricing.requests.surfaces import SurfaceResult
from pathprice.service.books.quotes import Chain
from pathprice.service.http.book_route import Upload
from pathprice.service.operations import quotes
from pathprice.service.operations.pricer import Pricer
from pathprice.service.scheduling.call import Call

PATH = "/v1/chain"
SPOTS = (1.3, 1.2, 1.1, 1.05, 1.0, 0.95, 0.9, 0.8, 0.7)  # over today's
TIMES = np.array([0.02, 0.1, 0.25, 0.5, 0.75, 0.98])  # over the last expiry


def fit_chain(pricer: Pricer, upload: Upload, options: BookOptions, call: Call) -> dict[str, Any]:
    call.pace(call.deadline(options.time_limit))
    chain = Chain(upload.data, options, upload.name)
    surface = quotes.surface(pricer, chain.request, call)
    said = {"reading": chain.described(), "problems": chain.problems, "warnings": chain.warnings}
    return {"surface": surface, "local": _local_volatilities(surface)} | said


def _local_volatilities(surface: SurfaceResult) -> dict[str, Any]:
    last = Vanilla(right="call", strike=surface.market.spots[0], expiry=surface.forwards[-1].expiry)
    problem = resolve(PriceRequest(instrument=last, market=surface.market, model=surface.model))
    asset, logs, years = problem.assets[0], np.log(SPOTS), TIMES * problem.contract.expiry
    if isinstance(asset, Local):
        variances = [asset.variances(logs, asset.shapes(logs), time) for time in years.tolist()]
    else:  # a surface without a smile is a curve
        rates, breaks = np.array(asset.variance.rates), asset.variance.breaks
        variances = [np.full(len(logs), rate) for rate in rates[np.searchsorted(breaks, years)]]
    return {"years": years.tolist(), "spots": SPOTS, "volatilities": np.sqrt(variances).tolist()}
