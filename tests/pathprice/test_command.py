import io
import json
import sys

import openpyxl
import pytest

import pathprice
from pathprice.cli import _parser, main
from tests.helpers import request_for
from tests.server import ROOT, running

VANILLA = request_for({"type": "vanilla"})
BOOK = str(ROOT / "examples/book.csv")


@pytest.fixture
def run(monkeypatch, capsys):
    def run(*arguments, given=b"", terminal=False):
        data = given if isinstance(given, bytes) else json.dumps(given).encode()
        monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BytesIO(data)))
        monkeypatch.setattr(sys.stdout, "isatty", lambda: terminal)
        return main([*map(str, arguments)]), *capsys.readouterr()

    return run


def test_json_when_piped_and_text_on_a_terminal(run, server):
    for where in ([], ["--url", server.url]):
        status, out, _ = run("price", *where, given=json.dumps(VANILLA).encode("utf-16"))
        assert (status, json.loads(out)["price"]) == (0, pathprice.price(VANILLA).price)
    assert run("price", given=VANILLA, terminal=True)[1].startswith("price        8.2268")
    status, out, _ = run("price", given=[VANILLA, {"id": "b"}], terminal=True)
    assert (status, out.split()[:3]) == (1, ["id", "price", "error"])
    assert "! instrument: is required" in out


@pytest.mark.parametrize(
    ("arguments", "given", "status", "said"),
    [
        (["price"], b"{", 2, "file: is not valid JSON"),
        (["price"], VANILLA | {"tolerance": -1}, 2, "tolerance: "),
        (["price"], VANILLA | {"tolerance": 1e-20}, 4, ""),
        (["price", "absent.json"], b"", 2, "absent.json: No such file"),
        (["price", "--url", "nowhere"], VANILLA, 2, "--url"),
        (["book", BOOK, "--output", "prices.pdf"], b"", 2, "should end in .csv or .xlsx"),
        (["book", BOOK, "--output", BOOK], b"", 2, "is the book itself"),
        (["book", BOOK, "--greeks", "detla"], b"", 2, "greeks.0: "),
        (["book"], b"right,strike,expiry\ncall,100,1", 1, "0 priced, 1 failed"),
    ],
)
def test_exit_statuses(run, arguments, given, status, said):
    found, _, errors = run(*arguments, given=given)
    assert (found, said in errors) == (status, True), errors


def test_a_service_that_is_not_there(run, server):
    status, _, errors = run("price", "--url", f"{server.url}/elsewhere", given=VANILLA)
    assert (status, "Not Found" in errors) == (3, True)


def test_a_book_here_and_on_a_service(run, server, tmp_path):
    status, out, _ = run("book", BOOK, "--greeks", "none")
    output = tmp_path / "prices.xlsx"
    assert (
        run("book", BOOK, "--greeks", "none", "--url", server.url, "-o", output)[0] == status == 0
    )
    names, *rows = openpyxl.load_workbook(output).active.values
    values = [row[names.index("position_value")] for row in rows]
    assert values == pytest.approx([line["position_value"] for line in json.loads(out)], rel=1e-12)


ROW = "right;strike;expiry;spot;rate;vol;valuation_date\ncall;100;1;100;5%;20%;"
CALL = "10.4505"
# For each flag of `book`: its arguments, a book that needs it, and what then stands in the output.
FLAGS = {
    "--greeks": (["vanna"], ROW, '"vanna":-0.28'),
    "--valuation-date": (["2026-12-21T09:00"], ROW.replace(";1;", ";2027-12-21T09:00;"), CALL),
    "--column": (["Px=spot"], ROW.replace("spot", "Px"), CALL),
    "--set": (["rate=5%", "--set", "quantity=-2"], ROW.replace("5%", "9%"), "-20.9011"),
    "--dates": (["mdy"], ROW.replace(";1;", ";03/04/2027;") + "2026-03-04", CALL),
    "--decimal": (["comma"], ROW.replace(";100;", ";100,000;"), CALL),
    "--encoding": (["utf-7"], ROW.replace("%", "+ACU-"), CALL),
    "--format": (["csv"], ROW, f",{CALL}"),
    "--separators": (["input", "--format", "csv"], ROW, f";{CALL}"),
    "--time-limit": (["1e-9"], ROW, "ran out"),
    "--json": ([], ROW, f'"price":{CALL}'),
}
BY_OTHER_TESTS = {"-h", "--help", "--version", "--host", "--port", "--url", "--api-key"}
BY_OTHER_TESTS |= {"-o", "--output", "--sheet", "--market", "--plot"}


