"""A column that changes the trade is read, or is warned of."""

import io
import json
from datetime import UTC, date, datetime, timedelta, timezone

import openpyxl
import pytest

import pathprice
from tests.helpers import serving
from tests.service.books.test_books import CALL, one, read, report, saved

EST = timezone(timedelta(hours=-5))


def without(*names, **cells):
    row = {name: text for name, text in CALL.items() if name not in names} | cells
    return read(saved([row, row.values()])).trades[0]


def flat(trade):
    assert (trade.problems, trade.warnings) == ([], [])
    parts = (trade.request[part] for part in ("model", "market", "instrument"))
    return {name: value for part in parts for name, value in part.items()} | {"units": trade.units}


@pytest.mark.parametrize(
    ("dropped", "cells", "read_as"),
    [
        ("", {"Action": "Sell to Open"}, {"units": -1}),
        ("", {"Flag 2": "SLD"}, {"units": -1}),
        ("", {"구분": "매도"}, {"units": -1}),
        ("", {"Direction": "-1"}, {"units": -1}),
        ("", {"Position": "Short"}, {"units": -1}),
        ("", {"L/S": "S", "quantity": "-3"}, {"units": -3}),
        ("", {"Kind of right": "American"}, {"exercise": "american"}),
        ("", {"Option Type": "American"}, {"exercise": "american", "right": "call"}),
        ("right", {"Side": "P"}, {"right": "put", "units": 1}),
        ("right", {"Structure": "Short American Put"}, {"exercise": "american", "units": -1}),
        ("", {"Feature": "Up & In", "Barrier": "130%"}, {"knock": "in", "upper": 130}),
        ("", {"Barrier Type": "DO", "lower": "80", "Barrier Style": "European"}, {"monitoring": 1}),
        ("", {"Div": "2%"}, {"dividend_yield": 0.02}),
        ("", {"Div Yield (bp)": "150"}, {"dividend_yield": 0.015}),
        ("rate", {"rate_bps": "350"}, {"rate": 0.035}),
        ("rate", {"Rate (% p.a.)": "0.25"}, {"rate": 0.0025}),
        ("volatility", {"Vol (decimal)": "2.5"}, {"volatility": 2.5}),
        ("expiry", {"Days to Expiry": "73"}, {"expiry": 0.2}),
        ("expiry", {"DTE": "90", "day_count": "ACT/360"}, {"expiry": 0.25}),
        ("expiry", {"Tenor (M)": "18"}, {"expiry": 1.5}),
        ("expiry", {"TenorMonths": "3"}, {"expiry": 0.25}),
        ("", {"expiry": "73d"}, {"expiry": 0.2}),
        ("strike", {"Strike (% of spot)": "95", "spot": "200"}, {"strike": 190}),
        ("strike", {"% Strike": "95", "Initial Level": "80"}, {"strike": 76}),
        ("right strike expiry", {"Ticker": "SPXW  270319P04900500"}, {"strike": 4900.5}),
        ("right strike expiry", {"id": ".SPX270319P4900"}, {"expiry": date(2027, 3, 19)}),
        ("right strike expiry", {"Security": "SPX US 03/19/27 P4900 Index"}, {"right": "put"}),
        (
            "",
            {"expiry": "3/19/2027 4:00 PM EST"},
            {"expiry": datetime(2027, 3, 19, 16, tzinfo=EST)},
        ),
        ("", {"expiry": "2027. 3. 19. 오후 3:20"}, {"expiry": datetime(2027, 3, 19, 15, 20)}),
        ("", {"expiry": "46465.5"}, {"expiry": datetime(2027, 3, 19, 12)}),
        ("", {"expiry": "1805443200"}, {"expiry": datetime(2027, 3, 19, 8, tzinfo=UTC)}),
    ],
)
def test_what_a_column_gives(dropped, cells, read_as):
    listed = {"multiplier": "1"} if "strike expiry" in dropped else {}
    found = flat(without(*dropped.split(), **cells, **listed))
    assert {name: found[name] for name in read_as} == read_as


def test_letters_are_read_when_they_show_both_sides():
    trades = read(saved([[*CALL, "XY"], *([*CALL.values(), side] for side in "BS")])).trades
    assert [trade.units for trade in trades] == [1, -1]


