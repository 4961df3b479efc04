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
def _station(folder, config):
    source, output = endpoint(), endpoint()
    config += f'\n[source]\nendpoint = "{source}"\n[publish]\nendpoint = "{output}"\n'
    (folder / "live.toml").write_text(config)
    with _running("run", folder / "live.toml") as station, Client(output) as client:
        while getattr(client.receive(), "state", "") != "waiting":
            pass
        yield source, client, psutil.Process(station.pid)


def _blocks(channels, respond):
    """Return a loop of the usual signals. Being made by FFT, it has no seam."""
    air = Air(channels, 1 << 19)
    for offset_hz, azimuth in zip(*load.emitters(16), strict=True):
        air.add(respond(CENTER_HZ + offset_hz, azimuth), offset_hz)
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


def usual(folder, seconds):
    """Run a station on a stream of the usual load."""
    load.prepare(folder, 16)
    antenna = load_scene(folder / "scene.toml").antenna
    blocks = _blocks(5, lambda hertz, azimuth: antenna(np.array([hertz]), azimuth, 0.0)[0])
    with (
        _station(folder, (folder / "station.toml").read_text()) as (source, client, station),
        open_sender(source) as sock,
        _sending(sock, blocks, RATE_HZ),
    ):
        next(client.bearings())
        stages = {child.cmdline()[-2]: child for child in station.children()} | {"run": station}
        bearings, delays_s, rows, start = [], [], [], time.monotonic()
        while (now_s := time.monotonic() - start) < seconds:
            message = client.receive(1.0)
            if isinstance(message, Bearing):
                delays_s.append((time.time_ns() - message.time_ns) / 1e9 - message.duration_s / 2)
                bearings.append(msgspec.structs.asdict(message))
            elif isinstance(message, Status) and now_s > _SETTLE_S:
                last, spent_s = message, sum(cpu_s(one.pid) for one in stages.values())
                memory = [one.memory_full_info().pss / 1e6 for one in stages.values()]
                rows.append((now_s, spent_s, floor_s(), *memory))
    times_s, spent_s, floors_s, *memory = np.transpose(rows)
    ratios = np.diff(spent_s) / np.diff(times_s) * UNIT / RATE_HZ / floors_s[1:]
    sizes = ", ".join(f"{n} {m[0]:.0f} to {m[-1]:.0f}" for n, m in zip(stages, memory, strict=True))
    text = (
        f"{ratios.mean():.1f} floors and {np.sum(memory, axis=0).max():.0f} MB; "
        f"{np.ptp(spent_s) / np.ptp(times_s):.0%} of a core; "
        f"{last.lost_blocks} of {last.blocks} blocks lost; "
        f"{rms(load.error_deg(bearings, 16)):.3f} degrees RMS; 95 % of bearings within "
        f"{np.quantile(delays_s, 0.95) / _INTEGRATION_S:.2f} integrations of their last sample; "
        f"MB: {sizes}"
    )
    plot = Evidence(text, "floors", {"": ratios}, "time, s", times_s[1:], [0, 8], lines=True)
    passed = ratios.mean() <= 8 and np.sum(memory, axis=0).max() <= 170 and not last.lost_blocks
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
