"""The routes and the page of a real station."""

import asyncio
import csv
import http.client
import json
import socket
import struct
import threading
import time
import urllib.request
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from xml.etree import ElementTree

import aiohttp
import numpy as np
import pytest
from matplotlib.image import imsave
from playwright.sync_api import expect
from prometheus_client.parser import text_string_to_metric_families

from receiver.config import load_config
from receiver.testing.station import LiveStation
from receiver.wire.sockets import free_port
from tests.browser import DESK, PHONE, chromium, look_over, refusal
from tests.support import assert_refused, endpoint, gonio, off_by

NAME = '=<img src=x onerror="alert(1)">, a\nb'
TOKEN, READ_TOKEN = "open sesame", "looking only"
BEARER = {"Authorization": f"Bearer {TOKEN}"}
SCENE = """
center_hz = 434e6
sample_rate_hz = 3e5
[[emitter]]
frequency_hz = 434.05e6
azimuth_deg = 77
[[emitter]]
frequency_hz = 433.95e6
azimuth_deg = 200
snr_db = 10
"""
STRONG_DEG, WEAK_DEG = 313, 190  # By the compass, with a heading of 30.
expect.set_options(timeout=30_000)


class Site:
    def __init__(self, folder, web="", source='kind = "simulator"\nscene = "scene.toml"'):
        self.port, self.config = free_port(), folder / "station.toml"
        self.url = f"http://127.0.0.1:{self.port}/"
        (folder / "scene.toml").write_text(SCENE)
        self.config.write_text(
            f"[station]\nname = {json.dumps(NAME)}\nheading_deg = 30\n"
            "latitude_deg = 48.1\nlongitude_deg = 11.5\n"
            f'[array]\nshape = "ring"\nelements = 5\nradius_m = 0.2\n[source]\n{source}\n'
            f'[publish]\nendpoint = "{endpoint()}"\n[web]\nlisten = "127.0.0.1:{self.port}"\n{web}'
        )

    def ask(self, path, headers=None, body=None, port=None):
        connection = http.client.HTTPConnection("127.0.0.1", port or self.port, timeout=40)
        connection.request(
            "POST" if body else "GET", path, body and json.dumps(body), headers or {}
        )
        with connection.getresponse() as response:
            return response.status, response.read().decode()

    def wait(self, path, wanted):
        deadline = time.monotonic() + 60
        while time.monotonic() < deadline:
            try:
                if wanted(text := self.ask(path)[1]):
                    return text
            except ConnectionError:
                pass
            time.sleep(0.1)
        raise AssertionError(f"{path} never gave what was wanted")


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


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder, kraken_port = tmp_path_factory.mktemp("web"), free_port()
    site = Site(
        folder,
        f'token = "{TOKEN}"\nread_token = "{READ_TOKEN}"\nhosts = ["roof.example"]\n'
        f'kraken_listen = "127.0.0.1:{kraken_port}"',
    )
    site.kraken_port = kraken_port
    for seed in (1, 2):
        (folder / "swept.toml").write_text(f"seed = {seed}\n{SCENE}")
        for line in "simulate swept.toml --sweep s.csv", "calibrate sweep s.csv --sectors 4":
            gonio(*line.split(), "--config=station.toml", cwd=folder).check_returncode()
    with LiveStation(site.config) as site.station:
        site.wait("/api/spectrum", lambda text: text.count("tenths_db") == 2)
        yield site
        assert "Traceback" not in site.station.log


def aggregated(text):
    """Read doa.xml as DF Aggregator does by default."""
    root = ElementTree.fromstring(text)
    names = "FREQUENCY", "LOCATION/LATITUDE", "LOCATION/LONGITUDE", "LOCATION/HEADING", "DOA", "PWR"
    megahertz, *place, heading, doa, power = (float(root.findtext(name)) for name in names)
    assert (root.findtext("STATION_ID"), place) == (NAME, [48.1, 11.5])
    passes = int(root.findtext("CONF")) > 10 and power > 10
    return int(root.findtext("TIME")), megahertz, heading + 360 - doa, passes


def test_krakens_clients_get_the_compass_bearing(site):
    for query, megahertz, truth in (
        ("", 434.05, STRONG_DEG),
        ("?frequency_hz=433.95M", 433.95, WEAK_DEG),
    ):
        time_ms, frequency, decoded, passes = aggregated(site.ask(f"/doa.xml{query}")[1])
        assert passes
        assert abs(off_by(decoded, truth)) < 2
        assert (frequency, time_ms / 1e3) == (
            pytest.approx(megahertz, abs=2e-3),
            pytest.approx(time.time(), abs=30),
        )
        text = site.ask(f"/DOA_value.html{query}", port=site.kraken_port)[1]
        assert text.endswith(" \n")
        fields = text.split(", ")
        assert (len(fields), text.count(","), text.count("\n")) == (377, 376, 1)
        assert abs(off_by(float(fields[10]) + float(fields[1]), truth)) < 2
        assert abs(off_by(30 - np.argmax(np.array(fields[17:], float)), truth)) < 3
        assert int(fields[4]) == pytest.approx(1e6 * megahertz, abs=2e3)
    assert site.ask("/doa.xml?frequency_hz=up")[0] == 400
    assert site.ask("/api/status", port=site.kraken_port)[0] == 404


