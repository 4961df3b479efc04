"""An unattended station that listens, remembers and alerts."""

import csv
import http.client
import json
import socket
import subprocess
import threading
import time
import wave
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import psutil
from playwright.sync_api import expect

from receiver.client import Client
from receiver.testing.station import LiveStation
from receiver.wire.sockets import free_port
from tests.browser import DESK, chromium, look_over
from tests.fakes.broker import Broker
from tests.fakes.postgres import Postgres
from tests.receiver.test_history import wait_until
from tests.support import GONIO, assert_refused, endpoint, gone, gonio

SCENE = """
center_hz = 434e6
sample_rate_hz = 3e5
emitter = [
  { frequency_hz = 434.05e6, azimuth_deg = 77, kind = "fm" },
  { frequency_hz = 433.95e6, azimuth_deg = 100, kind = "fm", pulse_s = 1.5, period_s = 3 },
]
"""
STATION = """
array = { shape = "ring", elements = 5, radius_m = 0.2 }
source = { kind = "simulator", scene = "scene.toml" }
"""
NAME = "<img src=x onerror=alert(1)>"
expect.set_options(timeout=30_000)


@contextmanager
def receiver_of_alerts():
    """It fails its first request for each path, as a server that is starting does."""
    got = {}

    class Handler(BaseHTTPRequestHandler):
        def do_POST(self):
            content = json.loads(self.rfile.read(int(self.headers["Content-Length"])))
            self.send_response(200 if self.path in got else 503)
            self.end_headers()
            got.setdefault(self.path, []).append(content)

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"127.0.0.1:{server.server_port}", got
        server.shutdown()


def stored(where, *more):
    return [
        json.loads(line)
        for line in gonio("history", where, "--format=jsonl", *more).stdout.splitlines()
    ]


