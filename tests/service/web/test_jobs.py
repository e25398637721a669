"""A trader's jobs on the page, by keyboard and with no JSON typed."""

import re

import pytest
from playwright.sync_api import expect

import pathprice
from pathprice.service.http.examples import EXAMPLES
from tests.server import ROOT
from tests.service.web.browsing import assert_fits, box, press, snippet, type_in, want_greeks

MARKUP = "<img src=x>"
pytestmark = pytest.mark.parametrize("width", [1440, 1024])


def start_from(page, kind):
    name = next(name for name in EXAMPLES if name.startswith(kind))
    page.get_by_label("Start from").select_option(name)
    return EXAMPLES[name]


def shown_price(page):
    expect(page.locator("#quote")).to_contain_text("tolerance")
    value, error = page.locator("#latest").inner_text().replace(",", "").split(" ± ")
    return pytest.approx(float(value), abs=2 * float(error) + 1e-6)


def test_a_three_index_note_with_its_greeks(page):
    request = start_from(page, "autocallable")
    press(page, "Add an asset")
    type_in(page, {"asset 1 name": "Kospi", "asset 3 name": MARKUP, "asset 3 spot": "5,722"})
    type_in(page, {"asset 3 volatility": "20%", "correlation of assets 1 and 3": 0.4})
    page.get_by_text("Quanto terms").press("Enter")
    quanto = {"its currency's rate": "2%", "FX volatility": "8%", "correlation with FX": -0.2}
    type_in(page, {f"asset 3 {name}": text for name, text in quanto.items()})
    press(page, "Remove observations 4")
    type_in(page, {"observation 3 barrier": "80%", "tolerance": 0.2})
    want_greeks(page, "delta", "vega", "rho", "correlation")
    press(page, "Price")
    first, second, third, _ = request["instrument"]["observations"]
    same = {
        "instrument": request["instrument"]
        | {"observations": [first, second, third | {"barrier": 0.8}]},
        "market": request["market"] | {"spot": [100, 250, 5722]},
        "model": request["model"] | {"volatility": [0.22, 0.28, 0.2]},
    }
    same["market"]["quanto"] = [
        None,
        None,
        {"rate": 0.02, "fx_volatility": 0.08, "correlation": -0.2},
    ]
    same["model"]["correlation"] = [[1, 0.6, 0.4], [0.6, 1, 0.6], [0.4, 0.6, 1]]
    assert pathprice.price(same | {"tolerance": 0.2}).price == shown_price(page)
    expect(page.locator("#greeks th").nth(3)).to_have_text(MARKUP)
    expect(page.locator("#greeks")).to_contain_text(re.compile("Kospi.*vega, a point.*by pair"))
    expect(page.locator("#paths polyline.thin")).to_have_count(5)
    assert_fits(page, "note")
    expect(page.locator("#latest")).to_be_in_viewport()

    box(page, "notional").fill("200")
    expect(page.locator("#outdated")).to_be_visible()
    press(page, "Copy a link")
    link = snippet(page)
    page.goto("about:blank")
    page.goto(link)
    for name, text in {
        "notional": "200",
        "asset 3 name": MARKUP,
        "asset 3 FX volatility": "0.08",
    }.items():
        expect(box(page, name)).to_have_value(text)
    page.set_viewport_size({"width": 375, "height": 740})
    assert page.evaluate("document.documentElement.scrollWidth") <= 375


def test_a_library_term_sheet_with_one_term_changed_and_a_mistake_in_its_script(page):
    request = start_from(page, "term_sheet")
    want_greeks(page)
    page.get_by_role("combobox", name="sheet").select_option("accumulator")
    expect(box(page, "gearing")).to_have_attribute("placeholder", "2")
    page.get_by_role("combobox", name="sheet").select_option("phoenix")
    type_in(page, {"coupon": "3%", "knock in dates": 24})
    page.keyboard.press("Enter")
    changed = request["instrument"] | {"terms": request["instrument"]["terms"] | {"coupon": 0.03}}
    truth = pathprice.price(request | {"instrument": changed, "cash_flows": False}).price
    assert truth == shown_price(page)
    expect(page.locator("#flows tbody tr")).to_have_count(8)
    assert_fits(page, "sheet")

    press(page, "Edit its script")
    script = box(page, "event 2 do")
    text = script.input_value()
    script.fill(text.replace("1 + missed", "1 + mised"))
    script.press("Control+Enter")
    expect(script).to_have_accessible_description(re.compile("line 3.*did you mean `missed`"))
    expect(page.locator(".marked")).to_have_text("3")
    expect(script).to_be_focused()
    assert_fits(page, "script")
    script.fill(text + f"  # {MARKUP}")
    script.press("Control+Enter")
    assert truth == shown_price(page)


