"""The `pathprice` command."""

from __future__ import annotations

import argparse
import sys
from collections.abc import Sequence
from importlib.metadata import version

from pydantic import ValidationError

from service.settings import PREFIX, Settings


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        prog="pathprice", description="Option prices to a tolerance, with true error estimates."
    )
    parser.add_argument("--version", action="version", version=version("pathprice"))
    commands = parser.add_subparsers(dest="command", required=True)
    serve = commands.add_parser("serve", help="start the HTTP service")
    serve.add_argument("--host", default="127.0.0.1", help="default: %(default)s")
    serve.add_argument("--port", type=_port, default=8000, help="default: %(default)s")
    commands.add_parser("doctor", help="test this machine's GPU and CPU engines, and time them")
    options = parser.parse_args(arguments)

    try:
        settings = Settings()
    except ValidationError as error:
        for fault in error.errors():
            print(f"{PREFIX}{str(fault['loc'][0]).upper()}: {fault['msg']}", file=sys.stderr)
        return 2
    if options.command == "doctor":
        from pathprice.doctor import examine

        return examine(settings)
    from service.server import serve as run

    run(settings, options.host, options.port)
    return 0


def _port(text: str) -> int:
    if not (text.isdecimal() and int(text) < 2**16):
        raise argparse.ArgumentTypeError("must be a whole number from 0 to 65535")
    return int(text)
