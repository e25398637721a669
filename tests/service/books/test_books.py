"""Books as people save and type them."""

import csv
import io
import re
import zipfile
from datetime import date, datetime

import openpyxl
import pytest

import pathprice
from pathprice import local
from pathprice.pricing.requests.books import BookOptions
from pathprice.service.books.book import Book
from pathprice.service.books.report import Report
from pathprice.service.books.valuation import Valuation
from pathprice.service.scheduling.call import Call
from tests.helpers import request_for, serving
from tests.server import ROOT

EXAMPLE = (ROOT / "examples/book.csv").read_text()
ROWS = list(csv.reader(EXAMPLE.splitlines()))
CALL = {"right": "call", "strike": "100", "expiry": "1", "spot": "100", "rate": "0.05"}
CALL |= {"volatility": "0.2", "quantity": "1", "valuation_date": "2026-12-21"}
ISO = r"(\d{4})-(\d\d)-(\d\d)"


def read(data, **options):
    return Book(data.encode() if isinstance(data, str) else data, BookOptions(**options), 1000)


def meaning(book):
    return [(trade.request, trade.units, trade.problems) for trade in book.trades]


def saved(rows, change=str, delimiter=","):
    csv.writer(text := io.StringIO(), delimiter=delimiter).writerows(
        map(change, row) for row in rows
    )
    return text.getvalue()


def workbook(rows, edit=lambda sheet: None):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    edit(book.active)
    book.save(file := io.BytesIO())
    return file.getvalue()


def typed(text):
    if re.fullmatch(ISO, text):
        return datetime.fromisoformat(text)
    return float(text) if re.fullmatch(r"-?[\d.]+", text) else text or None


def one(*others, delimiter=",", options=None, **cells):
    rows = [CALL | cells, *(CALL | other for other in others)]
    text = saved([rows[0], *(row.values() for row in rows)], delimiter=delimiter)
    return read(text, **(options or {})).trades[0]


def report(data, **options):
    book = read(data, greeks="delta", **options)
    return Report(book, Valuation(book, local.pricer(), Call()).prices(pathprice.price_batch))


