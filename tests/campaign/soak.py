"""Runs five fake dongles at 2.4 MS/s. Exits with 1 if memory or descriptors grow."""

import argparse
import sys
import tempfile
import time
from collections import defaultdict
from contextlib import suppress
from pathlib import Path

import numpy as np
import psutil

from receiver.client import Bearing, Client
from receiver.testing.station import LiveStation
from tests.fakes.radio import NOISE_SOURCE, World
from tests.support import endpoint, off_by

_PERIOD_S = 5
_GROWTH_MB = 5


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=20)
    minutes = parser.parse_args().minutes
    history, errors = defaultdict(list), []
    with tempfile.TemporaryDirectory() as folder:
        world = World(Path(folder), rate_hz=2.4e6)
        rest = NOISE_SOURCE + 'check_s = 20\n[log]\nfile = "log.jsonl"\nmax_bytes = 100000\n'
        with LiveStation(world.config(endpoint(), rest=rest)) as station:
            station.wait_for_bearings(1)
            for period in range(round(60 * minutes / _PERIOD_S)):
                with Client(station.endpoint):  # Clients come and go, and so does a dongle.
                    messages = list(station.messages(_PERIOD_S))
                errors += [off_by(m.azimuth_deg, 77) for m in messages if isinstance(m, Bearing)]
                processes = {"run": psutil.Process(station.process.pid), **station.stages()}
                for name, process in processes.items():
                    with suppress(psutil.Error):
                        history[name].append((process.memory_info().rss / 1e6, process.num_fds()))
                if period % 12 == 6:
                    world.fault(period % 5, "unplugged")
                    time.sleep(1)
                    world.fault(period % 5, "unplugged", -1)
            restarts = station.log.count("restarting")
    grew = False
    for name, rows in history.items():
        fifths = np.array_split(np.array(rows), 5)
        early, late = np.median(fifths[1], axis=0), np.median(fifths[-1], axis=0)
        grew |= late[0] > early[0] + _GROWTH_MB or late[1] > early[1]
        print(
            f"{name:9} {early[0]:.0f} to {late[0]:.0f} MB, {early[1]:g} to {late[1]:g} descriptors"
        )
    worst = np.abs(errors).max()
    print(f"{len(errors)} bearings, the worst {worst:.2f} degrees off; {restarts} stages restarted")
    return int(bool(grew or restarts or worst > 2))


if __name__ == "__main__":
    sys.exit(main())
