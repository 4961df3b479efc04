"""A station with a page, for the tests of its routes and its pages."""

import http.client
import json
import time

from receiver.wire.sockets import free_port
from tests.support import endpoint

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
