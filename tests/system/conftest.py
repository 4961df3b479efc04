import subprocess

import pytest

from receiver.testing.station import LiveStation
from receiver.wire.sockets import free_port
from tests.site import READ_TOKEN, SCENE, TOKEN, Site
from tests.support import GONIO, endpoint, gonio


@pytest.fixture
def write_config(tmp_path):
    """Return a function that writes a five-element ring's config, on a free port."""

    def write(text, name="station.toml"):
        ring = '[array]\nshape = "ring"\nelements = 5\nradius_m = 0.2\n'
        (tmp_path / name).write_text(f'{ring}[publish]\nendpoint = "{endpoint()}"\n{text}')
        return tmp_path / name

    return write


@pytest.fixture
def start():
    """Return a function that starts a gonio command, which is killed after the test."""
    started = []

    def run(*arguments, **options):
        started.append(subprocess.Popen([*GONIO, *map(str, arguments)], text=True, **options))
        return started[-1]

    yield run
    for process in started:
        with process:
            process.kill()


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
