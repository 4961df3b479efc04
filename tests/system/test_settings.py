"""The settings and history pages, as an owner uses them who makes mistakes."""

import json
import socket
import time
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

import pytest
from playwright.sync_api import expect

from receiver.config import load_config
from receiver.config.channels import Watch
from receiver.config.watch import Rule
from receiver.history.asking import search
from receiver.history.database import Database
from receiver.history.schema import COLUMNS, to_row
from receiver.outputs.alerts import delivery
from receiver.outputs.alerts.mishaps import Mishaps
from receiver.outputs.alerts.rules import Rules
from receiver.testing.station import LiveStation
from receiver.wire.sockets import free_port
from tests.browser import PHONE, answer, chromium, look_over, phone, refusal
from tests.receiver.test_history import heard
from tests.site import BEARER, TOKEN, Site
from tests.system.test_watch import receiver_of_alerts

LONG = "The harbour master's working channel, on the far side of the estuary, " * 2
expect.set_options(timeout=60_000)


def test_settings_tell_what_really_happened(tmp_path, monkeypatch):
    monkeypatch.setenv("GONIO_SOAPY_LIBRARY", str(tmp_path / "absent.so"))
    with receiver_of_alerts() as (host, got), chromium() as browser:
        rule = f'[[alert]]\nname = "a"\nhealth = true\nwebhook = "http://{host}/hook"'
        site = Site(tmp_path, f'token = "{TOKEN}"\n{rule}')
        Mishaps(tmp_path / "station.mishaps.json").note("a", "clip_skipped", "the disk is full")
        with LiveStation(site.config):
            site.wait("/healthz", lambda text: "running" in text)
            page, trouble = phone(browser, f"{site.url}settings#token={TOKEN}")
            result = page.locator("#result")
            expect(page.locator("#mishaps")).to_contain_text("got no clip. The disk is full.")
            for words in "was not delivered", "was delivered":
                page.click("text=Send a test")
                expect(page.locator("#groups")).to_contain_text(f"The test {words}.")
            assert got["/hook"][-1]["test"]

            page.fill("[name='alert[0].hold_off_s']", "-1")
            page.click("#save")
            expect(refusal(page, "alert[0].hold_off_s")).to_have_text("It must be at least 0 s.")
            page.fill("[name='alert[0].hold_off_s']", "5")
            page.fill("[name='alert[0].bearing_deg']", "10:10")
            page.click("#save")
            expect(refusal(page, "alert[0].bearing_deg")).to_contain_text("“Bearings, degrees")
            page.fill("[name='alert[0].bearing_deg']", "")
            site.config.write_text(site.config.read_text().replace('"a"', '"b"'))
            page.click("#save")
            expect(refusal(page, "alert[0].name")).to_contain_text("changed elsewhere")
            page.click("#reload")
            answer(page, "Discard them")
            expect(page.locator("[name='alert[0].name']")).to_have_value("b")

            before = site.config.read_text()
            page.select_option("[name=radio]", "b210")
            page.click("#save")
            expect(result).to_contain_text("could not start with this change, and took it back")
            assert site.config.read_text() == before
            page.select_option("[name=radio]", "simulator")
            page.uncheck("[name='alert[0].enabled']")
            page.fill("[name='source.scan_hz']", "494,496")
            page.click("#save")
            expect(result).to_have_text("Saved.")
            config = load_config(site.config)
            assert (config.source.scan_hz, config.alerts[0].enabled) == ([494e6, 496e6], False)

            page.fill("[name='source.center_hz']", "434")
            page.click("#save")
            answer(page, "Cancel")
            expect(result).to_contain_text("The scan goes on")
            page.context.set_offline(True)
            page.fill("[name='source.center_hz']", "")
            page.fill("[name='station.name']", "x")
            page.click("#save")
            expect(result).to_contain_text("does not answer")
            page.context.set_offline(False)
            page.once("dialog", lambda dialog: dialog.accept())
            page.goto(site.url)
            expect(page.locator("#alerts-now")).to_contain_text("got no clip")
            page.click("#dismiss")
            expect(page.locator("#notices")).to_be_hidden()
            page.locator("#spectrum").hover()
            page.mouse.down()
            page.mouse.move(20, page.locator("#spectrum").bounding_box()["y"] + 50, steps=3)
            page.mouse.up()
            expect(page.locator("#band-note")).to_contain_text("The station is scanning")
            assert load_config(site.config) == config
            assert not trouble


