"""A pytest plugin for tests of a whole station, on the simulator or on a real radio.

Public: the fixture `gonio_rig`, the options `--gonio-config` and `--gonio-player`, and the
methods of `receiver.testing.rig.Rig`. pytest loads this in every run, so it imports little.
"""

import shlex
from collections.abc import Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import pytest

if TYPE_CHECKING:
    from receiver.testing.rig import Rig


def pytest_addoption(parser: pytest.Parser) -> None:
    """Add the options that put the tests on a real radio."""
    group = parser.getgroup("gonio")
    group.addoption(
        "--gonio-config", metavar="FILE", help="run gonio_rig tests on this station's own source"
    )
    group.addoption(
        "--gonio-player",
        metavar="COMMAND",
        help="a program that puts a scene on the air; its last argument is the scene's file",
    )


@pytest.fixture
def gonio_rig(request: pytest.FixtureRequest, tmp_path: Path) -> Iterator["Rig"]:
    """A station that starts when a scene is first played, and stops after the test."""
    from receiver.testing.rig import Rig

    config, player = (request.config.getoption(name) for name in ("gonio_config", "gonio_player"))
    start = request.config.invocation_params.dir
    with Rig(tmp_path, start / config if config else None, shlex.split(player or "")) as rig:
        yield rig
