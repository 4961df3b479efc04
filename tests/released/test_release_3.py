"""What the third release wrote still opens, and what it offered is still there.

The files in `3/` were written by commit f02e79e, from a simulated station that scans two tunings.
Never edit them or write them anew.
"""

import shutil
from pathlib import Path

import pytest

from receiver.config.rewrite import with_changes
from receiver.testing.station import LiveStation
from tests.released.surface import surface
from tests.released.test_release_1 import assert_holds
from tests.released.test_release_2 import lines
from tests.support import endpoint, gonio

RELEASE = Path(__file__).with_name("3")


def test_every_command_flag_key_route_and_python_name_remains():
    released = (RELEASE / "surface.txt").read_text().splitlines()
    assert len(released) > 1000
    assert sorted(set(released) - set(surface())) == []


def test_the_history_is_surveyed_as_it_is_and_a_station_carries_on_with_it(tmp_path):
    config = Path(shutil.copytree(RELEASE, tmp_path / "release")) / "scan.toml"
    then = lines((RELEASE / "transmission.jsonl").read_text())

    def printed(*words):
        return lines(gonio(*words, config, "--format=jsonl").stdout)

    assert_holds(printed("history"), then)
    rows = printed("survey")
    assert [row["bearing_deg"] for row in rows] == pytest.approx([320, 160], abs=0.5)
    assert [(row["occupancy"], row["new"]) for row in rows] == [(None, False)] * 2

    config.write_text(with_changes(config.read_text(), {"publish.endpoint": endpoint()}))
    with LiveStation(config) as station:
        station.wait_for_status(lambda status: status.scan and status.scan.passes > 2)
    assert_holds(printed("history")[: len(then)], then)
    rows = lines(gonio("survey", config, "--since=60s", "--format=jsonl").stdout)
    assert [row["emitter"] for row in rows] == [1, 2]
    assert [row["occupancy"] for row in rows] == pytest.approx([1, 1], abs=0.03)
