"""Stations that forward to a real Mosquitto and to TAK, and `gonio locate` on them."""

import json
import queue
import socket
import ssl
import subprocess
import time
from contextlib import contextmanager
from xml.etree import ElementTree

import numpy as np
import pytest
import trustme
from paho.mqtt.client import CallbackAPIVersion, Client

from receiver.client import Client as Subscriber
from receiver.config import load_config
from receiver.testing.station import LiveStation
from tests.fakes.broker import Broker
from tests.fleet import TOWN, east_north, go, toward
from tests.support import assert_refused, gonio, off_by

TARGET = go(TOWN, 283, 4000)


@pytest.fixture
def placed(write_config, tmp_path):
    def write(name, place, text):
        stem = f"s{len(list(tmp_path.glob('*-scene.toml')))}"
        (tmp_path / f"{stem}-scene.toml").write_text(
            "center_hz = 434e6\nsample_rate_hz = 3e5\n[[emitter]]\nfrequency_hz = 434.05e6\n"
            f"azimuth_deg = {25 - toward(place, TARGET)}\n"
        )
        return write_config(
            f'[source]\nkind = "simulator"\nscene = "{stem}-scene.toml"\n'
            f"[station]\nname = {json.dumps(name)}\nheading_deg = 25\n"
            f"latitude_deg = {place[0]}\nlongitude_deg = {place[1]}\n{text}",
            f"{stem}.toml",
        )

    return write


@contextmanager
def subscribed(broker):
    """Yield a function that returns the next message for which a test is true."""
    messages, client = queue.Queue(), Client(CallbackAPIVersion.VERSION2)
    client.tls_set(str(broker.ca))
    client.username_pw_set("roof", "tiles")
    client.on_message = lambda *arguments: messages.put(arguments[2])
    client.connect("127.0.0.1", broker.port)
    client.subscribe("#")
    client.loop_start()

    def wait(wanted):
        for _ in range(1000):
            message = messages.get(timeout=30)
            if wanted(message, body := json.loads(message.payload)):
                return message, body
        raise AssertionError("no such message")

    yield wait
    client.disconnect()
    client.loop_stop()


def test_mqtt_with_tls_a_retained_status_a_will_and_a_broker_restart(placed, tmp_path):
    broker = Broker(tmp_path, secured=True)
    (tmp_path / "password").write_text("tiles\r\n")
    table = f'[mqtt]\nbroker = "{broker.url}"\nca_file = "ca.pem"\nusername = "roof"\n'
    with LiveStation(placed("a/b #+", TOWN, table + 'password_file = "password"')) as station:
        for _ in range(2):
            with broker, subscribed(broker) as wait:
                message, body = wait(lambda _, body: "bearing_deg" in body)
                assert message.topic == "gonio/a%2Fb%20%23%2B/bearing/434"
                assert body["station"] == "a/b #+"
                assert abs(off_by(body["bearing_deg"], 283)) < 0.5
        with broker:
            with subscribed(broker) as wait:
                wait(lambda _, body: body.get("state") == "running")
                station.stages()["forward"].kill()
                assert "lost" in wait(lambda _, body: body.get("state") == "offline")[1]["reason"]
                wait(lambda _, body: body.get("state") == "running")
            station.process.terminate()
            assert station.process.wait(20) == 0
            with subscribed(broker) as wait:
                message, body = wait(lambda *_: True)
            assert (message.retain, body["state"]) == (True, "offline")
            assert "stopped" in body["reason"]
        assert "Traceback" not in station.log


def test_a_broker_that_is_not_trusted_or_refuses_is_named(tmp_path, monkeypatch):
    with Broker(tmp_path, secured=True) as broker:
        assert "certificate" in gonio("locate", broker.url, "--seconds=2").stderr
        monkeypatch.setenv("GONIO_MQTT_PASSWORD", "wrong")
        done = gonio(
            "locate", broker.url, "--ca-file", broker.ca, "--username=roof", "--format=jsonl"
        )
        assert_refused(done, broker.url, "refuses")


