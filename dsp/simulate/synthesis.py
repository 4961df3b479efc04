"""Renders emitters through an antenna, a block at a time and faster than real time.

Each emitter is made at its own low rate in half-overlapping windows, and placed in the
spectrum with the antenna's response at each frequency. One inverse FFT makes them all.
"""

from collections.abc import Iterator, Mapping, Sequence
from itertools import count
from math import ceil, log2
from pathlib import Path

import numpy as np
import pyfftw
from msgspec.structs import replace

from dsp.simulate.antenna import Antenna
from dsp.simulate.emitter import Emitter
from dsp.simulate.propagation import Landscape, Route
from dsp.simulate.waveform import Recorded, span_hz, waveform
from dsp.types import Complexes, Samples

NOISE_RMS = 0.01
_GUARD_BINS = 96
_RESPONSE_STEP = 1e-3


def block_samples(sample_rate_hz: float) -> int:
    """Return the length of a block: about 10 ms."""
    return 1 << min(max(round(log2(sample_rate_hz / 100)), 8), 16)


class _Transmitter:
    """One emitter's share of each window's spectrum."""

    def __init__(
        self,
        emitter: Emitter,
        hop: int | None,
        recorded: Recorded | None,
        landscape: Landscape,
        antenna: Antenna,
        center_hz: float,
        rate_hz: float,
        rng: np.random.Generator,
    ) -> None:
        """A hopper is made of one of these for each `hop`."""
        self._emitter, self._antenna, self._rng, self._hop = emitter, antenna, rng, hop
        self._landscape = landscape
        drives = emitter.route_m or (emitter.position_m and len(landscape.route.points_m) > 1)
        self._moves = (
            drives or emitter.turn_deg_per_s or any(one.doppler_hz for one in emitter.echoes)
        )
        self._noise = emitter.kind == "noise" and not recorded
        size = 2 * block_samples(rate_hz)
        step_hz = rate_hz / size
        self._window_s = 1 / step_hz
        keyed = emitter.pulse_s or emitter.start_s or emitter.stop_s
        width_hz = span_hz(emitter, recorded) + (
            16 / emitter.edge_s if keyed or emitter.hop_hz else 0
        )
        length = min(2 * size, 1 << ceil(log2(width_hz / step_hz + 2 * _GUARD_BINS)))
        self._bin = round((emitter.frequency_hz - center_hz) / step_hz)
        self._offset_hz = emitter.frequency_hz - center_hz - self._bin * step_hz
        own = np.arange(length) - length // 2
        self._kept = np.flatnonzero(np.abs(own + self._bin + 0.5) < size / 2)
        first = self._bin + size // 2 + own[self._kept[0]]
        self.bins = slice(first, first + len(self._kept))
        self._hertz = center_hz + (own[self._kept] + self._bin) * step_hz
        self._time_s = np.arange(length) / length * self._window_s
        distance_hz = np.abs(own * step_hz - self._offset_hz)
        self._inside = np.flatnonzero(distance_hz <= max(emitter.bandwidth_hz, step_hz) / 2)
        # Fresh noise in each window adds in power; a carrier adds in amplitude.
        window = np.sin(np.pi * np.arange(length) / length) ** (1 if self._noise else 2)
        level = NOISE_RMS * np.sqrt(10 ** (emitter.snr_db / 10) * emitter.bandwidth_hz / rate_hz)
        self._window = window * level / length * (-1.0) ** np.arange(length)
        self._keyed = bool(keyed)
        self._waveform = waveform(emitter, recorded, length * step_hz, rng.random(6))
        self._response = self._respond(0.0)

    def _respond(self, time_s: float) -> Complexes:
        emitter, hertz = self._emitter, self._hertz
        steps = ceil(np.ptp(hertz) / emitter.frequency_hz / _RESPONSE_STEP)
        nodes = np.linspace(hertz[0], hertz[-1], min(steps, 256) + 1)

        def path(azimuth_deg: float, elevation_deg: float) -> Complexes:
            known = self._antenna(nodes, azimuth_deg, elevation_deg)
            return np.array([np.interp(hertz, nodes, channel) for channel in known.T])

        total = 0j
        for one in self._landscape.paths(emitter, time_s):
            turns = (
                one.phase_deg / 360
                + one.doppler_hz * time_s
                - (hertz - emitter.frequency_hz) * one.delay_s
            )
            gain = 10 ** (one.gain_db / 20) * np.exp(2j * np.pi * turns)
            total += gain * path(one.azimuth_deg, one.elevation_deg)
        return np.asarray(total, np.complex64)

    def spectrum(self, window: int, first_s: float) -> Complexes:
        """Return (channels, bins) for the window that starts at this block."""
        start_s = first_s + window * self._window_s / 2
        time_s = start_s + self._time_s
        gate = 1.0 if self._hop is None else self._emitter.on_hop(self._hop, time_s)
        if not np.any(gate):
            return np.zeros((1, 1), np.complex64)
        if self._noise:
            lines = np.zeros(len(time_s), complex)
            lines[self._inside] = self._rng.standard_normal(2 * len(self._inside)).view(complex)
            wave: Complexes = np.fft.ifft(np.fft.ifftshift(lines), norm="forward")
            wave /= np.sqrt(2 * len(self._inside))
        else:
            wave = self._waveform(time_s) * np.exp(2j * np.pi * self._offset_hz * time_s)
        wave *= gate * self._window * (-1.0) ** (self._bin * window % 2)
        if self._keyed:
            wave *= self._emitter.envelope(time_s)
        if self._moves:
            self._response = self._respond(start_s + self._window_s / 2)
        return self._response * np.fft.fft(wave)[self._kept].astype(np.complex64)


