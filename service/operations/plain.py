"""Results for the requests that go as arrays; see pricing/pipeline/plain.py."""

from __future__ import annotations

import time
from collections import defaultdict
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache
from itertools import chain
from typing import Any

import numpy as np
from pydantic import TypeAdapter

from pathprice.pricing.compute.deadline import Deadline, OutOfTime
from pathprice.pricing.compute.dispatch import TooLarge
from pathprice.pricing.methods.analytic.european import black
from pathprice.pricing.methods.common.side_by_side import LEAST_TOGETHER
from pathprice.pricing.methods.solver import LARGEST_LOT
from pathprice.pricing.payoff.contracts import Payoff
from pathprice.pricing.pipeline.flat import Flat, Priced, Style, price_flat
from pathprice.pricing.pipeline.plain import Kind, as_plain, price_by_transform
from pathprice.pricing.requests.books import BatchRequest
from pathprice.pricing.requests.request import PriceRequest
from pathprice.pricing.requests.validation import validate
from pathprice.pricing.schema.methods import Analytic, Fourier, NamedMethod, PathIntegral
from pathprice.pricing.schema.result import Device, Failure, PriceResult, Timing
from pathprice.service.collector import collector_paused
from pathprice.service.devices.router import CPU_ONLY, Router
from pathprice.service.operations.results import CLOSED_FORM, failure, not_reached
from pathprice.service.scheduling.call import Call

LARGEST_CHAIN, LARGEST_SHEET = 256, 512  # the second of Europeans, whose objects take the time
LOOK_EVERY = 256  # plain items, between two looks at the clock
BY_NUMPY = Device(type="cpu", name="numpy", reason=CPU_ONLY)

Sifted = Iterator[tuple[int, PriceResult | Failure | PriceRequest]]
Sheet = dict[int, tuple[Flat, str | None]]
_RESULTS = TypeAdapter(PriceResult).validator


def price_one(request: PriceRequest, call: Call) -> PriceResult | None:
    """Prices a plain European, or gives None if it is not plain or misses its tolerance."""
    if request.greeks or not (found := as_plain(request)):
        return None
    kind, flat = found
    if kind.style != Style.EUROPEAN or kind.law:
        return None
    sign, spot, strike, years, rate, carry, volatility = flat[:7]
    payoff = Payoff(sign, strike, sign, -sign * strike)
    price = black(payoff, spot, carry * years, volatility * volatility * years, rate * years)
    if price.error > flat.tolerance:
        return None
    how = settings_of(kind, 0), CLOSED_FORM, call.timing()
    return _result(kind, flat, request.id, [price.value, price.error], *how)


def sift(
    batch: BatchRequest, call: Call, whole: Deadline, router: Callable[[str], Router]
) -> Sifted:
    """Gives each item with its place: refused, priced if it is plain, or else validated."""
    sheets: dict[Kind, Sheet] = defaultdict(dict)
    look = True
    for index, item in enumerate(batch.requests):
        try:
            if look or not index % LOOK_EVERY:
                _look(call, whole)
            request = validate(batch.filled(item))
        except Exception as error:
            look = True
            yield index, failure(item, error)
            continue
        if not (found := as_plain(request)):
            look = True
            yield index, request
            continue
        kind, flat = found
        (sheet := sheets[kind])[index] = flat, request.id
        most = LARGEST_CHAIN if kind.law else LARGEST_LOT if kind.style else LARGEST_SHEET
        if look := len(sheet) == most:
            yield from _priced(kind, sheets.pop(kind), batch, router(kind.device))
    for kind, sheet in sheets.items():
        yield from _priced(kind, sheet, batch, router(kind.device))


def _look(call: Call, whole: Deadline) -> None:
    call.pace(whole)
    if whole.remaining() < 0:
        raise not_reached()


def _priced(kind: Kind, sheet: Sheet, batch: BatchRequest, router: Router) -> Sifted:
    """Prices the items of one kind as arrays.

    Any that this does not settle goes the full way, which also explains its fault.
    """

    def again(index: int) -> PriceRequest:
        return validate(batch.filled(batch.requests[index]))

    call, whole, results = router.call, router.deadline, {}
    call.pace(whole)
    since, priced = time.perf_counter(), None
    is_a_formula = kind.style == Style.EUROPEAN and not kind.law
    least = LEAST_TOGETHER if kind.style == Style.BARRIER else 2
    if is_a_formula or (len(sheet) >= least and whole.remaining() > 0):
        numbers = np.fromiter(chain.from_iterable([row for row, _ in sheet.values()]), float)
        flat = Flat(*numbers.reshape(len(sheet), -1).T)
        with np.errstate(over="ignore", invalid="ignore"), suppress(OutOfTime, TooLarge):
            if not kind.law:
                priced = price_flat(kind.style, flat, kind.greeks, router)
            elif prices := price_by_transform(flat, again(next(iter(sheet)))):
                priced = Priced(prices, np.empty((0, len(sheet))), BY_NUMPY)
    if priced:
        timing, (values, errors, nodes) = call.timing(since, call.waited), priced.prices
        device = priced.device
        if is_a_formula and device.type == "cpu":
            device = CLOSED_FORM.model_copy(update={"name": device.name})
        rows = zip(
            np.vstack((values, errors, priced.greeks)).T.tolist(), nodes.tolist(), strict=True
        )
        with collector_paused():
            results = {
                index: _result(kind, own, name, row, settings_of(kind, count), device, timing)
                for (index, (own, name)), (row, count) in zip(sheet.items(), rows, strict=True)
                if row[1] <= own.tolerance
            }
        for result in results.values() if router.notices else ():
            result.warnings.extend(router.notices)
    yield from results.items()
    for index in sorted(sheet.keys() - results.keys()):
        late = whole.remaining() < 0
        yield index, failure(batch.requests[index], not_reached()) if late else again(index)


def settings_of(kind: Kind, nodes: int) -> NamedMethod:
    return _settings(kind.style, bool(kind.law), nodes)


@cache
def _settings(style: Style, is_a_chain: bool, nodes: int) -> NamedMethod:
    if style == Style.BARRIER:
        return PathIntegral(scheme="sinc", nodes=nodes)
    return Fourier(nodes=nodes) if is_a_chain else Analytic(nodes=nodes or None)


def _result(
    kind: Kind,
    flat: Flat,
    name: str | None,
    figures: list[float],
    method: NamedMethod,
    device: Device,
    timing: Timing,
) -> PriceResult:
    """`figures` are the price and its error, and then each Greek and its error."""
    price, is_refined = figures[0], kind.style or kind.law
    fields: dict[str, Any] = {
        "id": name,
        "price": price + 0.0,
        "error": {
            "estimate": figures[1],
            "kind": "discretization" if is_refined else "rounding",
            "tolerance": flat.tolerance,
            "tolerance_met": True,
        },
        "method": method,
        "device": device,
        "timing": timing,
    }
    if kind.style != Style.BARRIER:
        gain = flat.sign * (flat.spot - flat.strike)
        fields["intrinsic_value"] = intrinsic = gain if gain > 0 else 0.0
        fields["time_value"] = price - intrinsic
    if kind.greeks:
        pairs = zip(kind.greeks, figures[2::2], figures[3::2], strict=True)
        fields["greeks"] = {own: {"value": value, "error": error} for own, value, error in pairs}
    result: PriceResult = _RESULTS.validate_python(fields)
    return result
