"""Headless Chromium. Without one the page's tests are skipped, but in CI they fail."""

import os
import shutil
from pathlib import Path

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.service.web.browsing import box

# Chromium calls home by itself; this leaves it no name to look up.
OFFLINE = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1"
NAMES = ("chromium", "chromium-browser", "google-chrome")

expect.set_options(timeout=60_000)


@pytest.fixture(scope="package")
def browser():
    with sync_playwright() as playwright:
        found = next(filter(None, map(shutil.which, NAMES)), playwright.chromium.executable_path)
        if not Path(found).exists():
            (pytest.fail if os.environ.get("CI") else pytest.skip)("no Chromium: run make browser")
        yield playwright.chromium.launch(executable_path=found, args=[OFFLINE])


@pytest.fixture
def width():
    return 1440


@pytest.fixture
def page(browser, server, width):
    size = {"width": width, "height": 900}
    with browser.new_context(viewport=size, color_scheme="dark") as window:
        page, troubles = window.new_page(), []
        page.on("pageerror", troubles.append)
        page.on("request", lambda r: "//127.0.0.1:" in r.url or troubles.append(r.url))
        page.goto(server.url)
        expect(box(page, "strike")).to_have_value("100")
        yield page
    assert not troubles