def test_a_station_publishes_fixes_and_outlives_its_locating_process(placed):
    with (
        socket.socket(type=socket.SOCK_DGRAM) as tak,
        LiveStation(placed("far", go(TOWN, 0, 3000), "")) as far,
    ):
        tak.bind(("127.0.0.1", 0))
        tak.settimeout(60)
        tables = f'[locate]\nsources = ["{far.endpoint}"]\n[tak]\nperiod_s = 0.3\n'
        path = placed("near", TOWN, f'{tables}endpoint = "udp://127.0.0.1:{tak.getsockname()[1]}"')
        with LiveStation(path) as near, Subscriber(near.endpoint, ["fix"]) as fixes:
            fix = fixes.receive(60)
            assert np.hypot(*east_north(fix.place, TARGET)) < 100
            assert (fix.stations, fix.moving, fix.speed_m_s) == (["far", "near"], False, None)
            assert any(b"gonio.fix." in tak.recv(9999) for _ in range(100))
            (locating,) = (estimator := near.stages()["estimate"]).children()
            locating.kill()
            killed_ns = time.time_ns()
            assert any(fixes.receive(60).time_ns > killed_ns for _ in range(50))
            assert near.stages()["estimate"] == estimator


def test_locate_hears_one_station_directly_and_one_through_a_broker(placed, start, tmp_path):
    with socket.socket(type=socket.SOCK_DGRAM) as tak, Broker(tmp_path) as broker:
        tak.bind(("127.0.0.1", 0))
        tak.settimeout(30)
        near = placed("near", TOWN, "")
        far = placed("far", go(TARGET, 10, 6000), f'[mqtt]\nbroker = "{broker.url}/town"')
        with LiveStation(near), LiveStation(far):
            sources = load_config(near).publish.endpoint, f"{broker.url}/town"
            outputs = (
                "--kml",
                tmp_path / "f.kml",
                "--tak",
                f"udp://127.0.0.1:{tak.getsockname()[1]}",
            )
            locate = start(
                "locate",
                *sources,
                *outputs,
                "--band=434M:435M",
                "--format=jsonl",
                stdout=subprocess.PIPE,
            )
            point = ElementTree.fromstring(tak.recv(9999)).find("point")
            fix = json.loads(locate.stdout.readline())
            locate.terminate()
            assert locate.wait(20) == 0
    assert fix["stations"] == ["far", "near"]
    for place in (fix["latitude_deg"], fix["longitude_deg"]), (point.get("lat"), point.get("lon")):
        assert np.hypot(*east_north(TARGET, tuple(map(float, place)))) < 50
    assert len(ElementTree.parse(tmp_path / "f.kml").findall(".//{*}Placemark")) == 3


@pytest.mark.parametrize("scheme", ["tcp", "tls"])
def test_tak_gets_a_line_of_bearing_again_after_it_hangs_up(placed, tmp_path, scheme):
    authority, context = trustme.CA(), ssl.SSLContext(ssl.PROTOCOL_TLS_SERVER)
    authority.issue_cert("127.0.0.1").configure_cert(context)
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    with socket.create_server(("127.0.0.1", 0)) as server:
        server.settimeout(30)
        table = (
            f'[tak]\nendpoint = "{scheme}://127.0.0.1:{server.getsockname()[1]}"\nperiod_s = 0.5\n'
        )
        config = placed('<"&>', TOWN, table + 'ca_file = "ca.pem"' * (scheme == "tls"))
        with LiveStation(config) as station:
            for last in (False, True):
                connection, text = server.accept()[0], b""
                connection.settimeout(30)
                if scheme == "tls":
                    connection = context.wrap_socket(connection, server_side=True)
                with connection:
                    while text.count(b"</event>") < 6:
                        text += connection.recv(9999)
                    if last:  # ATAK keeps a line for ever, unless it is told to delete it.
                        station.process.terminate()
                        while b"t-x-d-d" not in text:
                            more = connection.recv(9999)
                            assert more
                            text += more
    events = [ElementTree.fromstring(part + b"</event>") for part in text.split(b"</event>")[:6]]
    assert '<"&>' in [event.find("detail/contact").get("callsign") for event in events]
    line = next(event for event in events if event.get("type") == "u-d-f")
    ends = [
        tuple(map(float, link.get("point").split(","))) for link in line.iterfind("detail/link")
    ]
    assert abs(off_by(toward(*ends), 283)) < 0.5
    assert line.get("start") <= line.get("time") < line.get("stale")


@pytest.mark.long
def test_the_demo_of_three_stations_finds_its_emitters():
    done = gonio("demo", "--stations", 3, "--seconds", 5)
    assert done.returncode == 0, done.stderr
    fixes = [row for row in map(str.split, done.stdout.splitlines()[1:]) if row[8] == "3"]
    assert len({row[1] for row in fixes}) == 5
    assert all(float(row[9]) < 2 * float(row[5]) for row in fixes)
