"""The service in a process of its own, on 127.0.0.1."""

import json
import os
import re
import subprocess
import sys
import tempfile
from contextlib import contextmanager
from pathlib import Path

import httpx

from pathprice.service.settings import PREFIX
from tests.helpers import until

ROOT = Path(__file__).parents[1]
SERVE = (sys.executable, "-m", "pathprice", "serve", "--port", "0")


class Server:
    def __init__(self, process, log):
        self.process, self.log = process, log
        self.url = until(self._address)
        self.client = httpx.Client(base_url=self.url, trust_env=False, timeout=120)

    def lines(self):
        return [json.loads(line) for line in self.log.read_text().split("\n")[:-1]]

    def _address(self):
        assert self.process.poll() is None, self.log.read_text()
        found = re.search(r"running on (http://127.0.0.1:\d+)", self.log.read_text())
        return found and found.group(1)


@contextmanager
def running(command=SERVE, **settings):
    environment = os.environ | {PREFIX + k.upper(): str(v) for k, v in settings.items()}
    with (
        tempfile.NamedTemporaryFile() as log,
        subprocess.Popen(command, cwd=ROOT, env=environment, stderr=log) as process,
    ):
        try:
            server = Server(process, Path(log.name))
            with server.client:
                yield server
        finally:
            process.kill()
