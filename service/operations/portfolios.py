"""From a portfolio's request to its result."""

from __future__ import annotations

from collections.abc import Hashable, Sequence
from typing import Any

from pathprice.pricing.compute.dispatch import within
from pathprice.pricing.methods.common.outcome import CONFIDENCE, Outcome
from pathprice.pricing.pipeline import valuation
from pathprice.pricing.pipeline.portfolio import Holding, Priced, price_holdings, share_of, total_of
from pathprice.pricing.requests.portfolios import PortfolioRequest, PortfolioResult, Position
from pathprice.pricing.requests.request import PriceRequest
from pathprice.pricing.requests.submarkets import Submarkets
from pathprice.pricing.requests.validation import validate_as
from pathprice.pricing.risk.netting import OF_PAIRS, Risk, names_for, netted
from pathprice.pricing.schema.errors import refusal
from pathprice.pricing.schema.result import ErrorEstimate, Failure, PriceResult
from pathprice.service.devices.router import Router
from pathprice.service.operations.pricer import Pricer
from pathprice.service.operations.results import failure, missed, not_reached, price_result
from pathprice.service.scheduling.call import Call

PRICE_SHARE = 0.3  # of the time, when Greeks follow


def portfolio(pricer: Pricer, request: Any, call: Call) -> PortfolioResult:
    valid = validate_as(PortfolioRequest, request)
    pricer.check_size(valid.trades, "trades")
    markets, whole = Submarkets(valid.market, valid.model), call.deadline(valid.time_limit)
    for i, name in enumerate(valid.greeks or ()):
        if name in OF_PAIRS and markets.count == 1:
            raise refusal(("greeks", i), f"{name} needs several assets; drop it")
    router = pricer.router(call, whole, valid.device)
    holdings, places = _holdings(valid, markets, pricer, router)
    call.simulations = max(sum(own.job.is_simulated for own in holdings), 1)
    with within(router, PRICE_SHARE if valid.greeks else 1.0):
        priced = price_holdings(holdings, markets, router, call.report)
    results = [_completed(holdings, k, priced, router) for k in range(len(holdings))]
    trades = [
        place if isinstance(place, Failure) else _as_shown(results[place[0]], place[1], valid)
        for place in places
    ]
    fields: dict[str, Any] = {"warnings": list(router.notices)}
    if refused := [k for k, own in enumerate(trades) if isinstance(own, Failure)]:
        said = f"{len(refused):,} of the trades were refused, the first at trades.{refused[0]}"
        fields["warnings"].append(f"the whole has no value, as {said}; mend or drop them")
    else:
        outcomes = [own for _, own in sorted(priced.items()) if isinstance(own, Outcome)]
        fields |= _of_the_whole(holdings, outcomes, fields["warnings"])
        risks = [
            Risk(own.job.request, own.assets, own.quantity, result.greeks or {}, scrambles or {})
            for own, result, scrambles in zip(
                holdings, results, (own.greek_scrambles for own in outcomes), strict=True
            )
            if isinstance(result, PriceResult) and own.quantity
        ]
        fields["greeks"] = _greeks(valid, risks, markets, fields["warnings"])
    return PortfolioResult(id=valid.id, trades=trades, timing=call.timing(), **fields)


def _holdings(
    valid: PortfolioRequest, markets: Submarkets, pricer: Pricer, router: Router
) -> tuple[list[Holding], list[tuple[int, str | None] | Failure]]:
    """Gives the distinct trades, and for each of the request's its place among them and its id.

    Equal trades are priced once, with their quantities netted.
    """
    holdings: list[Holding] = []
    known: dict[Hashable, int] = {}
    places: list[tuple[int, str | None] | Failure] = []
    for item in valid.trades:
        try:
            router.call.pace(router.deadline)
            if router.deadline.remaining() < 0:
                raise not_reached()
            position = validate_as(Position, item)
            assets = markets.places(position.assets)
            if (
                key := (position.instrument.model_dump_json(), assets, position.tolerance)
            ) not in known:
                own = PriceRequest(
                    instrument=position.instrument,
                    tolerance=position.tolerance,
                    greeks=names_for(valid.greeks or (), assets) or None,
                    statistics=False,
                    device=valid.device,
                    **markets.of(assets),
                )
                holdings.append(Holding(pricer.prepare(own, among_many=True), assets, 0.0))
                known[key] = len(holdings) - 1
            held = holdings[k := known[key]]
            holdings[k] = held._replace(quantity=held.quantity + position.quantity)
            places.append((k, position.id))
        except Exception as error:
            places.append(failure(item, error))
    return holdings, places


def _completed(
    holdings: Sequence[Holding], k: int, priced: Priced, router: Router
) -> PriceResult | Failure:
    """Adds a trade's Greeks to its outcome, and gives its result."""
    job, outcome = holdings[k].job, priced[k]
    try:
        if isinstance(outcome, Exception):
            raise outcome
        with within(router, share_of(len(holdings) - k)):
            outcome, fields = valuation.completed(job, outcome, router)
        priced[k] = outcome
        return price_result(job, outcome, fields, router.call.timing(), [])
    except Exception as error:
        return failure(job.request, error)


def _as_shown(
    result: PriceResult | Failure, name: str | None, valid: PortfolioRequest
) -> PriceResult | Failure:
    hidden = {} if valid.trade_greeks or isinstance(result, Failure) else {"greeks": None}
    return result.model_copy(update={"id": name} | hidden)


def _of_the_whole(
    holdings: Sequence[Holding], outcomes: Sequence[Outcome], warnings: list[str]
) -> dict[str, Any]:
    total = total_of(outcomes, [own.quantity for own in holdings])
    tolerance = sum(abs(own.quantity) * own.job.tolerance for own in holdings)
    if not (met := total.error <= tolerance):
        warnings.append(missed(tolerance, "see the warnings of the trades that missed theirs"))
    is_simulated = total.standard_error is not None
    is_exact = all(own.kind == "rounding" for own in outcomes)
    error = ErrorEstimate(
        estimate=total.error,
        kind="statistical" if is_simulated else "rounding" if is_exact else "discretization",
        tolerance=tolerance,
        tolerance_met=met,
        confidence=CONFIDENCE if is_simulated else None,
        standard_error=total.standard_error,
    )
    return {"value": total.value, "error": error}


def _greeks(
    valid: PortfolioRequest, risks: Sequence[Risk], markets: Submarkets, warnings: list[str]
) -> dict[str, Any] | None:
    found = {name: netted(name, risks, markets) for name in valid.greeks or ()}
    if missing := [name for name, greek in found.items() if not greek]:
        warnings.append(f"left out, as a trade lacks them: {', '.join(missing)}; see its warnings")
    return {name: greek for name, greek in found.items() if greek} if valid.greeks else None
