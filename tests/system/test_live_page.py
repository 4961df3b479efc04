"""The live page of a real station, in a browser."""

import csv
import threading
import time
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pytest
from matplotlib.image import imsave
from playwright.sync_api import expect

from receiver.config import load_config
from receiver.testing.station import LiveStation
from tests.browser import DESK, PHONE, chromium, look_over, refusal
from tests.site import BEARER, NAME, STRONG_DEG, WEAK_DEG, Site
from tests.support import off_by

expect.set_options(timeout=30_000)


@pytest.fixture(scope="module")
def tile_server(tmp_path_factory):
    imsave(tile := tmp_path_factory.mktemp("tiles") / "t.png", np.full((8, 8, 3), [0.0, 1.0, 0.0]))

    class Tiles(BaseHTTPRequestHandler):
        def do_GET(self):
            server.paths.append(self.path)
            self.send_response(200)
            self.end_headers()
            self.wfile.write(tile.read_bytes())

    with ThreadingHTTPServer(("127.0.0.1", 0), Tiles) as server:
        server.paths = []
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield server
        server.shutdown()


def opened(browser, url, size):
    page, trouble = browser.new_page(viewport=size), []
    page.on("pageerror", lambda error: trouble.append(error))
    page.on("dialog", lambda dialog: trouble.append(dialog))
    page.on(
        "request",
        lambda one: one.url.startswith(("http://127.0.0.1", "blob:")) or trouble.append(one),
    )
    page.goto(url)
    expect(page.locator("#signals tbody tr")).to_have_count(2)
    return page, trouble


def needle(page, bearing_deg):
    """Return the strongest colour on the compass, at three quarters of the way out."""
    return page.evaluate(
        """(angle) => {
            const canvas = document.getElementById("compass"), { width, height } = canvas;
            const reach = 0.75 * (Math.min(width, height) / 2 - 26);
            const x = width / 2 + reach * Math.sin(angle), y = height / 2 - reach * Math.cos(angle);
            const { data } = canvas.getContext("2d").getImageData(x - 3, y - 3, 7, 7);
            let most = 0;
            for (let n = 0; n < data.length; n += 4) {
                const rgb = data.slice(n, n + 3);
                most = Math.max(most, ((Math.max(...rgb) - Math.min(...rgb)) * data[n + 3]) / 255);
            }
            return most;
        }""",
        np.radians(bearing_deg),
    )


@pytest.mark.parametrize("size", [DESK, PHONE], ids=["desk", "phone"])
def test_the_page_shows_selects_and_exports(site, size, tmp_path):
    with chromium() as browser:
        page, trouble = opened(browser, site.url, size)
        assert page.locator("#station").text_content() == NAME
        assert page.evaluate("document.documentElement.scrollWidth") <= size["width"]
        expect(page.locator("#health")).to_contain_text("434 MHz")
        expect(page.locator("#readout-detail")).to_contain_text("#")
        page.locator("#signals tbody tr").first.click()
        expect(page.locator("#readout-detail")).to_contain_text("433.9")
        shown = float(page.locator("#readout-bearing").text_content().partition("°")[0])
        assert abs(off_by(shown, WEAK_DEG)) < 2
        assert needle(page, STRONG_DEG) > 60 > needle(page, 360 - STRONG_DEG)
        for button, rows_at_least in ("#export-table", 2), ("#export-history", 4):
            with page.expect_download() as download:
                page.click(button)
            download.value.save_as(tmp_path / "saved.csv")
            with (tmp_path / "saved.csv").open(encoding="utf-8-sig", newline="") as file:
                rows = list(csv.DictReader(file))
            assert len(rows) >= rows_at_least
            assert {row["station"] for row in rows} == {f"'{NAME}"}
            assert abs(off_by(float(rows[-1]["smoothed_deg"]), STRONG_DEG)) < 2
        runs = page.evaluate(
            "import('./static/trend.js').then((h) => h.pieces([[0, 358], [1, 2]]))"
        )
        look_over(page, "live")
        page.click("#enlarge")
        assert page.locator("#map").bounding_box()["width"] > size["width"] - 5
        assert runs == [[[0, 358], [1, 362]], [[0, -2], [1, 2]]]
        assert not trouble