def test_every_flag_has_a_test():
    commands = _parser()._subparsers._group_actions[0].choices.values()
    flags = {flag for parser in (_parser(), *commands) for flag in parser._option_string_actions}
    assert flags == FLAGS.keys() | BY_OTHER_TESTS


@pytest.mark.parametrize("flag", FLAGS)
def test_a_flag_of_book(run, flag):
    arguments, book, shown = FLAGS[flag]
    options = {"given": book.encode(), "terminal": flag == "--json"}
    assert shown in run("book", flag, *arguments, **options)[1]
    assert shown not in run("book", **options)[1]


def test_a_sheet_is_named(run, tmp_path):
    book = openpyxl.Workbook()
    for name, right in (("calls", "call"), ("puts", "put")):
        sheet = book.create_sheet(name)
        for line in ROW.replace("call", right).splitlines():
            sheet.append(line.split(";"))
    book.save(file := tmp_path / "two.xlsx")
    assert run("book", file, "--sheet", "puts", "--output", tmp_path / "out.csv")[0] == 0
    assert ",5.5735" in (tmp_path / "out.csv").read_text()


def test_a_service_on_a_given_host_with_a_key(run):
    key, serve = "the-desk-0123456789", ("serve", "--host", "127.0.0.1", "--port", "0")
    with running((sys.executable, "-m", "pathprice", *serve), api_keys=key) as guarded:
        for command, given in (("price", VANILLA), ("book", ROW.encode())):
            where = (command, "--url", guarded.url, "--json")
            assert run(*where, given=given)[0] == 3
            status, out, _ = run(*where, "--api-key", key, given=given, terminal=True)
            assert (status, '"price":' in out) == (0, True)


@pytest.mark.parametrize("command", ["", "price", "book", "serve", "doctor"])
@pytest.mark.parametrize("flag", ["-h", "--help"])
def test_help(command, flag, capsys):
    with pytest.raises(SystemExit, match="0"):
        main([*command.split(), flag])
    assert f"usage: pathprice {command}" in capsys.readouterr().out


def test_the_version(capsys):
    with pytest.raises(SystemExit, match="0"):
        main(["--version"])
    assert capsys.readouterr().out == f"{pathprice.price(VANILLA).version}\n"


def test_a_chain_becomes_a_market_that_price_and_book_take(run, tmp_path):
    market, plot, chain = (
        tmp_path / "market.json",
        tmp_path / "smiles.svg",
        ROOT / "examples/chain.csv",
    )
    status, _, said = run("surface", chain, "-o", market, "--plot", plot)
    assert (status, "100.0% of them inside" in said, plot.read_text().count('id="axes_')) == (
        0,
        True,
        6,
    )
    expiry, _, _, strike, bid, ask = chain.read_text().splitlines()[33].split(",")
    put = {"type": "vanilla", "right": "put", "strike": float(strike), "expiry": expiry}
    _, out, _ = run("price", "--market", market, given={"instrument": put, "tolerance": 0.01})
    assert float(bid) < json.loads(out)["price"] < float(ask)
    book = f"right,strike,expiry,vol,tolerance\nput,{strike},{expiry},90%,0.01".encode()
    _, priced, said = run("book", "--market", market, "--greeks", "none", given=book)
    assert json.loads(priced)[0]["price"] == json.loads(out)["price"]
    assert 'Kept, but not read: "vol"' in said
    assert run("price", "--market", market, given=VANILLA)[0] == 2
