"""A station that measures and calibrates itself, as its owner sees it."""

import re

from playwright.sync_api import expect

from receiver.check.demo import TrafficDemo
from receiver.config import load_config
from receiver.testing.station import LiveStation
from tests.browser import answer, chromium, look_over, phone
from tests.support import gonio


def test_an_owner_takes_the_offer_corrects_the_heading_and_undoes_it(tmp_path):
    demo = TrafficDemo(tmp_path)
    ((_, config),) = demo.stations
    config.write_text(config.read_text().replace("apply = true", "apply = false"))
    with LiveStation(config) as station, chromium() as browser:
        page, trouble = phone(browser, demo.url)
        expect(page.locator("#in-use")).to_contain_text("None")
        expect(page.locator("#rms")).to_have_text(re.compile(r"^([6-9]|1\d)\.\d+°"), timeout=30_000)
        expect(page.locator("#accept")).to_be_visible(timeout=90_000)
        assert not load_config(config).store.active()
        look_over(page, "calibration-offer")
        page.dblclick("#accept")
        expect(page.locator("#in-use")).to_contain_text("all round")
        expect(page.locator("#rms")).to_have_text(re.compile(r"^0\.[0-3]"), timeout=30_000)
        assert len(load_config(config).store.history()) == 1
        status = station.wait_for_status(
            lambda one: one.accuracy and one.accuracy.calibration and one.accuracy.senders > 15
        )
        assert status.accuracy.senders < 40  # The rest were used.
        assert status.accuracy.within_2_sigma > 0.8
        look_over(page, "calibration")

        page.click("nav a:text('Live')")
        expect(page.locator("#signals")).to_contain_text("on the bearing of MMSI", timeout=30_000)
        expect(page.locator("#signals")).to_contain_text("not where it says", timeout=30_000)
        expect(page.locator("#announced-legend")).to_be_visible()
        look_over(page, "ships")
        page.click("nav a:text('History')")
        page.fill("[name=search]", "999000777")
        page.click("button:text-is('Show')")
        page.locator("#transmissions tbody tr:has-text('MMSI 999000777')").first.click()
        expect(page.locator("#facts")).to_contain_text("mmsi: 999000777")
        look_over(page, "ship")

        page.goto(demo.url)
        page.click("#correct")
        answer(page, "Set it")
        expect(page.locator("#result")).to_contain_text("Saved", timeout=60_000)
        assert abs((load_config(config).station.heading_deg + 180) % 360 - 180) < 1.5
        expect(page.locator("#correct")).to_be_hidden()
        page.click("#undo")
        answer(page, "Go back")
        expect(page.locator("#in-use")).to_contain_text("None")
        page.click("a:text('Calibrate by walking')")
        expect(page.locator("#walk")).to_be_visible()
        assert not trouble
        assert "Traceback" not in station.log
    alerts = gonio("history", config, "--by=alert").stdout
    liars = {int(number) - 999000000 for number in re.findall(r"MMSI (\d+)", alerts)}
    assert liars
    assert liars <= set(range(1, 12))
