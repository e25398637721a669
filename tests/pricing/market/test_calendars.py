"""Schedules by rule, against QuantLib's calendars."""

from datetime import date

import pytest
import QuantLib as ql  # noqa: N813

import pathprice
from pathprice.pricing.market.calendars import dates_of
from pathprice.pricing.schema.base import DateRule
from tests.helpers import BARRIER, price

THEIRS = {
    "korea": ql.SouthKorea(ql.SouthKorea.KRX),
    "new_york": ql.UnitedStates(ql.UnitedStates.NYSE),
    "london": ql.UnitedKingdom(ql.UnitedKingdom.Exchange),
    "tokyo": ql.Japan(),
    "hong_kong": ql.HongKong(),
    "target": ql.TARGET(),
}
TODAY = {"valuation_date": "2026-12-21"}


@pytest.mark.parametrize("name", THEIRS)
def test_a_years_business_days(name):
    ours = dates_of(DateRule(calendar=name), date(2017, 12, 31), date(2018, 12, 31), ())
    theirs = THEIRS[name].businessDayList(ql.Date(1, 1, 2018), ql.Date(31, 12, 2018))
    assert list(ours) == [day.to_date() for day in theirs]


@pytest.mark.parametrize(
    ("roll", "convention"),
    [
        ("following", ql.Following),
        ("modified_following", ql.ModifiedFollowing),
        ("preceding", ql.Preceding),
        ("unadjusted", ql.Unadjusted),
    ],
)
def test_rolls(roll, convention):
    rule, start = DateRule(calendar="target", every="1M", roll=roll), date(2026, 1, 31)
    ours = dates_of(rule, start, date(2027, 12, 31), ())
    months = [ql.Date.from_date(start) + ql.Period(k, ql.Months) for k in range(1, 24)]
    assert list(ours) == [ql.TARGET().adjust(day, convention).to_date() for day in months]


def test_a_rule_prices_as_its_dates_do_and_past_ones_are_dropped():
    rule = {"calendar": "new_york", "every": "3M", "start": "2026-06-19"}
    listed = ["2026-12-21", "2027-03-19", "2027-06-21"]
    ruled, plain = (
        price(BARRIER | {"expiry": "2027-06-21", "monitoring": m}, market=TODAY).price
        for m in (rule, listed)
    )
    assert ruled == plain


def test_a_missing_past_fixing_is_named():
    asian = {"type": "asian", "fixings": ["2026-11-20", "2026-12-18", "2027-06-18"]}
    with pytest.raises(pathprice.RequestError, match=r"past_fixings: has 1 prices, and 2"):
        price(asian | {"past_fixings": [99]}, market=TODAY)
    rest = {"type": "asian", "fixings": ["2027-06-18"], "past_fixings": [99, 101]}
    assert price(rest | asian, market=TODAY).price == price(rest, market=TODAY).price


def test_an_unknown_calendar_lists_the_known():
    with pytest.raises(pathprice.RequestError, match=r"monitoring\.calendar.*korea"):
        price(BARRIER | {"monitoring": {"calendar": "mars"}}, market=TODAY)
