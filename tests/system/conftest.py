import subprocess

import pytest

from tests.support import GONIO, endpoint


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
