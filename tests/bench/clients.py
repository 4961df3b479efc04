"""Load from outside: 20 dashboards on a busy station, and 100 stations through Mosquitto."""

import asyncio
import json
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import aiohttp
import msgspec
import numpy as np
import psutil
from paho.mqtt.client import CallbackAPIVersion, Client

from receiver.testing.station import LiveStation
from receiver.wire.sockets import free_port
from tests.bench import load
from tests.fakes.broker import Broker
from tests.fleet import TOWN, bearing, east_north, go, toward
from tests.support import GONIO, endpoint, gonio, rms

SECONDS = 30


def _cpu_s(process):
    return sum(process.cpu_times()[:2])


async def _watch(url, session):
    """Ask for pictures as the page does, and return how many came."""
    count, row, deadline = 0, -1, time.monotonic() + SECONDS
    while time.monotonic() < deadline:
        row = (await (await session.get(url, params={"row": row, "selected": 1})).json())["row"]
        await asyncio.sleep(0.25)
        count += 1
    return count


def dashboards(folder, signals=100, clients=20):
    """Return the station's losses, the sources shown, the pictures a second and the web's load."""
    load.prepare(folder, signals)
    gonio("simulate", "scene.toml", "--output=loop", "--seconds=4", cwd=folder).check_returncode()
    config, port = folder / "station.toml", free_port()
    config.write_text(
        config.read_text() + '[source]\nkind = "file"\nfile = "loop.sigmf-meta"\nloop = true\n'
        f'[publish]\nendpoint = "{endpoint()}"\n[web]\nlisten = "127.0.0.1:{port}"\n'
    )

    async def watch_all():
        async with aiohttp.ClientSession(f"http://127.0.0.1:{port}") as session:
            counts = await asyncio.gather(*(_watch("/page/view", session) for _ in range(clients)))
            status, shown = [
                await (await session.get(f"/api/{n}")).json() for n in ("status", "bearings")
            ]
            return status, len(shown), min(counts) / SECONDS

    with LiveStation(config) as station:
        station.wait_for_bearings(5 * signals)
        web = station.stages()["web"]
        before_s = _cpu_s(web)
        status, shown, rate = asyncio.run(watch_all())
        lost = status["lost_blocks"] + status["lost_integrations"]
        return lost, status["blocks"], shown, rate, (_cpu_s(web) - before_s) / SECONDS


def fleet(folder, stations=100, signals=10):
    """Return the bearings sent, the fixes, their stations and error, and each process's load."""
    rng = np.random.default_rng(0)
    places = [go(TOWN, rng.uniform(0, 360), rng.uniform(2e3, 30e3)) for _ in range(stations)]
    truths = [go(TOWN, rng.uniform(0, 360), rng.uniform(0, 20e3)) for _ in range(signals)]
    courses = [[toward(place, truth) for truth in truths] for place in places]
    with Broker(folder) as broker, (folder / "fixes").open("w+") as output:
        locate = subprocess.Popen([*GONIO, "locate", broker.url, "--format=jsonl"], stdout=output)
        clients = [Client(CallbackAPIVersion.VERSION2) for _ in places]
        for client in clients:
            client.connect("127.0.0.1", broker.port, keepalive=600)
            client.loop()
        time.sleep(4)
        watched = [psutil.Process(one.pid) for one in (broker.process, locate)]
        before_s, start = [_cpu_s(one) for one in watched], time.monotonic()
        for step in range(10 * SECONDS):
            time.sleep(max(0, start + step / 10 - time.monotonic()))
            errors = rng.normal(0, 1, (stations, signals)).tolist()
            for n, client in enumerate(clients):
                for k in range(signals):
                    one = bearing(
                        f"s{n}",
                        places[n],
                        courses[n][k] + errors[n][k],
                        1,
                        step / 10,
                        433e6 + 1e5 * k,
                    )
                    client.publish(f"gonio/s{n}/bearing/433", msgspec.json.encode(one))
        taken_s = time.monotonic() - start
        loads = [
            (_cpu_s(one) - spent_s) / taken_s
            for one, spent_s in zip(watched, before_s, strict=True)
        ]
        time.sleep(2)
        locate.terminate()
        locate.wait()
        output.seek(0)
        fixes = [json.loads(line) for line in output]
    misses = [
        east_north(
            truths[round((f["frequency_hz"] - 433e6) / 1e5)],
            (f["latitude_deg"], f["longitude_deg"]),
        )
        for f in fixes
    ]
    used = np.mean([len(fix["stations"]) for fix in fixes])
    return (
        stations * signals * 10 * SECONDS / taken_s,
        len(fixes),
        used,
        rms(np.hypot(*np.transpose(misses))),
        *loads,
    )


def main():
    with tempfile.TemporaryDirectory(prefix="gonio-bench-") as name:
        lost, blocks, shown, rate, web = dashboards(Path(name))
        print(f"100 signals and 20 dashboards for {SECONDS} s")
        print(f"  lost {lost} of {blocks} blocks; {shown} sources shown")
        print(f"  {rate:.1f} pictures a second for the slowest client; web {web:.0%} of a core")
        rate, fixes, used, error_m, broker, locate = fleet(Path(name))
        print(f"100 stations through Mosquitto for {SECONDS} s, {rate:.0f} bearings a second")
        print(f"  {fixes} fixes from {used:.1f} stations each, {error_m:.0f} m RMS")
        print(f"  Mosquitto {broker:.0%} of a core; locate {locate:.0%}")
    sys.exit(lost > 0)


if __name__ == "__main__":
    main()
