"""Checks a station from its library to its antennas, and says what to do about each fault."""

import time
from collections.abc import Iterator
from dataclasses import replace
from typing import Literal, NamedTuple

import numpy as np

from calib_store import Calibration
from calib_store.calibration import nearest
from dsp.doa.wiring import judge, wirings
from dsp.errors import InputError
from dsp.geometry import SPEED_OF_LIGHT_M_S, line_axis_deg, steering
from dsp.kernels import BUILD, SLOWER
from dsp.types import Complexes, Kind, Reals
from receiver.acquire.sources.feed import Feed, open_feed
from receiver.check.host import highest_rate_hz
from receiver.config import Config
from receiver.config.array import Array
from receiver.config.source import SoapySource, driver_of
from receiver.decode.program import Program
from receiver.decode.protocols import protocol
from receiver.link.links import Links
from receiver.model.block import Block
from receiver.model.messages import Status

_LISTEN_S = 2.0
_KEPT_BYTES = 64 << 20
_DEAD_DB, _WEAK_DB = -20.0, -6.0
_DEAF_DB, _FAINT_DB = -18.0, -10.0  # A real antenna's pattern has dips of 10 dB and more.
_BEARING_SLACK_DEG = np.arange(-8.0, 8.1, 1.0)
_WAIT_S, _ALIGNING_S = 15.0, 60.0


class Finding(NamedTuple):
    """One line of the report."""

    verdict: Literal["ok", "warn", "FAIL"]
    subject: str
    text: str


class Transmitter(NamedTuple):
    """One that is on the air, in a known direction."""

    frequency_hz: float
    azimuth_deg: float


def examine(
    links: Links, transmitter: Transmitter | None, wait_s: float | None
) -> Iterator[Finding]:
    """Yield findings as they are made. Without `wait_s`, a radio that is aligning gets longer."""
    config = links.config
    calibrations = config.load_calibrations()
    yield Finding("ok", "config", f"{config.channels} channels")
    for decoder in (one for one in config.decoders if one.name != "adsb"):
        served = protocol(decoder, 0.0)
        lack = Program(served.command[0], served.package).missing()
        yield Finding("FAIL" if lack else "ok", "decoder", lack or f"{decoder.label} can be run")
    try:
        if isinstance(config.source, SoapySource):
            yield from _host(config.source)
        with open_feed(links) as feed:
            block, rate_hz, gaps = _listen(feed, wait_s)
            status = feed.status()
    except InputError as error:
        yield Finding("FAIL", "source", str(error))
        return
    if block is None:
        subject = "alignment" if status.state in ("aligning", "unaligned") else "devices"
        yield Finding("FAIL", subject, status.reason or f"no samples from {feed.name}")
        return
    yield Finding("ok", "devices", f"{feed.name} gives samples at {block.center_hz / 1e6:g} MHz")
    yield _rate(block, rate_hz, gaps)
    yield from _channels(block)
    yield _alignment(status)
    if doubt := config.array.implausibility([block.center_hz]):
        yield Finding("FAIL", "spacing", doubt)
    else:
        yield _spacing(config.array, block.center_hz + block.sample_rate_hz / 2)
    calibration = nearest(calibrations, block.center_hz)
    yield _calibration(calibration, block.center_hz)
    yield _speed(config, block)
    if transmitter:
        yield from _transmitter(block, config, calibration, transmitter)


def _speed(config: Config, block: Block) -> Finding:
    most_hz = highest_rate_hz(config, block.center_hz, block.sample_rate_hz)
    text = f"one core holds about {most_hz / 1e6:.2g} MS/s on {config.channels} channels"
    if not BUILD:
        return Finding("warn", "speed", f"{text}; {SLOWER}")
    if most_hz < block.sample_rate_hz:
        return Finding("warn", "speed", f"{text}; lower the sample rate if blocks are lost")
    return Finding("ok", "speed", text)


def _host(spec: SoapySource) -> Iterator[Finding]:
    from receiver.acquire.radio.host import dongle_needs
    from receiver.acquire.radio.library import driver_versions, library

    yield Finding("ok", "library", f"SoapySDR {library().SoapySDR_getABIVersion().decode()}")
    drivers = dict.fromkeys(map(driver_of, spec.devices))
    for driver in drivers:
        if (version := driver_versions().get(driver)) is None:
            yield Finding("FAIL", "driver", f"SoapySDR has no module for {driver}; install it")
        else:
            yield Finding("ok", "driver", f"{driver} {version}".strip())
    if "rtlsdr" in drivers:
        for subject, met, text in dongle_needs(spec):
            yield Finding("warn" if met is None else "ok" if met else "FAIL", subject, text)