def _within(emitter: Emitter, center_hz: float, rate_hz: float) -> Emitter:
    """Return the part of a noise-like emitter that lies in the band, if it runs over an edge."""
    middle_hz, half_hz = emitter.frequency_hz, emitter.bandwidth_hz / 2
    low = max(middle_hz - half_hz, center_hz - rate_hz / 2)
    high = min(middle_hz + half_hz, center_hz + rate_hz / 2)
    cut = abs(middle_hz - center_hz) + half_hz > rate_hz / 2 and low < high
    if not cut or emitter.kind != "noise" or emitter.file or emitter.hop_hz:
        return emitter
    return replace(emitter, frequency_hz=(low + high) / 2, bandwidth_hz=high - low)


def render(
    emitters: Sequence[Emitter],
    antenna: Antenna,
    center_hz: float,
    sample_rate_hz: float,
    seed: int,
    start_s: float = 0.0,
    recordings: Mapping[Path, Recorded] | None = None,
    landscape: Landscape | None = None,
) -> Iterator[Samples]:
    """Yield blocks without end. Of emitters outside the band, only noise may reach into it."""
    emitters = [_within(one, center_hz, sample_rate_hz) for one in emitters]
    rng = np.random.Generator(np.random.SFC64(seed))
    transmitters = [
        _Transmitter(
            replace(one, frequency_hz=hertz),
            number if one.hop_hz else None,
            recordings[one.file] if recordings and one.file else None,
            landscape or Landscape(Route(), []),
            antenna,
            center_hz,
            sample_rate_hz,
            rng,
        )
        for one in emitters
        for number, hertz in enumerate([one.frequency_hz, *one.hop_hz])
        if abs(hertz - center_hz) < sample_rate_hz / 2
    ]
    hop = block_samples(sample_rate_hz)
    channels = antenna(np.array([center_hz]), 0.0, 0.0).shape[1]
    spectrum, wave = (pyfftw.empty_aligned((channels, 2 * hop), np.complex64) for _ in range(2))
    inverse = pyfftw.FFTW(spectrum, wave, direction="FFTW_BACKWARD", flags=("FFTW_ESTIMATE",))
    unshift = ((-1.0) ** np.arange(hop)).astype(np.complex64)
    tail = np.zeros((channels, hop), np.complex64)
    for window in count(-1):
        spectrum[:] = 0
        for one in transmitters:
            spectrum[:, one.bins] += one.spectrum(window, start_s)
        inverse.execute()
        if window >= 0:
            noise = rng.standard_normal((channels, 2 * hop), np.float32)
            noise *= np.float32(NOISE_RMS / np.sqrt(2))
            tail += wave[:, :hop]
            tail *= unshift
            yield noise.view(np.complex64) + tail
        tail[:] = wave[:, hop:]