def test_a_night_at_a_station(tmp_path):
    (tmp_path / "scene.toml").write_text(SCENE)
    config, port, output = tmp_path / "s.toml", free_port(), endpoint()
    with (
        receiver_of_alerts() as (host, got),
        socket.create_server(("127.0.0.1", 0)) as deaf,
        chromium() as browser,
    ):
        config.write_text(
            f'{STATION}publish.endpoint = "{output}"\nhistory.file = "h.sqlite"\n'
            f'web = {{ listen = "127.0.0.1:{port}", token = "open sesame" }}\n'
            f'[[alert]]\nname = "all"\nwebhook = "http://127.0.0.1:{deaf.getsockname()[1]}/"\n'
            f'[[alert]]\nname = "west"\nbearing_deg = [240, 270]\nhold_off_s = 2\nkeep = "iq"\n'
            f'webhook = "http://{host}/hook"\napprise = ["json://{host}/chat"]\n'
        )
        with Client(output, ["alert"]) as alerts, LiveStation(config) as station:
            wait_until(lambda: len(got.get("/hook", [])) > 2 and len(got.get("/chat", [])) > 1)
            assert got["/hook"][0] == got["/hook"][1]
            assert got["/hook"][0]["alert"] == "west"
            assert abs(got["/hook"][0]["azimuth_deg"] - 100) < 2
            assert "433.95" in got["/chat"][1]["message"]
            assert "west" in {one.alert for one in alerts.waiting()}

            stalled = http.client.HTTPConnection("127.0.0.1", port)
            stalled.request("GET", "/api/audio?frequency_hz=434.05M&mode=wfm")
            piped = subprocess.run(
                [*GONIO, "listen", f"--config={config}", "--frequency=434.05M", "--seconds=1"],
                capture_output=True,
                check=True,
            ).stdout
            assert piped.startswith(b"RIFF")
            assert np.frombuffer(piped[44:], "<i2")[-8000:].std() > 2000
            page, trouble = browser.new_page(viewport=DESK), []
            page.on("pageerror", lambda error: trouble.append(error))
            page.goto(f"http://127.0.0.1:{port}/#token=open sesame")
            page.click("#signals td >> text=434.05")
            page.click("#listen")
            expect(page.locator("#mode")).to_contain_text("Auto: NFM")
            wait_until(lambda: page.evaluate("document.getElementById('level').value") > 0.2)
            expect(page.locator("#alerts-now")).to_contain_text("west")
            look_over(page, "listen")
            page.click("#listen:text('Stop')")
            page.click("nav >> text=History")
            page.select_option("[name=on]", "10m")
            page.fill("[name=frequency]", "433.95")
            page.fill("[name=bearing]", "240 to 280°")
            page.press("[name=bearing]", "Enter")
            expect(page.locator("#transmissions")).not_to_contain_text("434.0")
            page.reload()
            expect(page.locator("[name=bearing]")).to_have_value("240 to 280")
            page.locator("#transmissions tbody tr").nth(2).click()
            page.fill("#naming input", NAME)
            page.click("#naming button")
            expect(page.locator("#transmissions")).to_contain_text(NAME)
            expect(page.locator("#past-note")).to_contain_text("times since")
            play = "async (clip) => { await clip.play(); return clip.duration }"
            assert page.locator("#clips audio").evaluate(play) > 1
            look_over(page, "transmission")
            page.click("#all-of-it")
            expect(page.locator("#transmissions")).to_contain_text(NAME)
            page.go_back()
            expect(page.locator("[name=frequency]")).to_have_value("433.95")
            with page.expect_download() as download:
                page.click("#export")
            rows = list(csv.DictReader(download.value.path().read_text("utf-8-sig").splitlines()))
            assert {row["name"] for row in rows} == {NAME}
            assert all(abs(deg - 260) < 3 for _, deg in json.loads(rows[0]["bearings"]))
            look_over(page, "history")
            assert not trouble
            last = station.wait_for_bearings(1, 434.05e6, since_ns=time.time_ns())[0]
            processes = [psutil.Process(station.process.pid), *station.stages().values()]
            for process in processes:
                process.kill()
            assert gone(processes)
        (steady,) = stored(config, "--frequency=434.05M")
        assert last.time_ns - steady["time_ns"] - steady["duration_s"] * 5e8 < 2e9
        with LiveStation(config) as station:
            station.wait_for_bearings(1, 433.95e6)
    assert [one["name"] for one in stored(config, "--by=emitter")] == [NAME, ""]
    assert "stopped" in {one["state"] for one in stored(config, "--by=outage")}
    clip = tmp_path / "h.clips" / got["/hook"][2]["clip"]
    with wave.open(f"{clip}.wav") as file:
        sound = np.frombuffer(file.readframes(file.getnframes()), "<i2")
    assert not sound[:4000].any()  # It begins before the transmission does.
    assert np.count_nonzero(sound) > 1.4 * 16000
    lines = gonio(
        "estimate", f"{clip}.sigmf-meta", "--by=emitter", "--format=jsonl"
    ).stdout.splitlines()
    assert [round(json.loads(line)["azimuth_deg"]) for line in lines] == [100]


def test_a_fleet_collects_into_postgresql_through_a_restart_of_it(tmp_path):
    (tmp_path / "scene.toml").write_text(SCENE)
    with Broker(tmp_path) as broker, Postgres() as server:
        wrong = server.url.replace("gonio@", "nobody:secret@")
        assert_refused(refused := gonio("collect", broker.url, wrong), "nobody")
        assert "secret" not in refused.stderr
        for name in "ab":
            (tmp_path / f"{name}.toml").write_text(
                f'{STATION}station.name = "{name}"\npublish.endpoint = "{endpoint()}"\n'
                f'mqtt.broker = "{broker.url}"\nalert = [{{ name = "any", hold_off_s = 0 }}]'
            )
        with subprocess.Popen([*GONIO, "collect", broker.url, server.url]) as collector:
            try:
                with LiveStation(tmp_path / "a.toml"):
                    wait_until(lambda: stored(server.url, "--station=a"))
                server.stop()
                with LiveStation(tmp_path / "b.toml") as station:
                    station.wait_for_bearings(22, 433.95e6)
                server.start()
                wait_until(lambda: stored(server.url, "--station=b", "--bearing=250:270"))
            finally:
                collector.terminate()
        found = stored(
            server.url, "--frequency=433.95M", "--since=1h", "--until=now", "--by=emitter"
        )
        assert sorted(one["station"] for one in found) == ["a", "b"]
        assert stored(server.url, "--by=alert")
        assert "offline" in {one["state"] for one in stored(server.url, "--by=outage")}
