"""The three processes on a real-time stream: loss, latency and memory."""

import subprocess
import time

import msgspec
import numpy as np
import psutil

from receiver.client import Bearing, Client
from receiver.wire.sockets import free_port
from tests.bench.load import error_deg
from tests.support import GONIO, rms

_SETTLE_S = 3.0
_INTEGRATION_S = 0.1


def report(folder, count, seconds):
    """Run a station on the simulator's stream, and print what a client sees."""
    source, output = (f"tcp://127.0.0.1:{free_port()}" for _ in range(2))
    config = (folder / "station.toml").read_text()
    config += f'[source]\nendpoint = "{source}"\n[publish]\nendpoint = "{output}"\n'
    (folder / "live.toml").write_text(config)
    station = subprocess.Popen([*GONIO, "run", folder / "live.toml"], stderr=subprocess.DEVNULL)
    sender = None
    try:
        with Client(output) as client:
            while getattr(client.receive(), "state", "") != "waiting":
                pass
            command = [*GONIO, "simulate", folder / "scene.toml", "--endpoint", source]
            sender = subprocess.Popen(command, stderr=subprocess.DEVNULL)
            next(client.bearings())
            _watch(client, psutil.Process(station.pid), count, seconds)
    finally:
        for process in filter(None, [station, sender]):
            process.terminate()
            process.wait()


def _watch(client, station, count, seconds):
    stages = {child.cmdline()[-2]: child for child in station.children()}
    bearings, delays_s, statuses, memory = [], [], [], []
    start = time.monotonic()
    while time.monotonic() - start < seconds:
        message = client.receive(1.0)
        if isinstance(message, Bearing):
            delays_s.append((time.time_ns() - message.time_ns) / 1e9 - message.duration_s / 2)
            bearings.append(msgspec.structs.asdict(message))
        elif message and time.monotonic() - start > _SETTLE_S:
            statuses.append(message)
            memory.append([stage.memory_info().rss / 1e6 for stage in stages.values()])
    last, delays = statuses[-1], np.array(delays_s) / _INTEGRATION_S
    print(f"\nLive for {seconds:g} s, from `gonio simulate` over TCP")
    print(f"  blocks    {last.blocks}, lost {last.lost_blocks}, bad {last.bad_blocks}")
    print(f"  bearings  {len(bearings)}, {rms(error_deg(bearings, count)):.3f} degrees RMS")
    print(
        f"  delay     median {np.median(delays):.2f}, 95 % {np.quantile(delays, 0.95):.2f}, "
        f"worst {delays.max():.2f} integrations after the last sample"
    )
    for name, megabytes in zip(stages, np.transpose(memory), strict=True):
        load = np.mean([status.load[name] for status in statuses])
        print(
            f"  {name:9} {load:4.0%} of a core; {megabytes[0]:.0f} MB at first, "
            f"{megabytes[-1]:.0f} at last, {megabytes.max():.0f} at most"
        )