@pytest.mark.parametrize(
    "cells",
    [
        {"XY": "S"},
        {"Borrow": "2%"},
        {"Repo Rate": "0.01"},
        {"Participation": "1.5"},
        {"Is American": "TRUE"},
        {"Averaging": "monthly"},
        {"Unheard of": "12"},
        {"Description": "short call on XYZ"},
        {"Barrier Watch": "American"},
        {"Spot Px": "101"},
        {"Symbol": "XYZ271221P00100000"},
        {"expiry": "30"},
        {"strike": "1.05"},
    ],
    ids=str,
)
def test_what_may_matter_is_warned_of(cells):
    trade = one(**cells)
    assert trade.request
    assert any(text in trade.warnings[0] for text in cells.values())


def test_a_warning_is_only_in_the_rows_that_it_touches():
    rows = [[*CALL, "Borrow"], *([*CALL.values(), cost] for cost in ("2%", "", "0"))]
    assert [bool(row["warnings"]) for row in report(saved(rows)).figures.lines()] == [
        True,
        False,
        False,
    ]


def test_a_heading_that_names_a_side_is_warned_of():
    _, trade = read(saved([CALL, ["Short positions"], CALL.values()])).trades
    assert "Short positions" in trade.warnings[0]


@pytest.mark.parametrize(
    "cells",
    [
        {"Desk": "Barrier"},
        {"Comment": "sell if it hits 110"},
        {"Region": "American"},
        {"Trade Date": "2026-01-05"},
        {"Unrealized P&L": "12.5"},
        {"Asset Class": "Equity"},
        {"Underlying": "005930"},
        {"Beta": "1.1"},
        {"Colour": "green"},
    ],
    ids=str,
)
def test_what_does_not_matter_stays_quiet(cells):
    assert flat(one(**cells)) == flat(one())


def test_options_map_a_column_and_give_a_value():
    text = "Cp,Lvl,Px,Vol,Rate\nC,100,101,20,9%\n"
    options = {"column": ["Lvl=strike", "C=spot", "vol=volatility (%)"]}
    found = flat(read(text, set="expiry=6M\nrate=4%", **options).trades[0])
    assert [found[name] for name in ("strike", "spot", "volatility", "expiry", "rate")] == [
        *(100, 101, 0.2, 0.5, 0.04)
    ]
    for wrong, said in (
        ({"column": "Nope=spot"}, "none of the titles"),
        ({"set": "spott=1"}, "did you mean `spot`"),
    ):
        with pytest.raises(pathprice.RequestError, match=said):
            read(saved([CALL, CALL.values()]), **wrong)


def test_calls_and_puts_named_in_their_titles():
    text = "Spot: 100,Rate:,5%\nPut IV,Strike,Expiry,Call IV\n30%,100,1,20%\n"
    found = [flat(trade) for trade in read(text).trades]
    assert [(f["right"], f["volatility"], f["spot"], f["rate"]) for f in found] == [
        ("call", 0.2, 100, 0.05),
        ("put", 0.3, 100, 0.05),
    ]


def test_a_subtotal_with_no_such_word_is_known_by_its_sum():
    rows = [["id", *CALL], *[["A", *CALL.values()]] * 2]
    blank = ["SPX", *[""] * 6]
    trades = read(saved([*rows, [*blank, "2", ""], [*blank, "7", ""]])).trades
    assert [bool(trade.request or trade.problems) for trade in trades] == [True, True, False, True]


def test_shares_have_a_delta_of_one():
    (figures,) = report("type,qty,spot,side\nStock,30,104,short\n").figures.lines()
    assert (figures["position_value"], figures["delta"]) == (-3120, 1)


def test_the_route_says_how_it_read_and_gives_typed_cells():
    row = CALL | {"B/S": "S", "Borrow": "0.02", "Traded": "2026-01-05", "계좌": "007"}
    del row["rate"]
    query = "greeks=none&format=xlsx&decimal=point&set=rate=5%25&column=Traded=ignore"
    with serving() as post:
        reply = post.client.post(f"/v1/book?{query}", content=saved([row, row.values()], str, "\t"))
    columns = {entry.get("title"): entry for entry in json.loads(reply.headers["x-columns"])}
    assert columns["B/S"] == {"column": "H", "title": "B/S", "read_as": "side", "by": "its name"}
    assert ("warning" in columns["Borrow"], "warning" in columns["계좌"]) == (True, False)
    assert columns[None] == {"value": "5%", "read_as": "rate", "by": "an option"}
    _, cells = openpyxl.load_workbook(io.BytesIO(reply.content)).worksheets[0].values
    assert cells[:11] == (
        *("call", 100, 1, 100, 0.2, 1, datetime(2026, 12, 21)),
        *("S", 0.02, datetime(2026, 1, 5), "007"),
    )