FORMS = {
    "BOM": EXAMPLE.encode("utf-8-sig"),
    "UTF-16 and tabs": saved(ROWS, delimiter="\t").encode("utf-16"),
    "UTF-16 without a mark": EXAMPLE.encode("utf-16-be"),
    "semicolons": saved(ROWS, lambda cell: cell.replace(".", ","), ";"),
    "a sep line": "sep=;\r" + saved(ROWS, delimiter=";").replace("\r\n", "\r"),
    "case and spaces": saved(ROWS, lambda cell: f"\xa0{cell.upper().replace('_', ' ')} "),
    "C and P": EXAMPLE.replace(",call,", ",C,").replace(",put,", ",p,"),
    "percent": EXAMPLE.replace("0.035", "3.5%").replace("0.21|0.27", "21 % | 27%"),
    "thousands": EXAMPLE.replace("6831.25", '"6,831.25"').replace("-1200", '"(1,200)"'),
    "a title": 'Book; 5" as of today,,\n\n' + EXAMPLE.replace("\nT05", "\n,,,\n\nT05"),
    "day first": re.sub(ISO, r"\3/\2/\1", EXAMPLE),
    "month first": re.sub(ISO, r"\2/\3/\1 12:00:00 AM", EXAMPLE),
    "Korean dates": re.sub(ISO, r"\1년 \2월 \3일", EXAMPLE).encode("cp949"),
    "XLSX": workbook([["Book"], [], *([*map(typed, row)] for row in ROWS)]),
    "XLSX of text": workbook(ROWS),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_means_the_same(form):
    assert meaning(read(FORMS[form])) == meaning(read(EXAMPLE))


@pytest.mark.parametrize(
    ("word", "encoding"), [("파생 운용", "cp949"), ("Ägäis à Zürich", "cp1252")]
)
def test_old_encodings_keep_the_users_text(word, encoding):
    assert read(EXAMPLE.replace("flow", word).encode(encoding)).trades[0].cells[1] == word


@pytest.mark.parametrize(
    "text", ["46556", "20270618", "18-Jun-27", "18JUN2027", "Fri, June 18th, 2027", "2027. 6. 18."]
)
def test_dates(text):
    assert one(expiry=text).request["instrument"]["expiry"] == date(2027, 6, 18)


@pytest.mark.parametrize(
    ("text", "units"),
    [("1.250,5", 1250.5), ("1 250", 1250), ("1'250.5", 1250.5), ("−$1,250", -1250), ("5-", -5)],
)
def test_numbers(text, units):
    assert one(quantity=text).units == units


@pytest.mark.parametrize(
    ("cells", "said"),
    [
        ({"expiry": "03/04/2027"}, 'C2 (expiry) "03/04/2027": could be 2027-03-04 or 2027-04-03'),
        ({"expiry": "2027-02-30"}, "C2 (expiry)"),
        ({"expiry": "90"}, "would be years"),
        ({"volatility": "20"}, 'F2 (volatility) "20": could be 20% or 2000%'),
        ({"rate": "#N/A"}, "a formula's error"),
        ({"spot": "100%"}, "should be an amount"),
        ({"strike": "1,2,3"}, "is not a number"),
        ({"spot": "1e999"}, "is not a number"),
        ({"quantity": ""}, "G2 (quantity): is empty"),
        ({"quantity": "-1", "side": "buy"}, "the side is a purchase"),
        ({"lower": "80"}, "does not go with vanilla"),
        ({"barrier": "80"}, "lower or upper"),
        ({"type": "put"}, "contradicts"),
        ({"Strike Price": "101"}, 'contradicts the strike in B2 (strike) "100"'),
        ({"Barrier Type": "up-and-out", "lower": "80"}, "needs"),
        ({"expiry": "2027-03-19 16:00 IST"}, "should be a date"),
        ({"delimiter": ";", "rate": "5%", "volatility": "20%", "spot": "1.250"}, "1.25 or 1250"),
    ],
)
def test_what_is_unclear_names_its_cell(cells, said):
    trade = one(**cells)
    assert trade.request is None
    assert said in trade.problems[0]


def test_other_cells_or_an_option_settle_it():
    for trade in (
        one({"expiry": "18/06/2027"}, expiry="03/04/2027"),
        one(expiry="04/03/27", options={"dates": "mdy"}),
    ):
        assert trade.request["instrument"]["expiry"] == date(2027, 4, 3)
    assert one({"expiry": "18/06/2027"}, {"expiry": "06/18/2027"}, expiry="03/04/2027").problems
    assert one({"rate": "5"}, {"rate": "3.5"}, rate="0.25").problems
    titled = read("right,strike,expiry,Vol (%),side,underlying\nC,1,6M,20,S,KOSPI200").trades[0]
    assert (titled.request["model"]["volatility"], titled.units) == (0.2, -1)


@pytest.mark.parametrize(
    ("data", "said"),
    [
        (b"", "no header"),
        (bytes(range(256)), "no header"),
        (b"PK\3\4 and no more", "not a readable workbook"),
        (EXAMPLE.partition("\n")[0], "no trades"),
        (EXAMPLE.replace("dividend_yield", "divident_yield"), "name it dividend_yield"),
        (EXAMPLE.replace("expiry", "expiry (business days)"), "a unit"),
        (EXAMPLE.replace("quantity", "quantity (k)"), "a unit"),
        ("IV,Bid,Strike,Bid,IV\n0.2,1,100,1,0.2", "which are the calls"),
        (EXAMPLE.replace("T02,flow", 'T02,"flow'), "never closed"),
        (EXAMPLE + EXAMPLE * 90, "over 1000 trades"),
        (workbook(ROWS, lambda sheet: sheet.parent.copy_worksheet(sheet)), "several sheets"),
    ],
    ids=lambda value: value if isinstance(value, str) and len(value) < 30 else "",
)
def test_files_that_are_refused(data, said):
    with pytest.raises(pathprice.RequestError, match=said):
        read(data)


def test_a_workbooks_cells_are_read_as_they_show():
    def edit(sheet):
        sheet["F2"], sheet["F2"].number_format, sheet["I4"] = 2.5, "0%", "=E4/2"
        sheet.merge_cells("I2:I3")

    rows = [[*CALL, "dividend_yield"], *[[*map(typed, CALL.values()), 0.02]] * 3]
    shown, merged, uncalculated = read(workbook(rows, edit)).trades
    assert shown.request["model"]["volatility"] == 2.5
    assert merged.request["market"]["dividend_yield"] == 0.02
    assert "I4 (dividend_yield)" in uncalculated.problems[0]


def test_one_bad_row_spares_the_rest_and_the_output_can_be_priced_again():
    text = (
        "id,right,strike,expiry,spot,rate,q,vol,qty,price\n"
        "a,put,100,1,100,5%,2%,25%,-3,8.1\nb,put,-1,1,100,5%,2%,25%,1,\n"
        "c,put,1,250.5,1,100,5%,2%,25%,1,\nTotal,,,,,,,,-1,\n"
    )
    priced = report(text)
    good, refused, shifted, total = csv.DictReader(priced.file("csv").decode().splitlines())
    truth = pathprice.price(request_for({"type": "vanilla"}, greeks=["delta"]))
    assert (good["price"], float(good["pathprice_price"])) == ("8.1", pytest.approx(truth.price))
    assert float(good["position_value"]) == pytest.approx(-3 * truth.price)
    assert float(good["delta"]) == pytest.approx(truth.greeks["delta"].value)
    assert refused["problem"].startswith('C3 (strike) "-1": must be 0 or more')
    assert "more cells than the header" in shifted["problem"]
    assert (total["problem"], priced.priced, priced.failed) == ("", 1, 2)
    assert report(priced.file("xlsx")).header == priced.header


def test_text_never_becomes_a_formula():
    texts = ["=1+1", "+A1", "-A1", "@SUM(1)", " =1", "\t=1", "-1|A1!x", "\x01"]
    rows = [[*CALL, "=remark"], *([*CALL.values(), text] for text in texts)]
    priced = report(saved(rows, delimiter=";"))
    written = [row[len(CALL)] for row in csv.reader(io.StringIO(priced.file("csv").decode()))]
    assert all(text.startswith("'") for text in written[:-1])
    with zipfile.ZipFile(io.BytesIO(priced.file("xlsx"))) as archive:
        assert b"<f" not in archive.read("xl/worksheets/sheet1.xml")


def test_the_route_takes_the_same_file():
    with serving() as post:
        raw = post.client.post("/v1/book?greeks=none", content=EXAMPLE)
        form = post.client.post("/v1/book?greeks=&format=csv", files={"file": FORMS["XLSX"]})
        wrong = post.client.post("/v1/book?date=dmy", content=EXAMPLE)
    prices = [[row["price"] for row in csv.DictReader(r.text.splitlines())] for r in (raw, form)]
    assert prices[0] == prices[1]
    assert (raw.headers["x-rows-priced"], raw.headers["x-rows-failed"]) == ("12", "0")
    assert (wrong.status_code, wrong.json()["detail"][0]["loc"]) == (422, ["query", "date"])
