"""Headless Chromium, kept from every network but the page's own."""

import os
import shutil
from contextlib import contextmanager

import pytest
from playwright.sync_api import sync_playwright

DESK, PHONE = {"width": 1440, "height": 860}, {"width": 390, "height": 844}
NARROW, LANDSCAPE = {"width": 320, "height": 568}, {"width": 667, "height": 320}
_FAULTS = """() => {
    const root = document.querySelector("dialog[open]") ?? document.documentElement;
    const targets = [...root.querySelectorAll("button, a, input, select, summary, tr[tabindex]")];
    const small = targets.filter((one) => {
        const box = (one.closest("label") ?? one).getBoundingClientRect();
        return box.width && !one.closest("#map-credit") && Math.min(box.width, box.height) < 43.5;
    });
    const wide = [root, ...root.querySelectorAll("section, .scroll")].filter(
        (one) => one.scrollWidth > one.clientWidth + 1
    );
    return [...small, ...wide].map((one) => one.outerHTML.slice(0, 80));
}"""


@contextmanager
def chromium():
    path = shutil.which("chromium") or shutil.which("google-chrome")
    if not path:
        (pytest.fail if os.environ.get("CI") else pytest.skip)("no chromium on the PATH")
    flags = [
        "--disable-gpu",
        "--disable-quic",
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-sync",
        "--no-proxy-server",
        "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
    ]
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=path, args=flags)
        yield browser
        browser.close()


def phone(browser, url):
    """Return a page at a phone's size, and a list that gathers its errors and outside requests."""
    context = browser.new_context(
        viewport=PHONE, has_touch=True, ignore_https_errors=True, permissions=["geolocation"]
    )
    page, trouble = context.new_page(), []
    own = ("https://127.0.0.1", "http://127.0.0.1", "blob:", "data:")
    page.route("https://tile.openstreetmap.org/**", lambda route: route.abort())
    page.on("pageerror", lambda error: trouble.append(error))
    page.on("request", lambda one: one.url.startswith(own) or trouble.append(one))
    page.goto(url)
    return page, trouble


def look_over(page, name):
    """Check that a screen fits every size, and can be tapped. GONIO_PICTURES names a folder."""
    folder, before = os.environ.get("GONIO_PICTURES"), page.viewport_size
    sizes = {"phone": PHONE, "narrow": NARROW, "landscape": LANDSCAPE, "desk": DESK}
    for title, size in sizes.items() if folder else [("narrow", NARROW)]:
        page.set_viewport_size(size)
        if folder:
            page.wait_for_timeout(600)
            whole = not page.locator("dialog[open]").count()
            page.screenshot(path=f"{folder}/{name}-{title}.png", full_page=whole)
        assert not page.evaluate(_FAULTS), title
    page.set_viewport_size(before)


def refusal(page, name):
    """Return the place at a field where its refusal stands."""
    return page.locator(f"label:has([name='{name}']) .refusal")


def answer(page, words):
    """Press a button of the question that the page asks."""
    page.click(f"#question button:text-is('{words}')")
