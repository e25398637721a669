"""What the page's tests share. With SCREENSHOTS set to a folder, pictures are saved there."""

import os

from playwright.sync_api import expect

CLIPPED = """() => [...document.querySelectorAll("html, main, main *")]
    .filter((e) => !e.matches("input, select, textarea, svg *") && e.checkVisibility())
    .filter((e) => e.clientWidth && e.scrollWidth > e.clientWidth + 1)
    .map((e) => `${e.tagName} ${e.id} ${e.className} in ${e.closest("[id]")?.id}`)"""


def box(page, name):
    return page.get_by_role("textbox", name=name, exact=True)


def press(page, name):
    page.get_by_role("button", name=name, exact=True).press("Enter")


def type_in(page, texts):
    for name, text in texts.items():
        box(page, name).fill(str(text))


def want_greeks(page, *names):
    for own in page.get_by_role("checkbox").all():
        if own.is_checked() != (own.get_attribute("value") in names):
            own.press("Space")


def snippet(page):
    expect(page.locator("#snippet")).to_be_visible()
    return page.locator("#snippet").input_value()


def picture(page, name):
    if folder := os.environ.get("SCREENSHOTS"):
        page.screenshot(path=f"{folder}/{name}.png")


def assert_fits(page, name):
    """Nothing is cut off or scrolls sideways."""
    picture(page, f"{name}-{page.viewport_size['width']}")
    assert not (clipped := page.evaluate(CLIPPED)), clipped
