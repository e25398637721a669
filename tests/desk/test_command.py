import io
import json
import sys

import openpyxl
import pytest

import pathprice
from pathprice.cli import main
from tests.helpers import request_for
from tests.server import ROOT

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
    assert "! instrument: Field required" in out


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
