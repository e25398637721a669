"""A downloaded chain becomes a request for a surface. The rows are invented."""

from datetime import UTC, date, datetime

import pytest

from pathprice import RequestError
from pathprice.pricing.requests.books import BookOptions
from pathprice.service.books.quotes import Chain

CBOE = """
Some Index,Last: 5000.5,Change: 1
"Date: January 6, 2027 at 4:15 PM EST",Bid: 4990,Ask: 5010
Expiration Date,Calls,Last Sale,Net,Bid,Ask,IV,Strike,Puts,Last Sale,Net,Bid,Ask,IV
Fri Jan 15 2027,SPX270115C05000000,51,0,50.1,50.9,0.15,5000.00,SPX270115P05000000,45,0,44.2,45,0
Fri Jan 15 2027,SPXW270115C05000000,53,0,52.1,52.9,0.15,5000.00,SPXW270115P05000000,47,0,46.2,47,0
"""
DERIBIT = """\
instrument_name,timestamp,underlying_price,index_price,interest_rate,mark_iv,mark_price,\
best_bid_price,best_ask_price
BTC-26MAR27-90000-P,1799000000000,101000,100000,0,50,0.06,0.05,0.07
"""
PLAIN = "type,strike,expiry,bid,ask,spot\ncall,100,0.5,5.1,5.3,100\nput,100,0.5,4.1,4.3,100\n"


def read(text, name="", **options):
    return Chain(text.encode(), BookOptions(**options), name)


def test_monthlies_and_weeklies_of_one_date_expire_at_the_open_and_the_close():
    request = read(CBOE).request
    assert (request["market"]["spot"], request["exercise"]) == (5000.5, "european")
    assert [(q["expiry"].hour, q["right"], q["bid"]) for q in request["quotes"]] == [
        (9, "call", 50.1),
        (9, "put", 44.2),
        (16, "call", 52.1),
        (16, "put", 46.2),
    ]


def test_a_stocks_options_are_american():
    assert (
        read(CBOE.replace("SPXW", "ACME").replace("SPX", "ACME")).request["exercise"] == "american"
    )


def test_premiums_in_coin_become_money():
    request = read(DERIBIT).request
    (quote,) = request["quotes"]
    assert (quote["bid"], quote["ask"]) == pytest.approx((5000, 7000))
    assert request["market"] == {
        "spot": 100_000,
        "valuation_date": datetime.fromtimestamp(1_799_000_000, UTC),
        "dividend_yield": 0.0,
    }


def test_a_name_gives_the_expiry_and_options_give_the_rest():
    text = (
        "CALLS,,PUTS\nCHNG IN OI,IV,LTP,BID QTY,BID,ASK,STRIKE,BID QTY,BID,ASK,LTP,IV,CHNG IN OI\n"
    )
    text += '1,-,9,5,"1,210.5","1,212",900,5,-,0.5,1,-,2\n'
    request = read(text, "option-chain-ED-X-26-Jan-2027.csv", set="spot=2100").request
    assert request["quotes"] == [
        {"expiry": date(2027, 1, 26), "strike": 900, "right": "call", "bid": 1210.5, "ask": 1212},
        {"expiry": date(2027, 1, 26), "strike": 900, "right": "put", "ask": 0.5},
    ]


def test_prices_volatilities_and_named_columns():
    priced = read("right,strike,expiry,Mid,Last,spot\ncall,100,0.5,5.2,9,100\n")
    assert priced.request["quotes"][0]["price"] == 5.2
    assert (
        read("strike,expiry,IV,spot\n100,6M,21%,100\n").request["quotes"][0]["implied_vol"] == 0.21
    )
    named = read(PLAIN.replace("bid,ask", "B1,A1"), column="B1=bid\nA1=ask")
    assert named.request == read(PLAIN).request


def test_a_bad_cell_is_named_and_spares_the_rest():
    chain = read(PLAIN.replace("5.1", "five"))
    assert chain.problems == ['D2 (bid) "five": is not a number']
    assert len(chain.request["quotes"]) == 1


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (PLAIN.replace("bid,ask", "x,y"), "no bid and ask"),
        (PLAIN.replace(",spot", ",note"), "set spot="),
        (PLAIN.replace("4.3,100", "4.3,250"), "one asset"),
        (CBOE.replace("SPXW", "ACME"), "2 european and 2 american"),
    ],
)
def test_what_would_be_a_guess_is_refused(text, said):
    with pytest.raises(RequestError, match=said):
        read(text)
