"""Rows that name a term sheet of the library."""

import pytest

import pathprice
from tests.service.books.test_books import read

HEADER = "type,sheet,expiry,terms,dates,spot,rate,volatility"
TERMS, DATES = "coupon=2%; coupon_level=0.75; knock_in=0.6; trigger=1|0.95", "observations=2"


def book(terms=TERMS, dates=DATES, sheet="phoenix"):
    return read(f"{HEADER}\nterm_sheet,{sheet},1,{terms},{dates},100,0.04,0.25\n")


def test_a_row_is_the_request_that_it_spells():
    (trade,) = book().trades
    terms = {"coupon": 0.02, "coupon_level": 0.75, "knock_in": 0.6, "trigger": [1, 0.95]}
    sheet = {"sheet": "phoenix", "expiry": 1, "terms": terms, "dates": {"observations": 2}}
    assert not trade.problems
    assert trade.request["instrument"] == {"type": "term_sheet", **sheet}


@pytest.mark.parametrize(
    ("terms", "said"), [("coupon", "name=value"), (f"{TERMS}; coupon=3%", "one name twice")]
)
def test_a_cell_that_cannot_be_read_fails_its_row(terms, said):
    assert said in str(book(terms).trades[0].problems)


@pytest.mark.parametrize(
    ("row", "said"),
    [
        ({"terms": TERMS.replace("knock_in", "knockin")}, "did you mean `knock_in`"),
        ({"terms": TERMS.replace("0.75", "75")}, "75% is 0.75"),
    ],
)
def test_a_mistaken_term_is_refused_by_name(row, said):
    with pytest.raises(pathprice.RequestError, match=said):
        pathprice.price(book(**row).trades[0].request)


def test_an_unknown_sheet_fails_its_row():
    assert "should be one of accumulator" in str(book(sheet="fenix").trades[0].problems)