def _listen(feed: Feed, wait_s: float | None) -> tuple[Block | None, float | None, int]:
    """Return some samples of one tuning, the rate at which they came, and the number of gaps."""
    kept: list[Block] = []
    last, began = None, time.monotonic()
    deadline = began + (wait_s or _WAIT_S)
    counted, spent_s, last_at, gaps, clipped = 0, 0.0, 0.0, 0, False
    for block in feed.blocks():
        now = time.monotonic()
        if block:
            if last is None:
                deadline = now + max(_LISTEN_S, 5 * block.length / block.sample_rate_hz)
            elif block.continues(last):
                counted, spent_s = counted + block.length, spent_s + now - last_at
            else:
                gaps += block.first_sample > last.end_sample
            room = sum(one.samples.nbytes for one in kept[:1]) * len(kept) < _KEPT_BYTES
            if room and (not kept or block.center_hz == kept[0].center_hz):
                kept.append(block)
            last, last_at, clipped = block, now, clipped or block.clipped
        if now > deadline:
            patient = not (last or wait_s) and now < began + _ALIGNING_S
            if not (patient and feed.status().state in ("starting", "aligning")):
                break
    if not kept:
        return None, None, 0
    samples = np.concatenate([one.samples for one in kept], axis=1)
    rate_hz = counted / spent_s if spent_s > _LISTEN_S / 4 else None
    return replace(kept[0], samples=samples, clipped=clipped), rate_hz, gaps


def _rate(block: Block, rate_hz: float | None, gaps: int) -> Finding:
    text = f"{block.sample_rate_hz / 1e6:g} MS/s"
    if gaps:
        return Finding("warn", "rate", f"{text}, with {gaps} gaps; lower it, or relieve the host")
    if rate_hz and rate_hz < 0.85 * block.sample_rate_hz:
        return Finding("warn", "rate", f"{text} stated, but only {rate_hz / 1e6:.3g} arrive")
    return Finding("ok", "rate", text)


