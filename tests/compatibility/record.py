"""python -m tests.compatibility.record COMMIT: records this checkout as a release.

Run it once on each release. What is recorded is never edited.
"""

import json
import sys
from pathlib import Path

from pathprice.service.http.routes import ROUTES
from tests.compatibility.surface import facts, shape_of
from tests.helpers import serving

RELEASES = Path(__file__).with_name("releases")
BOOK = Path(__file__).parents[2] / "examples/book.csv"


def record(folder):
    folder.mkdir(parents=True)
    with serving() as post:
        (folder / "surface.txt").write_text("".join(f"{f}\n" for f in sorted(facts(post.client))))
        calls = []
        for route in ROUTES:
            for request in route.examples.values():
                reply = post(request, route=route.path)
                call = {"route": route.path, "request": request, "shape": sorted(shape_of(reply))}
                if "price" in reply:
                    call |= {"price": reply["price"], "estimate": reply["error"]["estimate"]}
                calls.append(json.dumps(call) + "\n")
        (folder / "calls.jsonl").write_text("".join(calls))
        (folder / "book.csv").write_bytes(BOOK.read_bytes())
        for kind in ("csv", "xlsx"):
            reply = post.client.post("/v1/book", params={"format": kind}, content=BOOK.read_bytes())
            (folder / f"priced.{kind}").write_bytes(reply.raise_for_status().content)


if __name__ == "__main__":
    record(RELEASES / sys.argv[1])
