"""Tables and books by column give what their rows would alone."""

import csv
import io
import random
from datetime import date

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest

import pathprice
from pathprice import local
from pathprice.service.books import typed
from pathprice.service.books.bulk import bulk_of
from pathprice.service.books.valuation import Valuation, by_rows
from pathprice.service.operations.pricer import Pricer
from pathprice.service.scheduling.call import Call
from pathprice.service.settings import Settings
from tests.helpers import AMERICAN, request_for, serving
from tests.service.books.test_books import read

MARKET = {"spot": 100.0, "rate": 0.05, "dividend_yield": 0.02}
KINDS = {"dict": dict, "pandas": pd.DataFrame, "polars": pl.DataFrame, "arrow": pa.table}


def options(count=40):
    draw = np.random.default_rng(3)
    return {
        "right": draw.choice(["call", "put"], count),
        "strike": draw.uniform(70, 130, count),
        "expiry": draw.uniform(0.1, 2, count),
        "volatility": draw.uniform(0.1, 0.5, count),
    }


def listed(table, name):
    values = table[name].to_pylist() if isinstance(table, pa.Table) else list(table[name])
    return [None if value is None or value != value else value for value in values]


def alone(table, row, **terms):
    own = {name: table[name][row].item() for name in ("right", "strike", "expiry")}
    model = {"type": "black_scholes", "volatility": table["volatility"][row].item()}
    return {"instrument": {"type": "vanilla"} | own | terms, "market": MARKET, "model": model}


@pytest.mark.parametrize("kind", KINDS)
def test_a_table_comes_back_as_its_kind_and_a_bad_row_spares_the_rest(kind):
    table = options()
    table["strike"][0], table["volatility"][1], table["right"][2] = -5, np.nan, "cat"
    found = pathprice.price_table(given := KINDS[kind](table), greeks=["delta"], **MARKET)
    assert type(found) is type(given)
    problems, prices = listed(found, "problem"), listed(found, "price")
    assert [problem.split()[0].strip(":") for problem in problems[:3]] == [
        "strike",
        "volatility",
        "right",
    ]
    assert (prices[:3], problems[3:]) == ([None] * 3, [None] * 37)
    for row in range(3, 40):
        truth = pathprice.price(alone(table, row) | {"greeks": ["delta"]})
        assert abs(prices[row] - truth.price) <= listed(found, "error")[row] + truth.error.estimate
        assert listed(found, "delta")[row] == pytest.approx(truth.greeks["delta"].value, abs=1e-13)


@pytest.mark.parametrize(
    "terms",
    [
        {"exercise": "american"},
        {"type": "barrier", "knock": "out", "lower": 65.0, "monitoring": 12},
        {"type": "asian", "fixings": 4},
    ],
    ids=str,
)
def test_any_instrument_agrees_with_its_request(terms):
    found = pathprice.price_table(table := options(10), **MARKET, **terms)
    assert found["tolerance_met"].all()
    for row in range(10):
        truth = pathprice.price(alone(table, row, **terms))
        assert abs(found["price"][row] - truth.price) <= found["error"][row] + truth.error.estimate


@pytest.mark.parametrize("exercise", ["european", "american"])
def test_volatilities_come_back_from_their_prices(exercise):
    table = options(12) | {"strike": np.linspace(90, 105, 12)}
    prices = pathprice.price_table(table, **MARKET, exercise=exercise, tolerance=1e-7)["price"]
    prices[0], prices[1] = 1e3, np.nan
    quoted = {name: table[name] for name in ("right", "strike", "expiry")} | {"price": prices}
    found = pathprice.implied_volatility_table(quoted, **MARKET, exercise=exercise)
    assert ("bound" in found["problem"][0], found["problem"][1]) == (
        True,
        "price: is missing; fill it in",
    )
    slack = 1e-13 if exercise == "european" else 1e-7
    assert (abs(found["volatility"] - table["volatility"])[2:] <= found["error"][2:] + slack).all()


