"""Results for plain vanillas; see pricing/pipeline/plain.py."""

from __future__ import annotations

import gc
import math
import time
from collections import defaultdict
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from functools import cache
from itertools import chain, repeat

import numpy as np
from pydantic import TypeAdapter

from pathprice.pricing.compute.deadline import Deadline
from pathprice.pricing.methods.analytic.american_refinement import SHARED_NODES, work_on
from pathprice.pricing.methods.analytic.european import black
from pathprice.pricing.payoff.contracts import Payoff
from pathprice.pricing.pipeline.plain import AMERICAN, EUROPEAN, Plain, as_plain, price_plain
from pathprice.pricing.requests.books import BatchRequest
from pathprice.pricing.requests.request import PriceRequest
from pathprice.pricing.requests.validation import validate
from pathprice.pricing.schema.methods import Analytic, Fourier
from pathprice.pricing.schema.result import Device, Failure, PriceResult, Timing
from pathprice.service.devices.hardware import Hardware
from pathprice.service.devices.router import CPU_ONLY
from pathprice.service.operations.results import CLOSED_FORM, failure, not_reached
from pathprice.service.scheduling.call import Call

# The most items of one batch key in one call. In NumPy, an American's arrays must fit the cache.
LARGEST_SHEETS: dict[Hashable, int] = {EUROPEAN: 512, AMERICAN: 128}
LARGEST_CHAIN, SMALLEST_SHEET = 256, 2
LOOK_EVERY = 256  # plain items, between two looks at the clock

Sifted = Iterator[tuple[int, PriceResult | Failure | PriceRequest]]
Sheet = dict[int, tuple[Plain, str | None]]
_RESULTS = TypeAdapter(PriceResult).validator


def price_one(request: PriceRequest, call: Call) -> PriceResult | None:
    """Prices a plain European, or gives None if it is not plain or misses its tolerance."""
    if not (found := as_plain(request)) or found[0] != EUROPEAN:
        return None
    sign, spot, strike, carry, variance, rate, tolerance = plain = found[1]
    price = black(Payoff(sign, strike, sign, -sign * strike), spot, carry, variance, rate)
    if price.error > tolerance:
        return None
    return _result(
        plain,
        request.id,
        price.value,
        price.error,
        _settings(EUROPEAN, 0),
        CLOSED_FORM,
        call.timing(),
    )


def sift(batch: BatchRequest, call: Call, whole: Deadline, hardware: Hardware) -> Sifted:
    """Gives each item with its place: refused, priced if it is plain, or else validated."""
    sheets: dict[Hashable, Sheet] = defaultdict(dict)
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
        batch_key, plain = found
        (sheet := sheets[batch_key])[index] = plain, request.id
        if look := len(sheet) == LARGEST_SHEETS.get(batch_key, LARGEST_CHAIN):
            yield from _priced(batch_key, sheets.pop(batch_key), batch, call, whole, hardware)
    for batch_key, sheet in sheets.items():
        yield from _priced(batch_key, sheet, batch, call, whole, hardware)


def _look(call: Call, whole: Deadline) -> None:
    call.pace(whole)
    if whole.remaining() < 0:
        raise not_reached()


def _priced(
    batch_key: Hashable,
    sheet: Sheet,
    batch: BatchRequest,
    call: Call,
    whole: Deadline,
    hardware: Hardware,
) -> Sifted:
    """Prices the items of one batch key as arrays.

    Any that this does not settle goes the full way, which also explains its fault.
    """

    def again(index: int) -> PriceRequest:
        return validate(batch.filled(batch.requests[index]))

    call.pace(whole)
    backend = hardware.cpu_for(work_on(SHARED_NODES)) if batch_key == AMERICAN else hardware.numpy
    since, prices = time.perf_counter(), None
    if batch_key == EUROPEAN or (len(sheet) >= SMALLEST_SHEET and whole.remaining() > 0):
        numbers = np.fromiter(chain.from_iterable([row for row, _ in sheet.values()]), float)
        with np.errstate(over="ignore", invalid="ignore"):
            columns = numbers.reshape(len(sheet), -1).T
            prices = price_plain(batch_key, columns, again(next(iter(sheet))), backend)
    timing = call.timing(since, call.waited)
    found = zip(*(column.tolist() for column in prices), strict=True) if prices else repeat(None)
    style = batch_key if isinstance(batch_key, str) else "chain"
    device = (
        CLOSED_FORM
        if batch_key == EUROPEAN
        else Device(type="cpu", name=backend.name, reason=CPU_ONLY)
    )
    with _collector_paused():
        results = {
            index: _result(plain, name, row[0], row[1], _settings(style, row[2]), device, timing)
            for (index, (plain, name)), row in zip(sheet.items(), found, strict=False)
            if row and row[1] < math.inf
        }
    yield from results.items()
    for index in sorted(sheet.keys() - results.keys()):
        late = whole.remaining() < 0
        yield index, failure(batch.requests[index], not_reached()) if late else again(index)


@contextmanager
def _collector_paused() -> Iterator[None]:
    """Holds off the garbage collector for a few milliseconds, while many lasting objects are made.

    It would search them again and again for cycles, which takes as long as making them.
    """
    was_enabled = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_enabled:
            gc.enable()


@cache
def _settings(style: str, nodes: int) -> Analytic | Fourier:
    return Fourier(nodes=nodes) if style == "chain" else Analytic(nodes=nodes or None)


def _result(
    plain: Plain,
    name: str | None,
    price: float,
    error: float,
    method: Analytic | Fourier,
    device: Device,
    timing: Timing,
) -> PriceResult:
    gain, refined = plain.sign * (plain.spot - plain.strike), method.nodes
    intrinsic, kind = gain if gain > 0 else 0.0, "discretization" if refined else "rounding"
    tolerance = plain.tolerance
    result: PriceResult = _RESULTS.validate_python(
        {
            "id": name,
            "price": price + 0.0,
            "error": {
                "estimate": error,
                "kind": kind,
                "tolerance": tolerance,
                "tolerance_met": True,
            },
            "method": method,
            "device": device,
            "timing": timing,
            "intrinsic_value": intrinsic,
            "time_value": price - intrinsic,
        }
    )
    return result
