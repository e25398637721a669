"""A book over ladders: each trade's prices, and their sums."""

from __future__ import annotations

import math
from typing import Any

import numpy as np

from pathprice.pricing.compute.deadline import OutOfTime
from pathprice.pricing.requests.books import (
    Scenario,
    ScenarioRequest,
    ScenarioResult,
    Trade,
    TradePrices,
)
from pathprice.pricing.requests.units import unit_warnings
from pathprice.pricing.requests.validation import validate_as
from pathprice.pricing.risk.scenarios import LEEWAY, combinations, price_scenarios
from pathprice.pricing.schema.errors import refusal
from pathprice.pricing.schema.limits import MAX_SCENARIO_PRICES, MAX_SCENARIOS
from pathprice.pricing.schema.result import Failure
from pathprice.service.operations.pricer import Pricer
from pathprice.service.operations.results import check_finite, failure, missed, not_reached
from pathprice.service.scheduling.call import Call


def scenarios(pricer: Pricer, request: Any, call: Call) -> ScenarioResult:
    book = validate_as(ScenarioRequest, request)
    pricer.check_size(book.trades, "trades")
    count = math.prod(len(ladder) for _, ladder in book.ladders)
    if count > MAX_SCENARIOS or count * len(book.trades) > MAX_SCENARIO_PRICES:
        message = (
            f"give {count} scenarios; the limits are {MAX_SCENARIOS}, and {MAX_SCENARIO_PRICES} "
            "prices over all trades; shorten them, or split the book"
        )
        raise refusal(("ladders",), message, kind="too_long", status=413)
    trades: list[TradePrices | Failure] = []
    for item in book.trades:
        try:
            trades.append(_trade(pricer, book, item, len(book.trades) - len(trades), call))
        except Exception as error:
            trades.append(failure(item, not_reached() if isinstance(error, OutOfTime) else error))
    priced = [trade for trade in trades if isinstance(trade, TradePrices)]
    totals: list[list[Any]] = [[None, None]] * count
    if len(priced) == len(trades):
        sizes = np.array([trade.quantity for trade in priced])
        values, errors = sizes @ [t.prices for t in priced], abs(sizes) @ [t.errors for t in priced]
        totals = np.transpose([values + 0.0, errors]).tolist()
    rows = [
        Scenario(spot=spot, volatility=volatility, rate=rate, time=time, value=value, error=error)
        for (time, rate, volatility, spot), (value, error) in zip(
            combinations(book.ladders), totals, strict=True
        )
    ]
    return ScenarioResult(id=book.id, scenarios=rows, trades=trades, timing=call.timing())


def _trade(pricer: Pricer, book: ScenarioRequest, item: Any, left: int, call: Call) -> TradePrices:
    deadline = call.deadline(book.time_limit)
    call.pace(deadline)
    deadline.check()
    trade = validate_as(Trade, book.filled(item))
    if trade.greeks or "time_limit" in trade.model_fields_set:
        name = "greeks" if trade.greeks else "time_limit"
        raise refusal((name,), "does not go with one trade of a scenario; drop it")
    job, router = pricer.prepare(trade), pricer.router(call, deadline, trade.device)
    outcomes = price_scenarios(job, book.ladders, router, LEEWAY / left)
    for outcome in outcomes:
        check_finite(trade.quantity * outcome.price, trade.quantity * outcome.error)
    shortfalls = [missed(job.tolerance, o.shortfall) for o in outcomes if o.error > job.tolerance]
    warnings = unit_warnings(trade.market, trade.model)
    warnings += [warning for outcome in outcomes for warning in outcome.warnings]
    return TradePrices(
        id=trade.id,
        quantity=trade.quantity,
        prices=[outcome.price + 0.0 for outcome in outcomes],
        errors=[outcome.error for outcome in outcomes],
        tolerance_met=not shortfalls,
        methods=list(dict.fromkeys(outcome.settings.type for outcome in outcomes)),
        warnings=list(dict.fromkeys((*warnings, *router.notices, *shortfalls))),
    )