def test_dates_an_index_and_lists():
    days = pd.to_datetime(["2027-12-21"] * 5 + [None])
    frame = pd.DataFrame({"expiry": days, "strike": 100}, index=list("abcdef"))
    shared = {
        "right": "call",
        "rate": 0.05,
        "volatility": 0.2,
        "valuation_date": date(2026, 12, 21),
    }
    found = pathprice.price_table(frame, spot=100, **shared)
    assert found.price["e"] == pytest.approx(10.450583572185565)
    assert "expiry" in found.problem["f"]
    basket = {"type": "basket", "combine": "sum", "correlation": 0.5, "expiry": 1}
    found = pathprice.price_table(
        {"spot": [[50, 50]], "strike": [100]}, ["delta"], **basket | shared
    )
    assert len(found["delta"][0]) == 2


def test_a_client_splits_a_table_and_gives_the_same():
    table = pl.DataFrame(options()).with_columns(pl.col("strike").shift(1))
    with serving(max_batch=16, max_table=40) as post:
        client = pathprice.Client("http://testserver", transport=post.client._transport)
        found, here = (own.price_table(table, ["vega"], **MARKET) for own in (client, pathprice))
        assert found.schema == here.schema
        assert listed(found, "vega") == pytest.approx(listed(here, "vega"))
        quoted = table.drop("volatility").with_columns(found["price"])
        back = client.implied_volatility_table(quoted, **MARKET)
        assert listed(back, "volatility")[1:] == pytest.approx(listed(table, "volatility")[1:])
        with pytest.raises(pathprice.RequestError, match="limit is 40"):
            client.price_table(options(41), **MARKET)


@pytest.mark.parametrize(
    ("table", "keywords", "said"),
    [
        ({"strike": [1, 2], "expiry": [1]}, {}, "one length"),
        ({"strike": 100}, {}, "as a keyword"),
        ([{"strike": 100}], {}, "dict of arrays"),
        ({"strike": [100]}, {"spot": np.ones(500)}, "in the table"),
        ({"strike": [100]}, {"sopt": 1}, "did you mean `spot`"),
        ({"strike": np.broadcast_to(1.0, 20_000_001)}, {}, "limit is 20,000,000"),
    ],
)
def test_a_wrong_table_is_refused(table, keywords, said):
    with pytest.raises(pathprice.RequestError, match=said):
        pathprice.price_table(table, **keywords)


def test_an_empty_table_has_its_columns():
    assert len(pathprice.price_table(pl.DataFrame(options(0)), ["delta"])["delta"]) == 0


@pytest.mark.parametrize("kind", ["parquet", "arrow"])
def test_the_route_takes_and_gives_parquet_and_arrow(server, kind):
    table, file = pa.table(options() | {"spot": [100] * 40, "rate": [0.05] * 40}), io.BytesIO()
    if kind == "parquet":
        pq.write_table(table, file)
    else:
        with pa.ipc.new_stream(file, table.schema) as writer:
            writer.write_table(table)
    reply = server.client.post("/v1/book", content=file.getvalue())
    found = (
        pq.read_table(io.BytesIO(reply.content))
        if kind == "parquet"
        else pa.ipc.open_file(reply.content).read_all()
    )
    assert found["strike"] == table["strike"]
    assert listed(found, "price") == listed(pathprice.price_table(table), "price")
    assert server.client.post("/v1/book", content=file.getvalue()[:-40] + b"x").status_code == 422


CELLS = {
    "right": ["call", "call", "P", "put"],
    "side": ["buy", "buy", "sell"],
    "qty": ["3", "7", "-2", "0", "1.5"],
    "strike": ["95", "104.5", "90%", "110%", "2"],
    "expiry": ["0.5", "1.25", "2", "12"],
    "Days to expiry": ["30", "91.5", "400"],
    "spot": ["100", "101.25", "98"],
    "rate": ["0.05", "4%", "-0.01", "0"],
    "Rate (bp)": ["500", "25", "3%"],
    "q": ["0", "0.02", "1%"],
    "IV": ["0.2", "35%", "0.00001", "0.500005"],
    "Vol (%)": ["20", "35.5", "0.5", "20%"],
    "exercise": ["european", "american"],
    "day_count": ["ACT/365F", "ACT/360"],
    "Borrow": ["0", "5"],
}


