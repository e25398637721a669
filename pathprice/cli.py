"""The `pathprice` command."""

from __future__ import annotations

import argparse
import io
import os
import sys
from collections.abc import Sequence
from typing import Any, Literal, get_args, get_origin

from pydantic import ValidationError

from pathprice import commands
from pathprice.commands import BAD_INPUT, KEY, NO_SERVICE
from pathprice.pricing.requests.books import REPEATED, BookOptions
from pathprice.pricing.schema.display import printable
from pathprice.pricing.schema.errors import RequestError
from pathprice.pricing.schema.result import VERSION
from pathprice.protocol import ServiceError
from pathprice.service.settings import PREFIX, Settings

STATUSES = """
exit status:
  0 all priced          1 some trades failed     2 bad input
  3 no usable service   4 all priced, but some missed their tolerance
"""
EXAMPLES = {
    "price": """
  pathprice price examples/note.json
  pathprice price --url http://127.0.0.1:8000 < request.json > result.json
""",
    "book": """
  pathprice book examples/book.csv --output prices.xlsx
  pathprice book chain.csv --set rate=0.04 --set exercise=american --column "Px=spot"
  pathprice book trades.csv --dates dmy --greeks delta,vega --url http://127.0.0.1:8000
""",
    "surface": """
  pathprice surface examples/chain.csv --output market.json
  pathprice surface quotes.csv --set spot=4697 --column "Px Bid=bid" --plot smiles.pdf
""",
}
OF_A_BOOK_ONLY = ("greeks", "format", "separators", "time_limit")


def main(arguments: Sequence[str] | None = None) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    options = _parser().parse_args(arguments)
    try:
        return _run(options, Settings())
    except ValidationError as error:
        for fault in error.errors():
            print(f"{PREFIX}{str(fault['loc'][0]).upper()}: {fault['msg']}", file=sys.stderr)
        return BAD_INPUT
    except RequestError as error:
        for cause in error.detail:
            print(printable(str(cause).removeprefix("query.")), file=sys.stderr)
        return BAD_INPUT if error.status in (413, 422) else NO_SERVICE
    except ServiceError as error:
        print(error, file=sys.stderr)
        return NO_SERVICE
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except OSError as error:
        print(f"{error.filename}: {error.strerror}", file=sys.stderr)
        return BAD_INPUT
    except KeyboardInterrupt:
        return 130


def _run(options: argparse.Namespace, settings: Settings) -> int:
    if options.command == "doctor":
        from pathprice.doctor import examine

        return examine(settings)
    if options.command == "serve":
        from pathprice.service.http.server import serve

        return serve(settings, options.host, options.port)
    run = {"price": commands.price, "book": commands.book, "surface": commands.surface}
    return run[options.command](options)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="pathprice",
        description="Option prices to a tolerance, with true error estimates.",
        epilog="examples:" + "".join(text.rstrip() for text in EXAMPLES.values()),
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=VERSION)
    choices = parser.add_subparsers(dest="command", required=True)
    price = _pricing(choices, "price", "price a JSON request, a list of them, or a batch")
    book = _pricing(
        choices, "book", "price a CSV, XLSX, Parquet or Arrow file with one trade a row"
    )
    book.add_argument("-o", "--output", help="a file for the book with its prices, of those kinds")
    for own in (price, book):
        own.add_argument(
            "--market", help="a JSON file with the market and the model for all trades"
        )
    surface = _pricing(choices, "surface", "fit forwards and a local volatility to an option chain")
    surface.add_argument("-o", "--output", help="a JSON file for the market and the model")
    surface.add_argument(
        "--plot", help="a .png, .svg or .pdf file for the smiles; by default beside the output"
    )
    for name, field in BookOptions.model_fields.items():
        kinds = get_args(field.annotation)
        words = next((get_args(kind) for kind in kinds if get_origin(kind) is Literal), None)
        for own in (book,) if name in OF_A_BOOK_ONLY else (book, surface):
            own.add_argument(
                f"--{name.replace('_', '-')}",
                action="append" if name in REPEATED else "store",
                choices=words if field.default is None else None,
                help=field.description,
            )
    serve = choices.add_parser("serve", help="start the HTTP service and the web page")
    serve.add_argument("--host", default="127.0.0.1", help="default: %(default)s")
    serve.add_argument("--port", type=_port, default=8000, help="default: %(default)s")
    choices.add_parser("doctor", help="test this machine's GPU and CPU engines, and time them")
    return parser


def _pricing(choices: Any, name: str, summary: str) -> argparse.ArgumentParser:
    parser: argparse.ArgumentParser = choices.add_parser(
        name,
        help=summary,
        description=f"{summary[0].upper()}{summary[1:]}.",
        epilog=f"examples:{EXAMPLES[name]}{STATUSES}",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("file", nargs="?", default="-", help="standard input by default")
    parser.add_argument("--url", help="of a service to do the work; this process by default")
    parser.add_argument("--api-key", help=f"for that service; better given as {KEY}")
    parser.add_argument("--json", action="store_true", help="print JSON on a terminal too")
    return parser


def _port(text: str) -> int:
    if not (text.isdecimal() and int(text) < 2**16):
        raise argparse.ArgumentTypeError("must be a whole number from 0 to 65535")
    return int(text)