def test_a_chain_to_a_surface_to_a_price_and_a_book(page, tmp_path):
    type_in(page, {"strike": "6,500", "expiry": "2027-06-17"})
    want_greeks(page, "gradient")
    box(page, "tolerance").fill("0.5")
    page.get_by_role("link", name="Market").press("Enter")
    page.locator("#chain").set_input_files(ROOT / "examples/chain.csv")
    press(page, "Fit a surface")
    expect(page.locator("#market-result")).to_contain_text("228 quotes fitted, 100.0% inside")
    expect(page.locator("#smile .inside")).to_have_count(19)
    assert_fits(page, "market")
    press(page, "Price the ticket on it")
    price = shown_price(page)
    expect(page.locator("#gradient")).to_contain_text(
        re.compile("rho by tenor.*by strike and expiry")
    )
    press(page, "Show the grid")
    expect(page.locator("#profits tbody tr")).to_have_count(4)
    assert_fits(page, "risk")

    (book := tmp_path / "one.csv").write_text("right,strike,expiry\ncall,6500,2027-06-17")
    page.locator("#file").set_input_files(book)
    page.locator("#book-view [name=greeks]").evaluate("(box) => (box.value = 'none')")
    page.get_by_role("link", name="Market").press("Enter")
    press(page, "Price the book on it")
    cell = page.locator("#rows tbody td").nth(4)
    assert float(cell.inner_text()) == pytest.approx(price.expected, abs=0.5)


@pytest.mark.parametrize("count", [300, pytest.param(100_000, marks=pytest.mark.long)])
def test_a_book_with_one_column_mapped_by_hand(page, tmp_path, count):
    rows = [f"T{k},{('ACME', MARKUP)[k % 2]},call,100,1,100,0.05,0.2,{k}" for k in range(count)]
    (book := tmp_path / "mine.csv").write_text(
        "\n".join(["id,Ticker,right,strike,expiry,spot,rate,vol,Lt", *rows])
    )
    page.get_by_role("link", name="Book").press("Enter")
    page.locator("#file").set_input_files(book)
    press(page, "Price the book")
    expect(page.locator("#reading tbody tr").first).to_contain_text(
        "Lt is not read, and may matter"
    )
    page.get_by_label("Lt is read as").fill("quantity")
    page.keyboard.press("Enter")
    units = count * (count - 1) / 2
    expect(page.locator("#totals tbody tr").first).to_contain_text(
        f"{10.450583572185565 * units:,.0f}"[:-1]
    )
    expect(page.locator("#totals tbody tr").nth(1)).to_contain_text(MARKUP)
    press(page, "position value")
    press(page, "position value ↑")
    expect(page.locator("#rows tbody td").first).to_have_text(f"T{count - 1}")
    assert_fits(page, "book")
    page.get_by_label("Filter the rows").fill("acme")
    expect(page.locator("#rows")).to_contain_text(f"of {count // 2:,}")


def test_a_slow_book_shows_its_rows_done(page, tmp_path):
    rows = [f"asian,call,{80 + k / 50},1,36,100,0.05,0.2" for k in range(2000)]
    (book := tmp_path / "slow.csv").write_text(
        "\n".join(["type,right,strike,expiry,fixings,spot,rate,vol", *rows])
    )
    page.get_by_role("link", name="Book").press("Enter")
    page.locator("#file").set_input_files(book)
    press(page, "Price the book")
    expect(page.locator("#book-view")).to_contain_text(re.compile(r"\d+ of 2,000 rows"))