def test_before_the_first_bearing_and_without_a_token(tmp_path):
    site = Site(tmp_path, 'signal_hz = "434.05M"', f'endpoint = "{endpoint()}"')
    with LiveStation(site.config) as station:
        site.wait("/healthz", lambda text: "no samples" in text)
        assert site.ask("/healthz")[0] == 503
        assert aggregated(site.ask("/doa.xml")[1]) == (0, 434.05, 390, False)
        assert len(site.ask("/DOA_value.html")[1].split(", ")) == 377
        assert site.ask("/api/tune", {"Authorization": "Bearer "}, {"center_hz": 433e6})[0] == 403
        assert site.url in station.log
        second = site.config.with_name("second.toml")
        second.write_text(site.config.read_text().replace(station.endpoint, endpoint()))
        assert_refused(gonio("run", second), "[web]", "in use")


def test_health_and_metrics(site):
    site.wait("/healthz", lambda text: "running" in text)
    assert site.ask("/healthz")[0] == 200
    families = text_string_to_metric_families(site.ask("/metrics")[1])
    samples = {sample.name: sample for family in families for sample in family.samples}
    assert (samples["gonio_up"].value, samples["gonio_sources"].value) == (1, 2)
    assert samples["gonio_bearings_total"].labels == {"station": NAME}


def test_clients_that_have_gone_free_their_places(site):
    for _ in range(230):
        with socket.create_connection(("127.0.0.1", site.port)) as client:
            client.sendall(b"GET /api/stream?topics=alert HTTP/1.1\r\nHost: localhost\r\n\r\n")
            assert client.recv(12) == b"HTTP/1.1 200"


def test_sound_outside_the_band_is_refused(site):
    with pytest.raises(urllib.error.HTTPError, match="400") as refused:
        urllib.request.urlopen(f"{site.url}api/audio?frequency_hz=100M")
    assert b"the station hears 43" in refused.value.read()


def test_the_output_stream_as_lines_and_over_a_websocket(site):
    async def read():
        async with aiohttp.ClientSession() as session:
            url = f"{site.url}api/stream?topics=bearing"
            async with session.get(url) as lines, session.ws_connect(url) as live:
                found = [json.loads(await lines.content.readline()), await live.receive_json()]
            with pytest.raises(aiohttp.WSServerHandshakeError, match="403"):
                await session.ws_connect(url, origin="http://elsewhere.example")
            return found

    with socket.create_connection(("127.0.0.1", site.port)) as deaf:
        deaf.sendall(b"GET /api/stream?topics=spectrum HTTP/1.1\r\nHost: localhost\r\n\r\n")
        for message in asyncio.run(read()):
            assert (message["topic"], message["station"]) == ("bearing", NAME)
            assert min(abs(off_by(message["bearing_deg"], np.array([STRONG_DEG, WEAK_DEG])))) < 2
        deaf.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))


@pytest.mark.parametrize(
    ("path", "headers", "body", "status"),
    [
        ("/api/status", {"Host": "rebound.example"}, None, 403),
        ("/api/status", {"Origin": "http://elsewhere.example"}, None, 403),
        ("/api/status", {"Origin": "null"}, None, 403),
        ("/api/status", {"Host": "roof.example"}, None, 401),
        ("/api/status", {"X-Forwarded-For": "192.0.2.1"}, None, 401),
        ("/doa.xml?token=looking+only", {"Host": "roof.example"}, None, 200),
        ("/metrics", {"Host": "roof.example", **BEARER}, None, 200),
        ("/", {"Host": "roof.example"}, None, 200),
        ("/static/..%2Fserver.py", {}, None, 404),
        ("/api/tune", {}, {"center_hz": 433e6}, 401),
        ("/api/tune?token=open+sesame", {}, {"center_hz": 433e6}, 401),
        ("/api/tune", {"Authorization": f"Bearer {READ_TOKEN}"}, {"center_hz": 433e6}, 401),
        ("/api/tune", {"Origin": "http://elsewhere.example", **BEARER}, {"center_hz": 433e6}, 403),
        ("/api/tune", BEARER, {"center_hz": 433.92}, 400),
        ("/api/tune", BEARER, {"gain_db": 3}, 400),
        ("/api/calibration", BEARER, {"id": "../x"}, 400),
    ],
)
def test_access(site, path, headers, body, status):
    assert site.ask(path, headers, body)[0] == status


def test_a_listener_that_faces_the_network_wants_the_token_even_from_loopback():
    from aiohttp.test_utils import make_mocked_request

    from receiver.config.outputs import Web
    from receiver.outputs.web.access import guard

    async def ask(headers):
        async def handler(_):
            return "served"

        request = make_mocked_request("GET", "/healthz", headers)
        return await guard(Web("0.0.0.0:1", TOKEN), "0.0.0.0:1", tokens=True)(request, handler)

    with pytest.raises(aiohttp.web.HTTPUnauthorized):
        asyncio.run(ask({"Host": "127.0.0.1:1"}))
    assert asyncio.run(ask({"Host": "192.0.2.1:1", **BEARER})) == "served"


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


def test_a_name_that_stays_comes_first(monkeypatch, tmp_path):
    from receiver.config.outputs import Web
    from receiver.outputs.web import address

    monkeypatch.setattr(socket, "gethostname", lambda: "Pi.example")
    monkeypatch.setattr(address, "_AVAHI", tmp_path / "absent")
    spec = Web("0.0.0.0:8090", "12345678", tls=True)
    assert ".local" not in str(address.phone_urls(spec))
    monkeypatch.setattr(address, "_AVAHI", tmp_path)
    assert address.phone_urls(spec, "hunt")[0] == "https://pi.local:8090/hunt#token=12345678"
    assert address.named_url(Web()) is None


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
