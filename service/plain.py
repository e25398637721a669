"""Results for plain vanillas; see `pricing.plain`."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from itertools import chain
from typing import Any, TypeVar

import numpy as np
from pydantic import BaseModel

from pricing.backend import Deadline
from pricing.contracts import Payoff
from pricing.methods.analytic.european import black, black_vanillas
from pricing.plain import Plain, as_plain
from pricing.schema.books import BatchRequest
from pricing.schema.methods import Analytic
from pricing.schema.request import PriceRequest
from pricing.schema.result import ErrorEstimate, Failure, PriceResult, Timing
from pricing.schema.validation import validate
from service.call import Call
from service.results import CLOSED_FORM, failure, not_reached

LARGEST_SHEET = 512
Sifted = Iterator[tuple[int, PriceResult | Failure | PriceRequest]]
M = TypeVar("M", bound=BaseModel)


def price_one(request: PriceRequest, call: Call) -> PriceResult | None:
    """None if it is not plain, or misses its tolerance, which the full way will explain."""
    if not (plain := as_plain(request)):
        return None
    sign, spot, strike, carry, variance, rate, tolerance = plain
    price = black(Payoff(sign, strike, sign, -sign * strike), spot, carry, variance, rate)
    if price.error > tolerance:
        return None
    return _result(plain, request.id, price.value, price.error, call.timing())


def sift(batch: BatchRequest, call: Call, whole: Deadline) -> Sifted:
    """Each item with its place: refused, or priced if it is plain, or else as a valid request."""
    sheet: dict[int, tuple[Plain, str | None]] = {}
    look = True
    for index, item in enumerate(batch.requests):
        try:
            if look:
                call.pace(whole)
                if whole.remaining() < 0:
                    raise not_reached()
            request = validate(batch.filled(item))
        except Exception as error:
            look = True
            yield index, failure(item, error)
            continue
        if plain := as_plain(request):
            sheet[index] = plain, request.id
        else:
            yield index, request
        if look := len(sheet) == LARGEST_SHEET:
            yield from _priced(sheet, batch, call)
            sheet = {}
        look |= not plain
    if sheet:
        yield from _priced(sheet, batch, call)


def _priced(sheet: dict[int, tuple[Plain, str | None]], batch: BatchRequest, call: Call) -> Sifted:
    since, numbers = time.perf_counter(), chain.from_iterable([row for row, _ in sheet.values()])
    columns = np.fromiter(numbers, float).reshape(len(sheet), -1).T
    prices, errors = (part.tolist() for part in black_vanillas(*columns[:-1]))
    timing = call.timing(since, call.waited)
    for (index, (plain, name)), price, error in zip(sheet.items(), prices, errors, strict=True):
        if error <= plain.tolerance:
            yield index, _result(plain, name, price, error, timing)
        else:
            yield index, validate(batch.filled(batch.requests[index]))


def _result(
    plain: Plain, name: str | None, price: float, error: float, timing: Timing
) -> PriceResult:
    gain = plain.sign * (plain.spot - plain.strike)
    intrinsic = gain if gain > 0 else 0.0
    estimate = {"estimate": error, "kind": "rounding", "tolerance": plain.tolerance}
    return _price_result(
        {
            "id": name,
            "price": price + 0.0,
            "error": _error_estimate(estimate),
            "timing": timing,
            "intrinsic_value": intrinsic,
            "time_value": price - intrinsic,
            "warnings": [],
        }
    )


def _maker(kind: type[M], **usual: Any) -> Callable[[dict[str, Any]], M]:
    """As `model_construct`, at a third of the time and memory: all share one set of names."""
    blank = {name: usual.get(name, field.default) for name, field in kind.model_fields.items()}
    names, put = set(blank), object.__setattr__

    def make(fields: dict[str, Any]) -> M:
        made = object.__new__(kind)
        put(made, "__dict__", blank | fields)
        put(made, "__pydantic_fields_set__", names)
        put(made, "__pydantic_extra__", None)
        put(made, "__pydantic_private__", None)
        return made

    return make


_error_estimate = _maker(ErrorEstimate, tolerance_met=True)
_price_result = _maker(PriceResult, method=Analytic(), device=CLOSED_FORM)
