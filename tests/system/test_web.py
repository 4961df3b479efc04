"""The routes of a real station."""

import asyncio
import json
import socket
import struct
import time
import urllib.request
from xml.etree import ElementTree

import aiohttp
import numpy as np
import pytest
from prometheus_client.parser import text_string_to_metric_families

from receiver.testing.station import LiveStation
from tests.site import BEARER, NAME, READ_TOKEN, STRONG_DEG, TOKEN, WEAK_DEG, Site
from tests.support import assert_refused, endpoint, gonio, off_by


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