def test_the_history_pages_searches_and_keeps_the_browsers_days(tmp_path):
    zone = "Pacific/Kiritimati"
    noon = datetime.now(ZoneInfo(zone)).replace(hour=12, minute=0) - timedelta(1)
    with Database(tmp_path / "h.sqlite", write=True) as database:
        for n in range(-40, 40):  # Each 20 minutes, so that 72 are of that day.
            one = heard(0)
            one.time_ns = round((noon.timestamp() + 1200 * n + 300) * 1e9)
            one.emitter, one.frequency_hz = 100 + n, 156.6e6 if n % 2 else 156.8e6
            database.run(
                f"INSERT INTO transmissions VALUES ({','.join('?' * len(COLUMNS))})", to_row(one)
            )
    tables = f'[history]\nfile = "h.sqlite"\n[[watch]]\nname = "{LONG}"\nfrequency_hz = 156.6e6'
    silent = f'kind = "heimdall"\nendpoint = "tcp://127.0.0.1:{free_port()}"'
    site = Site(tmp_path, f'token = "{TOKEN}"\n{tables}', silent)
    with chromium() as browser, LiveStation(site.config):
        site.wait("/healthz", lambda text: "no_radio" in text)
        page = browser.new_page(viewport=PHONE, timezone_id=zone)
        page.goto(site.url)
        expect(page.locator("#banner > span")).to_contain_text("Check its power")
        look_over(page, "no-radio")
        page.goto(f"{site.url}history?on=yesterday")
        expect(page.locator("#count")).to_have_text("72 in all")
        look_over(page, "long-names")
        first, seen = page.locator("#transmissions td.name").first, []
        for number, emitter in enumerate((135, 110, 85), 1):
            expect(first).to_contain_text(f"#{emitter}")
            seen += [text.split()[0] for text in page.locator("td.name").all_text_contents()]
            if number < 3:
                page.click("#older")
        assert seen == [f"#{n}" for n in range(135, 63, -1)]
        expect(page.locator("#older")).to_be_disabled()
        page.go_back()
        expect(page.locator("#page")).to_have_text("Page 2")
        for typed, count in ("harbor ESTUARY", 36), ("#70", 1), ("nobody", 0):
            page.fill("[name=search]", typed)
            page.press("[name=search]", "Enter")
            expect(page.locator("#count")).to_have_text(f"{count} in all")
        look_over(page, "nothing")
        assert json.loads(site.ask("/api/history?on=30d&rows=3")[1])["more"]
        assert site.ask("/api/history?skip=x")[0] == 400
        assert site.ask("/api/settings", BEARER, {"was": 3, "station.name": "x"})[0] == 400


@pytest.mark.parametrize(
    ("typed", "emitters", "bands"),
    [("cafe", [1], 0), ("CH16", [], 1), ("door garage", [2], 0), ("garrage", [2], 0), ("%", [], 0)],
)
def test_names_are_searched_loosely(typed, emitters, bands):
    found = search(typed, {1: "Café Süd", 2: "Garage door"}, [Watch(156.8e6, name="Ch. 16")])
    assert (found.emitters, len(found.bands_hz)) == (emitters, bands)


def test_an_alert_that_is_given_up_is_noted_and_a_rule_that_is_off_never_fires(
    tmp_path, monkeypatch
):
    monkeypatch.setattr(delivery, "_DELAYS_S", (0.01,))
    mishaps = Mishaps(tmp_path / "m.json")
    with socket.socket() as closed:
        closed.bind(("127.0.0.1", 0))
        rule = Rule("a", webhook=f"http://127.0.0.1:{closed.getsockname()[1]}/")
        (courier,) = delivery.couriers(rule, lambda why: mishaps.note("a", "not_delivered", why))
        courier.offer({})
        courier.offer({})
        courier.wait(time.monotonic() + 30)
    assert [(one.count, one.detail) for one in mishaps.read()] == [
        (2, "nothing answers at that address")
    ]
    rules = Rules([Rule("on"), Rule("off", enabled=False)], "s", 0, 0.0)
    assert [rule.name for rule, *_ in rules.bearing(heard(0), 1.0)] == ["on"]
