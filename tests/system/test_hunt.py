"""The hunt view on a phone, with an emulated position."""

import json
import time
from threading import Thread

import pytest
from playwright.sync_api import expect

from receiver.acquire.scene import load_scene
from receiver.acquire.sender import open_sender, stream
from receiver.acquire.sources.replay import Replay
from receiver.config import load_config
from receiver.link.reload import ask_to_reload
from receiver.model.geodesy import bearing_and_range, destination
from receiver.testing.station import LiveStation
from receiver.wire.sockets import free_port
from tests.browser import answer, chromium, look_over, phone
from tests.support import endpoint, gonio

TOKEN = "open sesame"
RING = 'array = { shape = "ring", elements = 5, radius_m = 0.2 }\n'
DRIVE = f"""
center_hz = 434e6
sample_rate_hz = 1e5
{RING}
route = {{ points_m = [[0, 0], [900, 0], [900, 900], [0, 900]], speed_m_s = 25 }}
emitter = [{{ frequency_hz = 434.02e6, position_m = [420, 200] }}]
reflector = [{{ position_m = [300, -300] }}]
"""
expect.set_options(timeout=30_000)


def write_station(folder, station, source):
    port = free_port()
    (folder / "car.toml").write_text(
        f'{RING}[station]\n{station}\n[source]\n{source}\n[publish]\nendpoint = "{endpoint()}"\n'
        f'[web]\nlisten = "127.0.0.1:{port}"\ntls = true\ntoken = "{TOKEN}"\n'
    )
    *code, url = gonio("address", folder / "car.toml").stdout.splitlines()
    assert len(code) > 12
    assert url.startswith(f"https://127.0.0.1:{port}/")
    return folder / "car.toml", url if "/hunt" in url else url.replace("/#", "/hunt#")


def move(page, place):
    page.context.set_geolocation({"latitude": place[0], "longitude": place[1], "accuracy": 4})


def test_a_hunt_with_the_phone_as_the_only_gps(tmp_path):
    (tmp_path / "scene.toml").write_text(DRIVE)
    world, iq, stop = load_scene(tmp_path / "scene.toml"), endpoint(), []
    config, url = write_station(tmp_path, "mobile = true", f'kind = "zmq"\nendpoint = "{iq}"')
    truth = world.place((420, 200))

    def miss_m():
        place = page.get_attribute("#navigate", "href").partition("to=")[2]
        return bearing_and_range(tuple(map(float, place.split(","))), truth)[1]

    with chromium() as browser, open_sender(iq) as socket:
        with LiveStation(config):
            page, trouble = phone(browser, url)
            start_s = time.time()
            source = Replay("scene", world.blocks(time.time_ns()), live=True)
            (sender := Thread(target=stream, args=(source, socket, stop), daemon=True)).start()
            page.click("#pick")
            expect(page.locator("#choices")).to_contain_text("of the nose")
            look_over(page, "pick")
            page.click("#choices button")
            assert page.request.post(url.split("hunt")[0] + "api/position", data="{}").status == 401
            page.click("#share")
            until_s = time.time() + 16
            while time.time() < until_s:
                move(page, world.fix(time.time() - start_s)[0])
                page.wait_for_timeout(900)
            expect(page.locator(".leaflet-heat-pane img")).to_be_attached()
            look_over(page, "hunt")
            assert miss_m() < 50
            move(page, world.fix(time.time() - start_s)[0])
            second = {"time_s": time.time(), "latitude_deg": 1, "longitude_deg": 1, "device": "b"}
            bearer, route = (
                {"Authorization": f"Bearer {TOKEN}"},
                url.split("hunt")[0] + "api/position",
            )
            page.wait_for_timeout(500)
            assert page.request.post(route, data=second, headers=bearer).status == 409
            page.click("#navigate")
            answer(page, "Cancel")
            page.click("#open-menu")
            look_over(page, "menu")
            with page.expect_download() as download:
                page.click("#export-geojson")
            features = json.loads(download.value.path().read_text())["features"]
            assert sum(one["properties"]["kind"] == "bearing" for one in features) >= 8
            stop.append(True)
            sender.join()
        assert (tmp_path / "car.tls.pem").stat().st_mode & 0o077 == 0
        expect(page.locator("#detail")).to_contain_text("Not live")
        with LiveStation(config):
            page.evaluate("localStorage.removeItem('huntedHz')")
            page.reload()
            page.click("#pick")
            page.click("#choices >> text=its hunt is kept")
            expect(page.locator("#navigate")).to_be_visible()
            assert miss_m() < 80
            page.click("#pick")
            page.fill("#typed input", "434.02M")
            page.press("#typed input", "Enter")
            expect(page.locator("#navigate")).to_be_visible()
            page.click("#open-menu")
            page.click("#reset")
            answer(page, "Forget them")
            expect(page.locator("#detail")).to_have_text("no bearing yet")
            assert not trouble
            with page.expect_request("https://tile.openstreetmap.org/**"):
                page.click("#streets")
            expect(page.locator("#map-credit")).to_contain_text("OpenStreetMap contributors")