def _channels(block: Block) -> Iterator[Finding]:
    levels_db = np.array([10 * np.log10(np.var(row) + 1e-30) for row in block.samples])
    below_db = levels_db - max(np.sort(levels_db)[len(levels_db) // 2], -200)
    for channel in np.flatnonzero(below_db < _WEAK_DB):
        dead = below_db[channel] < _DEAD_DB
        text = (
            f"channel {channel} is {'dead' if dead else 'weak'}, {-below_db[channel]:.0f} dB down"
        )
        yield Finding(
            "FAIL" if dead else "warn", "channels", f"{text}; check its antenna and cable"
        )
    if block.clipped:
        peaks = np.maximum(np.abs(block.samples.real), np.abs(block.samples.imag)).max(axis=1)
        loudest = ", ".join(map(str, np.flatnonzero(peaks > 0.9 * peaks.max())))
        yield Finding(
            "FAIL", "channels", f"samples are clipped, in channel {loudest}; lower the gain"
        )
    elif below_db.min() >= _WEAK_DB:
        yield Finding("ok", "channels", ", ".join(f"{level:.1f}" for level in levels_db) + " dBFS")


def _alignment(status: Status) -> Finding:
    state = status.alignment
    if state is None or state.reference in ("none", "heimdall"):
        by = "heimdall" if state and state.reference == "heimdall" else "the source"
        return Finding("ok", "alignment", f"left to {by}, and not measured here")
    if state.error_deg is None:
        return Finding("warn", "alignment", f"lost again: {status.reason}")
    delays = ", ".join(f"{delay:.2f}" for delay in state.delays_samples)
    return Finding(
        "ok", "alignment", f"within {state.error_deg:.2f} degrees; delays {delays} samples"
    )


def _spacing(array: Array, frequency_hz: float) -> Finding:
    lowest_hz, highest_hz = array.suited_hz
    spacing = array.widest_gap_m * frequency_hz / SPEED_OF_LIGHT_M_S
    text = f"neighbours are {spacing:.2f} wavelengths apart"
    if frequency_hz > highest_hz:
        return Finding("warn", "spacing", f"{text}; above 0.5, directions can be mistaken")
    if frequency_hz < lowest_hz:
        return Finding("warn", "spacing", f"{text}; so small an array magnifies every error")
    return Finding("ok", "spacing", text)


def _calibration(calibration: Calibration | None, center_hz: float) -> Finding:
    if calibration is None:
        return Finding("warn", "calibration", "none; bearings assume an ideal antenna")
    if not calibration.model.covers(center_hz):
        return Finding("warn", "calibration", f"{calibration.id} does not cover this frequency")
    return Finding("ok", "calibration", f"{calibration.id}: {calibration.description}")


def _transmitter(
    block: Block, config: Config, calibration: Calibration | None, transmitter: Transmitter
) -> Iterator[Finding]:
    from dsp.channelise.integrator import Integrator
    from dsp.errors import BadSamplesError
    from receiver.pipeline.detection import detector_for

    hertz, positions_m = transmitter.frequency_hz, config.array.positions
    integrator = Integrator(
        config.channels, config.detector.bins(block.sample_rate_hz), 0.95 * block.length
    )
    done = next(integrator.feed(block.samples), None) or next(integrator.flush(), None)
    detector = detector_for(config, block.center_hz, block.sample_rate_hz)
    try:
        signals = detector.detect(done, block.usable_share) if done else None
    except BadSamplesError as error:
        yield Finding("FAIL", "wiring", f"cannot be checked: {error}")
        return
    slack_hz = 5e3 + 2e-5 * hertz  # Two cheap crystals.
    edges_hz = signals.edges_hz if signals else np.empty((0, 2))
    near = (edges_hz[:, 0] < hertz + slack_hz) & (edges_hz[:, 1] > hertz - slack_hz)
    if not signals or not (near := near & (signals.kind < Kind.IMAGE)).any():
        yield Finding("FAIL", "wiring", f"no signal at {hertz / 1e6:g} MHz to check it with")
        return
    covariance = max(signals.covariance[near], key=lambda one: one.trace().real)
    azimuths = (transmitter.azimuth_deg + _BEARING_SLACK_DEG) % 360
    model = calibration.model if calibration and calibration.model.covers(hertz) else None
    respond = model.response if model else steering
    expected = respond(positions_m, hertz, azimuths, np.zeros(len(azimuths)))
    measured = np.linalg.eigh(covariance)[1][:, -1]
    levels = list(_levels(np.abs(measured) / np.abs(expected).mean(axis=0), hertz))
    yield from levels
    if all(level.verdict != "FAIL" for level in levels):
        yield _wiring(measured, expected, positions_m, calibrated=model is not None)


def _levels(amplitudes: Reals, frequency_hz: float) -> Iterator[Finding]:
    """Compare the channels on the transmitter alone. A receiver hisses without its antenna too."""
    levels_db = 20 * np.log10(amplitudes + 1e-5 * amplitudes.max())
    below_db = levels_db - np.sort(levels_db)[len(levels_db) // 2]
    where = f"the transmitter at {frequency_hz / 1e6:g} MHz"
    for channel in np.flatnonzero(below_db < _FAINT_DB):
        deaf = below_db[channel] < _DEAF_DB
        yield Finding(
            "FAIL" if deaf else "warn",
            "antennas",
            f"channel {channel} {'does not hear' if deaf else 'barely hears'} {where}, "
            f"{-below_db[channel]:.0f} dB down; unless it is shadowed from there, "
            "check its antenna and cable",
        )
    if below_db.min() >= _FAINT_DB:
        yield Finding("ok", "antennas", f"all hear {where}, within {np.ptp(levels_db):.0f} dB")


def _wiring(
    measured: Complexes, expected: Complexes, positions_m: Reals, *, calibrated: bool
) -> Finding:
    right, *wrong = wirings(measured, expected, line=line_axis_deg(positions_m) is not None)
    verdict, alike = judge(right, wrong, calibrated=calibrated)
    again = "repeat from a bearing some 20 degrees away"
    if verdict == "unexplained":
        text = "nothing simple explains the signal; check bearing and cables"
        return Finding("FAIL", "wiring", text)
    if verdict == "wrong":
        text = "; or ".join(alike) + f"; to tell, {again}" * (len(alike) > 1)
        return Finding("FAIL", "wiring", text)
    if verdict == "doubtful":
        return Finding("warn", "wiring", f"fits, but this fits better: {alike[0]}; {again}")
    text = f"as configured; {1 - right.misfit:.1%} of the signal fits"
    if alike:
        text += f". From here another wiring looks the same, so to be sure, {again}"
    return Finding("ok", "wiring", text)
