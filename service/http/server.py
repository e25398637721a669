"""The serving process: uvicorn, logs, signals, and what keeps small requests quick."""

from __future__ import annotations

import gc
import ipaddress
import logging
import math
import sys
from contextlib import suppress
from types import FrameType

import uvicorn
from threadpoolctl import threadpool_limits

from pathprice.service.http import logs
from pathprice.service.http.app import create_app
from pathprice.service.settings import PREFIX, Settings

# How long a pricing thread may keep the event loop from the interpreter; Python's own is 5 ms.
SWITCH_SECONDS = 5e-5
YOUNG_OBJECTS = 20_000
SENDING_SECONDS = 5  # after the drain, for the last replies
KEEP_ALIVE_SECONDS = 75  # longer than load balancers keep theirs, so that they close first

log = logging.getLogger("pathprice")


def serve(settings: Settings, host: str, port: int) -> int:
    """Runs until it is told to stop, and gives the exit status. That is 1 if a GPU was lost."""
    logs.configure(settings.log_level)
    app = create_app(settings)
    if not settings.keys and not _is_loopback(host):
        log.warning(
            "Listening on %s with no API key: anyone who can reach this port can use this node. "
            "Set %sAPI_KEYS.",
            host,
            PREFIX,
        )

    hardware = app.state.node.pricer.hardware

    class Server(uvicorn.Server):
        async def on_tick(self, counter: int) -> bool:
            """Exits if a GPU is lost.

            Only a new process can use it again, and Compose restarts only one that exits.
            """
            if hardware.lost and not self.should_exit:
                log.error("%s; finishing the calls in flight, and exiting", hardware.lost[0])
                app.state.node.scheduler.drain()
                self.should_exit = True
            return await super().on_tick(counter)

        def handle_exit(self, sig: int, frame: FrameType | None) -> None:
            app.state.node.scheduler.drain()
            super().handle_exit(sig, frame)

    hardware.measure_thresholds()
    config = uvicorn.Config(
        app,
        host,
        port,
        log_config=None,
        access_log=False,
        server_header=False,
        proxy_headers=False,
        timeout_keep_alive=KEEP_ALIVE_SECONDS,
        timeout_graceful_shutdown=math.ceil(settings.drain_seconds) + SENDING_SECONDS,
    )
    sys.setswitchinterval(SWITCH_SECONDS)
    # A full collection stops every thread, so it skips the modules and comes seldom.
    gc.freeze()
    gc.set_threshold(YOUNG_OBJECTS)
    # BLAS's own threads spin while they wait, and keep no job's priority.
    with threadpool_limits(1, "blas"), suppress(KeyboardInterrupt):
        Server(config).run()
    return 1 if hardware.lost else 0


def _is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host == "localhost"
