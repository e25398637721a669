"""Times and valuation dates with a clock time and a zone."""

import pytest

import pathprice
from tests.helpers import BARRIER, price

VANILLA = {"type": "vanilla"}
HOUR = 1 / (24 * 365)


def dated(terms, now, **market):
    return price(terms, market={"valuation_date": now, **market}).price


@pytest.mark.parametrize(
    ("now", "expiry", "hours"),
    [
        ("2026-12-21T23:00", "2026-12-22 08:00:00", 9),
        ("2026-12-21T23:00", "2026-12-22T00:00", 1),
        ("2026-12-21T09:30-05:00", "2026-12-22T08:00Z", 17.5),
        ("2026-12-22T01:00+09:00", "2026-12-21T16:00-05:00", 5),
        # New York's clocks go forward on 14 March 2027.
        ("2027-03-13T16:00[America/New_York]", "2027-03-14 16:00 America/New_York", 23),
        ("2026-12-21", "2026-12-21T15:30+05:30", 15.5),
        ("2026-12-21T16:15-05:00", "2026-12-23", 48),
    ],
)
def test_the_time_to_expiry(now, expiry, hours):
    truth = price(VANILLA | {"expiry": hours * HOUR}).price
    assert dated(VANILLA | {"expiry": expiry}, now) == pytest.approx(truth, rel=1e-12)


def test_hours_count_under_30_360():
    found = dated(VANILLA | {"expiry": "2027-03-01T18:00"}, "2027-02-01T06:00", day_count="30/360")
    assert found == pytest.approx(price(VANILLA | {"expiry": 30.5 / 360}).price, rel=1e-12)


@pytest.mark.parametrize(
    ("now", "expiry", "said"),
    [
        ("2026-12-21T12:00", "2026-12-22T08:00Z", "a zone each"),
        ("2026-12-21T12:00", "2026-12-21T08:00", "before the valuation_date"),
        ("2026-12-21T12:00", "2026-12-22T25:00", "ISO date"),
        ("2026-12-21T12:00", "2026-12-22T08:00[Mars/Olympus]", "ISO date"),
    ],
)
def test_what_is_refused(now, expiry, said):
    with pytest.raises(pathprice.RequestError, match=f"instrument.expiry: .*{said}"):
        dated(VANILLA | {"expiry": expiry}, now)


def test_a_rule_keeps_its_clock_time_and_has_todays_close_to_come():
    close = "2026-12-23T16:00-05:00"
    terms = BARRIER | {"lower": 99, "expiry": close, "monitoring": {"end": close}}
    listed = terms | {"expiry": 53 * HOUR, "monitoring": [h * HOUR for h in (5, 29, 53)]}
    assert dated(terms, "2026-12-21T16:00Z") == pytest.approx(price(listed).price, rel=1e-9)


def test_a_plain_date_on_the_day_of_expiry_is_the_expiry():
    terms = {"type": "asian", "expiry": "2026-12-23T09:00", "fixings": ["2026-12-22", "2026-12-23"]}
    listed = terms | {"expiry": 46 * HOUR, "fixings": [24 * HOUR, 46 * HOUR]}
    assert dated(terms, "2026-12-21T11:00") == pytest.approx(price(listed).price, rel=1e-9)
    paid = [{"time": "2026-12-23", "amount": 5}]
    put = dated(VANILLA | {"expiry": terms["expiry"]}, "2026-12-21T11:00", dividends=paid)
    assert put == pytest.approx(5, abs=0.02)


def test_an_implied_volatility_on_the_day_of_expiry():
    put = {"type": "vanilla", "right": "put", "strike": 25000, "expiry": "2025-09-16"}
    market = {"spot": 25239, "rate": 0.06, "valuation_date": "2025-09-16"}
    with pytest.raises(pathprice.RequestError, match=r"instrument\.expiry: leaves no time"):
        pathprice.implied_volatility({"instrument": put, "market": market, "price": 0.05})
    put["expiry"], market["valuation_date"] = "2025-09-16T15:30+05:30", "2025-09-16T11:00+05:30"
    found = pathprice.implied_volatility({"instrument": put, "market": market, "price": 0.05})
    assert found.volatility == pytest.approx(0.14670, abs=5e-6)
