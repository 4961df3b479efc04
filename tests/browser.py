"""Headless Chromium, kept from every network but the page's own."""

import os
import shutil
from contextlib import contextmanager

import pytest
from playwright.sync_api import sync_playwright

DESK, PHONE = {"width": 1440, "height": 860}, {"width": 390, "height": 844}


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


def photograph(page, name):
    """Save a picture of the page, if GONIO_PICTURES names a folder."""
    if folder := os.environ.get("GONIO_PICTURES"):
        page.screenshot(path=f"{folder}/{name}.png", full_page=True)