@pytest.mark.parametrize("seed", range(8))
def test_an_untidy_book_by_column_is_the_same_as_by_row(seed):
    draw = random.Random(seed)
    pairs = [("expiry", "Days to expiry"), ("rate", "Rate (bp)"), ("IV", "Vol (%)")]
    titles = ["right", "strike", "spot", *map(draw.choice, pairs)]
    titles += draw.sample(["side", "qty", "q", "exercise", "day_count", "Borrow"], 2)
    rows = [[draw.choice(CELLS[title]) for title in titles] for _ in range(400)]
    for row in draw.sample(rows, 25):
        row[draw.randrange(len(row))] = draw.choice(["", "-0.1", "n/a", "1e400", " 0.1 ", "=1"])
    rows.insert(300, ["Short positions"])
    csv.writer(text := io.StringIO()).writerows([titles, *rows])
    book = read(text.getvalue(), greeks="none")
    assert bulk_of(book).is_in.sum() > 10
    found = Valuation(book, local.pricer(), Call()).prices(pathprice.price_batch).lines()
    for own, truth in zip(
        found, by_rows(book, pathprice.price_batch(book.requests)).lines(), strict=True
    ):
        assert [own.get(n) for n in ("problem", "warnings")] == [
            truth.get(n) for n in ("problem", "warnings")
        ]
        for value, error in (("price", "error"), ("position_value", "position_error")):
            assert abs(own.get(value, 0) - truth.get(value, 0)) <= own.get(error, 0) + truth.get(
                error, 0
            )


def test_a_table_needs_memory_for_one_block_and_not_for_all_its_rows(monkeypatch):
    monkeypatch.setattr("pathprice.pricing.pipeline.columns.LARGEST_BLOCK", 2**10)
    pricer = Pricer(Settings(job_memory_mb=8))
    assert typed.prices(pricer, options(50_000), (), MARKET, Call()).is_done.all()


def test_rows_past_the_time_limit_say_so():
    asian = MARKET | {"type": "asian", "fixings": 4, "time_limit": 1e-9}
    figures = typed.prices(Pricer(Settings(max_batch=8)), options(), (), asian, Call())
    assert all("ran out" in problem for problem in figures.listed("problem"))


def test_americans_greeks_as_arrays_agree_with_finite_differences():
    """The first put is exercised today, and the second lies just outside that region."""
    names = ["delta", "gamma", "vega", "theta", "rho", "dividend_rho"]
    table = {"right": ["put", "put", "put", "call"], "strike": [150.0, 120.0, 100.0, 90.0]}
    market = {"spot": 100.0, "rate": 0.05, "dividend_yield": 0.03}
    out = pathprice.price_table(
        table, names, exercise="american", expiry=0.5, volatility=0.2, **market
    )
    assert [out[name][0] for name in names] == pytest.approx([-1, 0, 0, 0, 0, 0], abs=1e-8)
    for row in (1, 2, 3):
        terms = {name: column[row] for name, column in table.items()}
        request = request_for(
            AMERICAN | terms | {"expiry": 0.5},
            market=market,
            model={"volatility": 0.2},
            greeks=names,
        )
        single = pathprice.price(request).greeks
        truth = pathprice.price(
            request | {"method": "finite_difference", "greek_tolerance": 2e-3, "tolerance": 1e-3}
        ).greeks
        for name in names:
            value, error = out[name][row], out[f"{name}_error"][row]
            assert value == pytest.approx(single[name].value, abs=error / 100)
            assert abs(value - truth[name].value) <= error + truth[name].error
            assert error < 1e-4 * abs(value) or error < 1e-5
