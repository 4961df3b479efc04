"""Stations as their owners run them: on a KrakenSDR, with a history, and with the page open."""

import json
import time
from contextlib import contextmanager, suppress
from itertools import cycle
from threading import Event, Thread
from urllib.request import urlopen

from tests.bench import live, load
from tests.evidence import Result
from tests.fakes.radio import NOISE_SOURCE, World
from tests.fakes.servers import SAMPLES, Server, v2_header
from tests.support import CENTER_HZ, RATE_HZ, RING5, endpoint, wave

_DONGLE_RATE_HZ = RATE_HZ / 2  # The fake driver makes each sample, and must keep up on two cores.


@contextmanager
def _page_open():
    """Yield the tables that turn the history and the page on, and watch that page."""
    address, stop = endpoint().removeprefix("tcp://"), Event()

    def watch():
        row = -1
        while not stop.wait(0.25):
            with suppress(OSError), urlopen(f"http://{address}/page/view?row={row}") as reply:
                row = json.load(reply)["row"]

    Thread(target=watch, daemon=True).start()
    yield f'[history]\nfile = "history.sqlite"\n[web]\nlisten = "{address}"\n'
    stop.set()


def heimdall(folder, seconds):
    blocks, output = live.roof_blocks(folder, 16), endpoint()

    def serve(client):
        due = time.monotonic()
        for samples in cycle(blocks):
            due += SAMPLES / RATE_HZ
            time.sleep(max(due - time.monotonic(), 0))
            client.sendall(v2_header() + samples.tobytes())

    server, path = Server(serve), folder / "heimdall.toml"
    with _page_open() as tables:
        path.write_text(
            f'{(folder / "station.toml").read_text()}{tables}[publish]\nendpoint = "{output}"\n'
            f'[source]\nkind = "heimdall"\nendpoint = "{server.endpoint}"\n'
        )
        with live.running_station(path, output) as (client, station):
            plot = live.measured(client, station, seconds)[-1]
    server.stop()
    return Result("Live from heimdall_v2, with the page and the history", None, [plot])


def soapy(folder, seconds):
    def signals(air):
        for offset_hz, azimuth in zip(*load.emitters(15), strict=True):
            offset_hz *= 0.9 * _DONGLE_RATE_HZ / RATE_HZ
            air.add(wave(RING5, azimuth, CENTER_HZ + offset_hz), offset_hz, 12e3)

    world, output = World(folder, rate_hz=_DONGLE_RATE_HZ, more=signals), endpoint()
    with _page_open() as tables:
        path = world.config(output, rest=NOISE_SOURCE + tables)
        with live.running_station(path, output) as (client, station):
            plot = live.measured(client, station, seconds, 0, _DONGLE_RATE_HZ)[-1]
    return Result(
        "SoapySDR, five dongles at 1.2 MS/s, with the page and the history, less the drivers",
        None,
        [plot],
    )
