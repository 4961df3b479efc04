"""The three processes on a real-time stream over TCP: cost, delay, memory and the highest rate."""

import subprocess
import threading
import time
from contextlib import contextmanager
from itertools import cycle

import msgspec
import numpy as np
import psutil

from receiver.acquire.scene import load_scene
from receiver.acquire.sender import open_sender
from receiver.client import Bearing, Client, Status
from receiver.model.block import Block
from receiver.wire import iq
from tests.bench import load
from tests.bench.meter import UNIT, cpu_s, floor_s
from tests.evidence import Evidence, Result
from tests.support import CENTER_HZ, GONIO, RATE_HZ, Air, endpoint, ring, rms, wave

_SETTLE_S, _HOLD_S = 3.0, 8.0
_INTEGRATION_S = 0.1
_STEP = 1.2


@contextmanager
def _running(*command):
    with subprocess.Popen([*GONIO, *command], stderr=subprocess.DEVNULL) as process:
        try:
            yield process
        finally:
            process.terminate()


@contextmanager
def running_station(path, output):
    with _running("run", path) as station, Client(output) as client:
        while getattr(client.receive(1.0), "state", "") not in ("waiting", "running"):
            assert station.poll() is None, "the station has ended"
        yield client, psutil.Process(station.pid)


@contextmanager
def _station(folder, config):
    source, output = endpoint(), endpoint()
    config += f'\n[source]\nendpoint = "{source}"\n[publish]\nendpoint = "{output}"\n'
    (folder / "live.toml").write_text(config)
    with running_station(folder / "live.toml", output) as (client, station):
        yield source, client, station


def _blocks(channels, respond, count=16):
    """Return a loop of the usual signals. Being made by FFT, it has no seam."""
    air = Air(channels, 1 << 19)
    for offset_hz, azimuth in zip(*load.emitters(count), strict=True):
        air.add(respond(CENTER_HZ + offset_hz, azimuth), offset_hz, min(25e3, 1.2e6 / count))
    return [load.as_bytes(one, rms(abs(air.samples))) for one in np.split(air.samples, 32, axis=1)]


@contextmanager
def _sending(sock, blocks, rate_hz):
    """Send each block when a radio would have it. Gives a list of how late each one was."""
    stop, late = threading.Event(), []

    def send():
        start_ns, sent = time.time_ns(), 0
        for samples in cycle(blocks):
            block = Block(sent, start_ns + round(sent / rate_hz * 1e9), CENTER_HZ, rate_hz, samples)
            late.append((time.time_ns() - block.time_at(block.length)) / 1e9)
            if stop.wait(max(-late[-1], 0)):
                return
            sock.send_multipart(iq.encode(block), copy=False)
            sent += block.length

    sender = threading.Thread(target=send)
    sender.start()
    try:
        yield late
    finally:
        stop.set()
        sender.join()


def roof_blocks(folder, count):
    """Write the roof's config and calibration, and return a loop of its signals."""
    load.prepare(folder, count)
    antenna = load_scene(folder / "scene.toml").antenna
    return _blocks(5, lambda hertz, azimuth: antenna(np.array([hertz]), azimuth, 0.0)[0], count)


def measured(client, station, seconds, count=16, rate_hz=RATE_HZ):
    """Return a running station's mean floors, its most megabytes, its losses and the evidence."""
    next(client.bearings())
    stages = {child.cmdline()[-2]: child for child in station.children()} | {"run": station}
    bearings, delays_s, rows, start = [], [], [], time.monotonic()
    while (now_s := time.monotonic() - start) < seconds:
        message = client.receive(1.0)
        if isinstance(message, Bearing):
            delays_s.append((time.time_ns() - message.time_ns) / 1e9 - message.duration_s / 2)
            bearings.append(msgspec.structs.asdict(message))
        elif isinstance(message, Status) and now_s > _SETTLE_S:
            last, spent_s = message, [cpu_s(one.pid) for one in stages.values()]
            memory = sum(one.memory_full_info().pss / 1e6 for one in stages.values())
            rows.append((now_s, memory, floor_s(), *spent_s))
    times_s, memory, floors_s, *spent_s = np.transpose(rows)
    each = np.diff(spent_s) / np.diff(times_s) * UNIT / rate_hz / floors_s[1:]
    ratios = each.sum(axis=0)
    shares = ", ".join(f"{name} {own.mean():.1f}" for name, own in zip(stages, each, strict=True))
    error = f"{rms(load.error_deg(bearings, count)):.3f} degrees RMS; " if count else ""
    text = (
        f"{ratios.mean():.1f} floors ({shares}) and {memory.max():.0f} MB; "
        f"{last.lost_blocks} of {last.blocks} blocks lost; {error}95 % of bearings within "
        f"{np.quantile(delays_s, 0.95) / _INTEGRATION_S:.2f} integrations of their last sample"
    )
    plot = Evidence(text, "floors", {"": ratios}, "time, s", times_s[1:], [0, 8], lines=True)
    return ratios.mean(), memory.max(), last.lost_blocks, plot


def usual(folder, seconds, count=16):
    """Run a station on a stream of the usual load."""
    blocks = roof_blocks(folder, count)
    with (
        _station(folder, (folder / "station.toml").read_text()) as (source, client, station),
        open_sender(source) as sock,
        _sending(sock, blocks, RATE_HZ),
    ):
        floors, megabytes, lost, plot = measured(client, station, seconds, count)
    if count != 16:
        return Result(f"Live, every process, {count} signals", None, [plot])
    passed = floors <= 8 and megabytes <= 170 and not lost
    return Result("Live, every process: at most 8 floors and 170 MB PSS", passed, [plot])


def _holds(sock, client, blocks, rate_hz):
    """Return whether a rate is held, once the station has settled to it."""
    counts, start = [], time.monotonic()
    with _sending(sock, blocks, rate_hz) as late:
        while (now_s := time.monotonic() - start) < _SETTLE_S + _HOLD_S:
            if isinstance(status := client.receive(1.0), Status) and now_s > _SETTLE_S:
                lag_s = time.monotonic() - start - status.integrations * _INTEGRATION_S
                counts.append(
                    (status.lost_blocks + status.lost_integrations, status.bearings, lag_s)
                )
    lost, bearings, lag_s = np.subtract(counts[-1], counts[0])
    return bool(not lost and bearings and max(lag_s, late[-1]) < 0.3)


def highest_rates(folder):
    """Raise the rate by a fifth at a time until blocks are lost. The sender shares the cores."""
    rates = {}
    for channels in 5, 8, 16:
        positions = ring(channels, 0.04 * channels)
        blocks = _blocks(channels, lambda hertz, azimuth, at=positions: wave(at, azimuth, hertz))
        config, rates[channels] = f"[array]\npositions_m = {positions.tolist()}", 0
        with _station(folder, config) as (source, client, _), open_sender(source) as sock:
            rate_hz = 16e6 / channels
            while not (held := _holds(sock, client, blocks, rate_hz)) and rate_hz > 1e5:
                rate_hz /= 2
            while held:
                rates[channels], rate_hz = rate_hz / 1e6, rate_hz * _STEP
                held = _holds(sock, client, blocks, rate_hz)
    text = ", ".join(f"{rate:.1f} MS/s on {channels}" for channels, rate in rates.items())
    plot = Evidence(text, "MS/s", {"": list(rates.values())}, "channels", list(rates), [0])
    return Result("The highest rate held live without loss", None, [plot])