@pytest.mark.long
def test_a_walk_on_two_frequencies_partly_out_of_range(tmp_path):
    emitters = ", ".join(
        f"{{ frequency_hz = {hertz}, azimuth_deg = 0, turn_deg_per_s = 30, snr_db = 30 }}"
        for hertz in (434.02e6, 433.97e6)
    )
    (tmp_path / "scene.toml").write_text(
        f"center_hz = 434e6\nsample_rate_hz = 1e5\nemitter = [{emitters}]\n"
        'antenna = { kind = "dipoles" }'
    )
    epoch_s, antenna = int(time.time()), (48.1, 11.5)
    config, url = write_station(
        tmp_path,
        "latitude_deg = 48.1\nlongitude_deg = 11.5\nheading_deg = 40",
        f'kind = "simulator"\nscene = "scene.toml"\nepoch_ns = {epoch_s * 10**9}',
    )

    def walk(seconds):
        until_s = time.time() + seconds
        while time.time() < until_s:
            move(page, destination(antenna, 40 - 30 * (time.time() - epoch_s), 150))
            page.wait_for_timeout(150)

    with chromium() as browser, LiveStation(config) as station:
        page, trouble = phone(browser, url)
        page.click("#open-menu")
        page.click("#open-walk")
        for megahertz in "434,02", "433.97":
            page.fill("#walk-form input", megahertz)
            page.dblclick("#walk-start")
            expect(page.locator("#walk-advice")).to_contain_text(megahertz.replace(",", "."))
            expect(page.locator("#walk-advice")).to_contain_text("hears you")
            walk(7)
            look_over(page, "walk")
            page.context.set_offline(True)
            walk(6)
            expect(page.locator("#walk-advice")).to_contain_text("Out of the station's range")
            page.context.set_offline(False)
        page.fill("#walk-form input", "434.2")
        page.click("#walk-start")
        station.wait_for_status(lambda status: status.center_hz > 434.2e6)
        ask_to_reload(config)
        expect(page.locator("#notice")).to_be_visible()
        station.wait_for_status(lambda status: status.center_hz == 434e6)
        station.wait_for_status(lambda status: (status.center_hz or 0) > 434.2e6)
        page.reload()
        page.click("#rounds div:has-text('434.2000') button")
        answer(page, "Go on")
        expect(page.locator("#rounds div")).to_have_count(2)
        page.dblclick("#walk-finish")
        expect(page.locator("#walk-errors")).to_be_visible(timeout=300_000)
        before, after = (float(page.text_content(f"#walk-{n}")[:-1]) for n in ("before", "after"))
        assert after < before
        look_over(page, "walked")
        assert not station.wait_for_status(lambda status: status.center_hz == 434e6).calibration
        page.reload()
        for button, in_use in ("apply", True), ("undo", False), ("apply", True):
            page.click(f"#walk-{button}")
            station.wait_for_status(
                lambda status, in_use=in_use: bool(status.calibration) == in_use
            )
        assert not trouble
    (calibration,) = load_config(config).load_calibrations()
    assert calibration.model.valid_hz.min() < 433.97e6 < 434.02e6 < calibration.model.valid_hz.max()


def test_a_pinch_zooms_the_map_and_a_location_that_is_allowed_late_is_used(tmp_path):
    config, url = write_station(tmp_path, "mobile = true", f'endpoint = "{endpoint()}"')
    with chromium() as browser, LiveStation(config) as station:
        page, trouble = phone(browser, url)
        page.context.grant_permissions([])
        page.context.clear_permissions()
        page.click("#share")
        expect(page.locator("#notice")).to_contain_text("Allow this page")
        page.context.grant_permissions(["geolocation"])
        for step in range(100):
            move(page, (48 + 1e-5 * step, 11))
            page.wait_for_timeout(300)
            if page.text_content("#scale"):
                break
        station.wait_for_status(lambda status: status.position_source == "phone")
        before, tools = page.text_content("#scale"), page.context.new_cdp_session(page)
        for kind, apart in ("touchStart", 20), ("touchMove", 60), ("touchMove", 120):
            points = [{"x": 160 + side * apart, "y": 400} for side in (-1, 1)]
            tools.send("Input.dispatchTouchEvent", {"type": kind, "touchPoints": points})
        expect(page.locator("#scale")).not_to_have_text(before)
        assert page.evaluate("visualViewport.scale") == 1
        assert not trouble
