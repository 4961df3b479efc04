"""The pages in WebKit, which is Safari's engine, over a certificate that the station made."""

import json
import os
import shutil
import signal
import subprocess
import urllib.request
from contextlib import contextmanager, suppress

import pytest

from receiver.config import load_config
from receiver.testing.station import LiveStation
from receiver.wire.sockets import free_port
from tests.receiver.test_history import wait_until
from tests.site import TOKEN, Site

ENTER = "\ue007"


class WebKit:
    """The few commands of WebDriver that are needed here."""

    def __init__(self, port):
        self._url = f"http://127.0.0.1:{port}/session"
        wanted = {"capabilities": {"alwaysMatch": {"acceptInsecureCerts": True}}}

        def started():
            with suppress(urllib.error.URLError):
                self._url += "/" + self.ask("", wanted)["sessionId"]
                return True

        wait_until(started)

    def ask(self, path, body):
        with urllib.request.urlopen(self._url + path, json.dumps(body).encode(), 120) as reply:
            return json.load(reply)["value"]

    def shows(self, selector, words):
        script = "return document.querySelector(arguments[0])?.textContent ?? ''"
        wait_until(
            lambda: words in self.ask("/execute/sync", {"script": script, "args": [selector]})
        )

    def use(self, selector, keys=None):
        (element,) = self.ask("/element", {"using": "css selector", "value": selector}).values()
        if keys is None:
            self.ask(f"/element/{element}/click", {})
        else:
            self.ask(f"/element/{element}/clear", {})
            self.ask(f"/element/{element}/value", {"text": keys})


@contextmanager
def webkit():
    if not (shutil.which("WebKitWebDriver") and shutil.which("xvfb-run")):
        pytest.skip("needs Debian's webkit2gtk-driver, xvfb and xauth")
    port = free_port()
    command = ["xvfb-run", "-a", "WebKitWebDriver", "--host=127.0.0.1", f"--port={port}"]
    with subprocess.Popen(command, start_new_session=True) as driver:
        try:
            yield WebKit(port)
        finally:
            os.killpg(driver.pid, signal.SIGTERM)


@pytest.mark.long
def test_each_page_works_in_webkit(tmp_path):
    site = Site(tmp_path, f'token = "{TOKEN}"\ntls = true\n[history]\nfile = "h.sqlite"')
    url = site.url.replace("http", "https")
    with LiveStation(site.config) as station, webkit() as page:
        station.wait_for_bearings(20)
        page.ask("/url", {"url": f"{url}#token={TOKEN}"})
        page.shows("#count", "2 now")
        page.use("#listen")
        page.shows("#mode", "Auto: NFM")
        page.use("#open-tuning")
        page.shows("#tune-fields", "Centre")
        page.use("[name='source.center_hz']", "434.01 MHz" + ENTER)
        page.shows("#tune-result", "Saved.")
        page.ask("/url", {"url": f"{url}history?bearing=300:320"})
        page.shows("#transmissions", "434.0")
        page.use("#transmissions td")
        page.shows("#past-note", "Heard")
        page.ask("/url", {"url": f"{url}hunt"})
        page.use("#pick")
        page.shows("#choices", "dB")
        page.use("#choices button")
        page.shows("#range", "°")
        page.ask("/url", {"url": f"{url}settings"})
        page.shows("#groups", "Heading")
        page.use("[name='detector.ignore_hz']", "433.9-434" + ENTER)
        page.shows("#result", "Saved.")
    config = load_config(site.config)
    assert (config.source.center_hz, config.detector.ignore_hz) == (434.01e6, [(433.9e6, 434e6)])