def test_the_page_retunes_and_switches_calibration_only_with_the_token(site):
    store = load_config(site.config).store
    with chromium() as browser:
        page, trouble = opened(browser, site.url, DESK)
        page.click("#open-tuning")
        page.fill("#token", "a wrong one")
        page.press("#token", "Enter")
        expect(page.locator("#login")).to_contain_text("That token is wrong.")
        look_over(page, "token")
        page.fill("#token", f"{site.url}#token=open%20sesame")
        page.press("#token", "Enter")
        centre = page.locator("[name='source.center_hz']")
        for typed, words in ("0", "above zero"), ("5k", "at least 0.01 MHz"), ("up", "such as"):
            centre.fill(typed)
            centre.press("Enter")
            expect(refusal(page, "source.center_hz")).to_contain_text(words)
        look_over(page, "tune")
        for typed, hertz in ("434,01", 434.01e6), ("434.02 MHz", 434.02e6):
            centre.fill(typed)
            centre.press("Enter")
            expect(page.locator("#health")).to_contain_text(f"{hertz / 1e6} MHz")
            expect(page.locator("#tune-result")).to_have_text("Saved.")
            assert load_config(site.config).source.center_hz == hertz
        assert site.ask("/api/settings", BEARER, {"source.center_hz": "434M"})[0] == 200
        centre.fill("434.03")
        centre.press("Enter")
        expect(page.locator("#tune-result")).to_contain_text("changed elsewhere")
        expect(centre).to_have_value("434")
        (other,) = set(store.ids()) - set(store.active())
        page.select_option("#switch select", other)
        page.click("#switch button")
        site.station.wait_for_status(lambda status: status.calibration == other)
        assert not trouble
    assert site.ask("/api/tune", BEARER, {"center_hz": "434M"})[0] == 200


READINGS = {
    "MHZ": dict.fromkeys(
        ["433.92", "433,92", " 433.92 MHz", "433.92M", "433920k", "433920000", "433.92e6"], 433.92e6
    )
    | dict.fromkeys(["", "0", "-1", "4 3", "433.92 Mhzz", "1.2.3"]),
    "KHZ": {"12.5": 12500, "1M": 1e6},
    "SECTOR": {text: [240, 280] for text in ("240:280", "240 to 280", "240-280°", "240° – 280°")}  # noqa: RUF001
    | {"-20 to 20": [-20, 20], "350:10": [350, 10], "240": None, "240 to": None},
    "several(MHZ)": {
        text: [494e6, 496e6]
        for text in ("494,496", "494, 496", "494 496", "494;496;", "494M,496M", "494 MHz 496 MHz")
    }
    | {"433,92": [433.92e6], "433,5; 435,25": [433.5e6, 435.25e6], "1.5,2": [1.5e6, 2e6]},
    "several(range(MHZ))": {"433,5 to 434; 1.2-1.3 GHz": [[433.5e6, 434e6], [1.2e9, 1.3e9]]}
    | {"435 to 433": None},
    "PLACE": {text: [48.1, -11.5] for text in ("48.1,-11.5", "48,1 -11,5", "48.1°, -11.5°")},
}


def test_numbers_are_read_as_people_type_them(site):
    with chromium() as browser:
        page = browser.new_page()
        page.goto(f"{site.url}healthz")
        for kind, expected in READINGS.items():
            read = page.evaluate(
                f"""async (texts) => {{
                    const {{ MHZ, KHZ, SECTOR, PLACE, several, range }} =
                        await import("./static/units.js");
                    const kind = {kind};
                    return texts.map((text) => {{
                        try {{ return kind.read(kind.show(kind.read(text))) }}
                        catch {{ return null }}
                    }});
                }}""",
                list(expected),
            )
            assert dict(zip(expected, read, strict=True)) == expected


@pytest.mark.long
def test_stale_data_looks_stale_and_the_page_comes_back(tmp_path, tile_server):
    site = Site(
        tmp_path, f'tiles = "http://127.0.0.1:{tile_server.server_port}/{{z}}/{{x}}/{{y}}.png"'
    )
    with chromium() as browser:
        with LiveStation(site.config) as station:
            site.wait("/healthz", lambda text: "running" in text)
            page, trouble = opened(browser, site.url, DESK)
            expect(page.locator("#open-tuning")).to_be_hidden()
            station.stages()["web"].suspend()
            station.wait_for_bearings(5, since_ns=time.time_ns())
            expect(page.locator("body")).to_have_class("stale")
            expect(page.locator("#state")).to_have_text("running")
            assert station.wait_for_status(lambda _: True).lost_blocks == 0
        expect(page.locator("#state")).to_have_text("disconnected")
        expect(page.locator("tr.old")).to_have_count(2)
        with LiveStation(site.config):
            expect(page.locator("#signals tbody tr:not(.old)")).to_have_count(2)
            expect(page.locator("body")).not_to_have_class("stale")
        assert not trouble
    zoom = int(tile_server.paths[0].split("/")[1])
    x, y = (11.5 + 180) / 360, (1 - np.log(np.tan(np.radians(45 + 48.1 / 2))) / np.pi) / 2
    assert f"/{zoom}/{int(x * 2**zoom)}/{int(y * 2**zoom)}.png" in tile_server.paths
