"""The web page in headless Chromium."""

import csv
import json
import re
import shlex

import openpyxl
import pytest
from playwright.sync_api import expect

import pathprice
from pathprice.service.http.examples import EXAMPLES
from tests.server import ROOT, running
from tests.service.web.browsing import assert_fits, box, picture, snippet, want_greeks

KEY = "the-page-0123456789"
BARRIER = "barrier: down-and-out put, watched daily"


def test_a_barrier_by_keyboard(page):
    page.get_by_label("Start from").select_option(BARRIER)
    box(page, "volatility").fill("25%")
    page.keyboard.press("Enter")
    expect(page.locator("#greeks")).to_contain_text("delta")
    expect(page.locator(".price")).to_contain_text("12.10565")
    expect(page.locator("#ladder circle")).to_have_count(21)
    expect(page.locator("#convergence circle").first).to_be_visible()
    box(page, "tolerance").fill("0.05")
    page.keyboard.press("Enter")
    page.get_by_role("button", name="Compare").press("Enter")
    expect(page.locator("#methods tbody td:nth-child(2)")).to_have_text([re.compile(r"^12\.")] * 4)
    picture(page, "barrier")


def test_the_gradient_is_shown_by_field(page):
    want_greeks(page, "gradient")
    box(page, "strike").press("Enter")
    expect(page.locator("#gradient")).to_contain_text(re.compile(r"spot.*±.*volatility.*±"))


def test_a_fault_shows_at_its_field(page):
    page.emulate_media(color_scheme="light")
    field = box(page, "volatility")
    field.fill("20")
    field.press("Enter")
    expect(field).to_have_accessible_description(re.compile("write 20% or 2000%"))
    expect(field).to_be_focused()
    picture(page, "fault")
    field.fill("0.2")
    field.press("Enter")
    expect(page.locator(".price")).to_be_visible()
    expect(page.locator("[aria-invalid]")).to_have_count(0)


def test_the_form_holds_every_example_and_its_code_runs(page, capsys):
    for name, example in EXAMPLES.items():
        page.get_by_label("Start from").select_option(name)
        page.get_by_role("button", name="Copy as curl").click()
        sent = json.loads(shlex.split(snippet(page))[-1])
        if "valuation_date" not in example.get("market", ()):
            del sent["market"]["valuation_date"]
        valid = pathprice.PriceRequest.model_validate
        assert valid(sent | {"greeks": None}) == valid(example | {"greeks": None})
    page.get_by_label("Start from").select_option(BARRIER)
    page.get_by_role("button", name="Copy as Python").click()
    exec(snippet(page), {})
    assert "12.10565" in capsys.readouterr().out


def test_the_ticket_reads_values_as_a_book_does(page):
    typed = {"strike": "105%", "expiry": "21 Dec 2027", "spot": "5,000", "rate": "500 bp"}
    for name, text in (typed | {"valuation date": "2026-12-21", "dividend yield": "0"}).items():
        box(page, name).fill(text)
    box(page, "volatility").fill("20 %")
    page.keyboard.press("Enter")
    expect(page.locator(".price")).to_contain_text("401.0676")


def test_a_chain_with_options_says_how_it_was_read(page):
    page.get_by_role("link", name="Book").click()
    page.locator("#file").set_input_files(ROOT / "tests/service/books/inputs/nse-option-chain.csv")
    box(page, "set").fill("spot=23750\nrate=6%\nexpiry=4D")
    box(page, "column").fill("LTP=ignore")
    page.get_by_role("button", name="Price the book").click()
    expect(page.locator("#rows")).to_contain_text("call23,700.00164.20164.2026")
    expect(page.get_by_label("IV is read as")).to_have_value("volatility (percent)")
    expect(page.locator("#reading")).to_contain_text("rate = 6%")
    picture(page, "chain")


@pytest.mark.parametrize("width", [1024])
def test_a_book_goes_up_and_comes_down(page, tmp_path):
    lines = (ROOT / "examples/book.csv").read_text().splitlines()[:8]
    lines[3] = lines[3].replace("0.23", "x").replace("T03", "<img src=x>")
    (book := tmp_path / "mine.csv").write_text("\n".join(lines))
    page.get_by_role("link", name="Book").click()
    page.locator("#file").set_input_files(book)
    page.get_by_role("button", name="Price the book").click()
    expect(page.locator("#book-result")).to_contain_text("6 priced, 1 failed")
    expect(page.locator("#rows tbody tr").first).to_contain_text("<img src=x>vanillaK4")
    assert_fits(page, "mixed-book")
    for kind in ("csv", "xlsx"):
        with page.expect_download() as download:
            page.get_by_role("button", name=f"Download {kind}").click()
        download.value.save_as(tmp_path / download.value.suggested_filename)
    first = next(csv.DictReader((tmp_path / "mine-prices.csv").read_text().splitlines()))
    names, row, *_ = openpyxl.load_workbook(tmp_path / "mine-prices.xlsx").active.values
    assert float(first["price"]) == pytest.approx(row[names.index("price")], rel=1e-14)


def test_the_page_takes_a_key(page):
    with running(api_keys=KEY) as guarded:
        page.goto(guarded.url)
        expect(page.locator("#trouble")).to_contain_text("needs a valid API key")
        page.get_by_label("API key").fill(KEY)
        box(page, "strike").press("Enter")
        expect(page.locator(".price")).to_contain_text("9.227")
        expect(page.locator("#trouble")).to_be_hidden()
        page.get_by_role("button", name="Copy as curl").click()
        assert KEY not in snippet(page)
