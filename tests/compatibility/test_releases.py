"""A program written against a release keeps working, and the books that it wrote still open."""

import csv
import io
import json

import pytest

from tests.compatibility.record import RELEASES
from tests.compatibility.surface import facts, shape_of
from tests.helpers import serving

FOLDERS = sorted(RELEASES.iterdir())
CALLS = [
    pytest.param(json.loads(line), id=f"{folder.name}-{number}")
    for folder in FOLDERS
    for number, line in enumerate((folder / "calls.jsonl").read_text().splitlines(), 1)
]
each_release = pytest.mark.parametrize("folder", FOLDERS, ids=lambda folder: folder.name)


@pytest.fixture(scope="module")
def post():
    with serving() as post:
        yield post


@each_release
def test_nothing_of_the_surface_is_gone(post, folder):
    released = set((folder / "surface.txt").read_text().splitlines())
    assert sorted(released - facts(post.client)) == []


@pytest.mark.parametrize("call", CALLS)
def test_a_recorded_request_gets_a_reply_of_the_same_shape_and_price(post, call):
    reply = post(call["request"], route=call["route"])
    assert sorted(set(call["shape"]) - shape_of(reply)) == []
    if "price" in call:
        slack = 1.6 if reply["error"]["kind"] == "statistical" else 1.0
        allowed = slack * (call["estimate"] + reply["error"]["estimate"])
        assert abs(reply["price"] - call["price"]) <= allowed


def rows_of(content):
    return list(csv.DictReader(io.StringIO(content.decode("utf-8-sig"))))


@each_release
@pytest.mark.parametrize("file", ["book.csv", "priced.csv", "priced.xlsx"])
def test_a_book_that_it_read_or_wrote_gets_the_same_columns_and_prices(post, folder, file):
    options = {"format": "csv"} | ({} if file == "book.csv" else {"greeks": "none"})
    reply = post.client.post("/v1/book", params=options, content=(folder / file).read_bytes())
    then, now = rows_of((folder / "priced.csv").read_bytes()), rows_of(reply.content)
    assert file != "book.csv" or set(then[0]) <= set(now[0])
    for old, new in zip(then, now, strict=True):
        if old["price"]:
            allowed = 1.6 * (float(old["error"]) + float(new["error"]))
            assert abs(float(new["price"]) - float(old["price"])) <= allowed
