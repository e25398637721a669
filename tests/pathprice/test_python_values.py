"""The values of NumPy, pandas and `decimal` mean the same in this process and through `Client`."""

from datetime import date, datetime
from decimal import Decimal
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest

import pathprice
from tests.helpers import BARRIER, HESTON, SURFACE, note_request, request_for

DAYS = ["2027-03-19", "2027-06-18", "2027-09-17"]
NAMES = ["SPX", "SX5E"]
NEW_YORK = ZoneInfo("America/New_York")
OBSERVATIONS = note_request()["instrument"]["observations"]


def dated(terms, today="2026-12-21", **market):
    return request_for({"type": "vanilla", **terms}, market={"valuation_date": today, **market})


def watched(times):
    return dated(BARRIER | {"expiry": DAYS[-1], "monitoring": times})


def basket(spot, correlation):
    terms = {"type": "basket", "combine": "max"}
    model = {"volatility": [0.2, 0.4], "correlation": correlation}
    return request_for(terms, market={"spot": spot}, model=model)


def smile(table):
    return request_for(BARRIER, model=SURFACE | {"type": "local_vol", "implied_vols": table})


CURVE = {"times": DAYS, "zero_rates": [0.03, 0.04, 0.05]}
MATRIX = [[1, 0.3], [0.3, 1]]
PAIRS = {
    "date": (dated({"expiry": date(2027, 3, 19)}), dated({"expiry": DAYS[0]})),
    "datetime across a change of clocks": (
        dated(
            {"expiry": datetime(2027, 3, 19, 16, tzinfo=NEW_YORK)},
            datetime(2027, 3, 12, 16, tzinfo=NEW_YORK),
        ),
        dated({"expiry": 167 / 24 / 365}),
    ),
    "datetime64": (
        dated({"expiry": np.datetime64(DAYS[0], "ns")}, np.datetime64("2026-12-21")),
        dated({"expiry": DAYS[0]}),
    ),
    "Timestamp": (
        dated({"expiry": pd.Timestamp("2026-12-22 08:00Z")}, pd.Timestamp("2026-12-21 23:00Z")),
        dated({"expiry": 9 / 24 / 365}),
    ),
    "DatetimeIndex": (watched(pd.DatetimeIndex(DAYS)), watched(DAYS)),
    "Series of dates": (watched(pd.Series(pd.to_datetime(DAYS))), watched(DAYS)),
    "array of dates": (watched(np.array(DAYS, "datetime64[ns]")), watched(DAYS)),
    "Decimal": (
        dated(BARRIER | {"strike": Decimal("100.5"), "monitoring": Decimal(4)}, rate=Decimal(".05"))
        | {"time_limit": Decimal(20)},
        dated(BARRIER | {"strike": 100.5, "monitoring": 4}),
    ),
    "Series and matrix by name": (
        basket(pd.Series([90, 110], NAMES), pd.DataFrame(MATRIX, NAMES, NAMES)),
        basket([90, 110], 0.3),
    ),
    "table as a curve": (dated({}, rate=pd.DataFrame(CURVE)), dated({}, rate=CURVE)),
    "table as a surface": (
        smile(pd.DataFrame(SURFACE["implied_vols"], SURFACE["times"], SURFACE["strikes"]))
        | {"tolerance": 1e-2},
        smile(SURFACE["implied_vols"]) | {"tolerance": 1e-2},
    ),
    "table as rows": (
        note_request(note={"observations": pd.DataFrame(OBSERVATIONS)}),
        note_request(),
    ),
    "dividends by date": (
        dated({}, dividends=pd.Series([1.5], pd.to_datetime(DAYS[:1]))),
        dated({}, dividends=[{"time": DAYS[0], "amount": 1.5}]),
    ),
}


@pytest.fixture(params=["here", "on a service"])
def engine(request, server):
    with pathprice.Client(server.url, trust_env=False) as client:
        yield pathprice if request.param == "here" else client


@pytest.mark.parametrize("name", PAIRS)
def test_it_means_what_its_plain_form_does(engine, name):
    given, plain = PAIRS[name]
    truth = pytest.approx(pathprice.price(plain).price, rel=1e-12)
    assert engine.price(given).price == truth
    assert engine.price(pathprice.PriceRequest(**given)).price == truth
    assert engine.price_batch([given])[0].price == truth


def test_a_table_of_quotes(engine):
    quotes = [{"strike": 90, "implied_vol": 0.22}, {"strike": 110, "right": "call", "price": 6.0}]
    request = {"market": {"spot": Decimal(100), "rate": 0.05}, "expiry": 1}
    given = engine.density(request | {"quotes": pd.DataFrame(quotes)})
    assert given.density == pathprice.density(request | {"quotes": quotes}).density


@pytest.mark.parametrize(
    ("given", "said"),
    [
        (dated({"expiry": pd.NaT}), "instrument.expiry"),
        (dated({"expiry": np.datetime64("NaT", "ns")}), "instrument.expiry"),
        (dated({"strike": Decimal("NaN")}), "instrument.strike"),
        (basket(pd.Series([90, 110], NAMES[::-1]), pd.DataFrame(MATRIX, NAMES, NAMES)), "orders"),
    ],
)
def test_what_is_no_value_is_refused(engine, given, said):
    with pytest.raises(pathprice.RequestError, match=said):
        engine.price(given)


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"model": {"volatility": 18}}, "model.volatility is 18, which is 1800%"),
        ({"market": {"rate": 3.5}}, "if 3.5% was meant, give 0.035"),
        ({"market": {"dividend_yield": 1.8}}, "market.dividend_yield is 1.8"),
        ({"market": {"rate": {"times": [1], "zero_rates": [4]}}}, "market.rate.zero_rates is 4"),
        ({"model": HESTON | {"v0": 4}}, "model.v0 is 4"),
    ],
)
def test_what_looks_typed_in_percent_is_priced_with_a_warning(options, said):
    request = request_for({"type": "vanilla"}, **options)
    ladder = pathprice.scenarios({"trades": [request], "ladders": {}}).trades[0]
    for result in (pathprice.price(request), *pathprice.price_batch([request] * 3), ladder):
        assert [said in warning for warning in result.warnings] == [True]


def test_a_normal_volatility_is_no_percentage():
    request = request_for({"type": "vanilla"}, model={"type": "bachelier", "volatility": 18})
    assert pathprice.price(request).warnings == []
