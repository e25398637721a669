"""Files in the shapes of real exports, priced from the command line. Their rows are invented."""

import csv
import json
import shutil
from pathlib import Path

import pytest

from pathprice.cli import main

INPUTS = Path(__file__).with_name("inputs")
TODAY = ("--valuation-date", "2026-12-21")
NSE = ("--set", "spot=23,750", "--set", "rate=0.06")
NSE_PRICES = [164.202615, 79.291776, 107.651576, 122.299573]
# Each file with its options, and the values of its positions.
RIGHT = {
    "sell-flag-bs.csv": ((), [-55.7353]),
    "option-style.csv": ((), [6.0904]),
    "div-yld.csv": ((), [6.7309]),
    "note-initial-fixing.csv": ((), [87.4758]),
    "deribit-hours-to-expiry.csv": ((), [345.25444, 281.89988]),
    "valuation-date-flag.csv": (TODAY, [3.1067677]),
    "korean-headers.csv": ((), [158.581, -5 * 8.8335]),
    "subtotals.csv": ((), [104.506, 52.253]),
    "barrier-type.csv": ((), [1.6210, 3.3329]),
    "percent-strike.csv": ((), [401.0676, 115.5048]),
    "trades-and-market.xlsx": ((), [104.506, -5 * 5.5735]),
    "tastytrade-positions.csv": ((*TODAY, "--set", "multiplier=100"), [-621.3535, 560.731, 10400]),
    "ibkr-flex-positions.csv": (TODAY, [-621.35355, 554.56980]),
    "cboe-quote-table.csv": (
        ("--set", "rate=0.04"),
        [266.257573, 120.812178, 141.179922, 192.959048],
    ),
    "nse-option-chain.csv": ((*NSE, "--set", "expiry=4D"), NSE_PRICES),
    "semicolon.csv": ((), [60690.5, -200 * 3.5693]),
}


@pytest.fixture
def book(capsys):
    def book(file, *options):
        status = main(["book", str(INPUTS / file), "--greeks", "none", *options])
        out, book.said = capsys.readouterr()
        return status, out if "--format" in options else json.loads(out)

    return book


def values(lines):
    return [line["position_value"] for line in lines if "price" in line]


@pytest.mark.parametrize("file", RIGHT)
def test_it_prices_as_saved(book, file):
    options, right = RIGHT[file]
    status, lines = book(file, *options)
    assert (status, values(lines)) == (0, pytest.approx(right, rel=2e-5))
    assert "NOT READ" not in book.said


def test_yahoos_stand_in_is_no_volatility(book):
    status, lines = book("yfinance-chain.csv")
    assert (status, values(lines)) == (1, pytest.approx([23.583219, 8.606514, 126.493987]))
    assert "no usable volatility" in lines[3]["problem"]
    assert "priced as a European" in lines[1]["warnings"]


def test_cboes_volatilities_are_fractions_and_its_zero_is_none(book, tmp_path):
    text = (INPUTS / "cboe-quote-table.csv").read_text()
    (file := tmp_path / "c.csv").write_text(text.replace(",0.168,", ",0,").replace(".169", "3.5"))
    _, lines = book(file, "--set", "rate=4%")
    assert values(lines)[:2] == pytest.approx([266.257573, 120.812178])
    assert lines[2]["problem"].startswith('H6 (IV) "0": is no usable volatility')
    assert "350%" in lines[3]["warnings"]


def test_nses_expiry_is_in_the_files_name(book, tmp_path):
    file = shutil.copy(INPUTS / "nse-option-chain.csv", tmp_path / "option-chain-X-25-Dec-2026.csv")
    assert values(book(file, *NSE, *TODAY)[1]) == pytest.approx(NSE_PRICES)


def test_deribits_replies_have_epoch_times_and_a_forward(book, tmp_path):
    (file := tmp_path / "d.csv").write_text(
        ",instrument_name,underlying_price,index_price,timestamp,mark_iv,bid_iv,interest_rate\n"
        "0,BTC-22DEC26-60000-C,60000.0,59000.0,1797894000000,45.0,41.0,0.0\n"
    )
    (line,) = book(file)[1]
    assert (line["price"], line["warnings"]) == (pytest.approx(345.25444), "")


@pytest.mark.parametrize(
    ("file", "option", "last"),
    [
        ("expiry-in-days.csv", "expiry=expiry (days)", 1.153),
        ("yield-in-points.csv", "dividend_yield=dividend_yield (%)", 9.667),
    ],
)
def test_one_cell_puts_its_whole_column_in_doubt(book, file, option, last):
    status, lines = book(file)
    assert (status, values(lines)) == (1, [])
    assert all(f'column "{option}"' in line["problem"] for line in lines)
    status, lines = book(file, "--column", option)
    assert (status, values(lines)[-1]) == (0, pytest.approx(last, abs=1e-3))


def test_the_output_in_the_inputs_own_separators(book):
    _, text = book("semicolon.csv", "--format", "csv", "--separators", "input")
    first, _ = csv.DictReader(text.splitlines(), delimiter=";")
    assert (first["Strike"], first["price"][:6]) == ("1.250,50", "60,690")
