"""Hard signals on the full-wave roof array, made with plain numpy.

Each case returns the air and what is truly in it. The tests and `make qualify` both use them.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from tests.support import ARRAYS, CENTER_HZ, RATE_HZ, RING5, Air, off_by, read_table, wave

INTEGRATION_S = 116 * 2048 / RATE_HZ


class Truth(NamedTuple):
    azimuth_deg: float
    offset_hz: float
    time_s: float | None = None
    duration_s: float | None = None


@cache
def _table():
    hertz, azimuth, _, rows = read_table(ARRAYS / "roof5" / "truth.csv")
    rows = np.array(
        [row / wave(RING5, a, f) for f, a, row in zip(hertz, azimuth, rows, strict=True)]
    )
    order = np.lexsort((hertz, azimuth))
    nodes, azimuths = np.unique(hertz), np.unique(azimuth)
    return nodes, azimuths, rows[order].reshape(len(azimuths), len(nodes), -1)


def roof(azimuth_deg, hertz):
    """Return the solved response to one of the table's azimuths, as (channels, frequencies)."""
    nodes, azimuths, ratios = _table()
    ratio = ratios[np.flatnonzero(azimuths == azimuth_deg)[0]]
    ratio = ratio / (ratio[:, :1] / np.abs(ratio[:, :1]))
    hertz = np.atleast_1d(hertz)
    x, known = ((one - nodes.mean()) / np.ptp(nodes) for one in (hertz, nodes))
    smooth = np.polynomial.polynomial.polyval(x, np.polynomial.polynomial.polyfit(known, ratio, 4))
    paths_m = RING5 @ [np.cos(np.radians(azimuth_deg)), np.sin(np.radians(azimuth_deg)), 0]
    return smooth * np.exp(2j * np.pi * np.outer(paths_m, hertz) / 299792458)


class Roof(Air):
    def directions(self, count, apart_deg=20):
        while True:
            chosen = self.rng.choice(_table()[1], count)
            if (np.abs(off_by(chosen[1:], chosen[:-1])) >= apart_deg).all():
                return chosen.tolist()

    def offset(self):
        return self.rng.uniform(100e3, 800e3) * self.rng.choice([-1, 1])

    def send(self, azimuth_deg, offset_hz, *args, **kwargs):
        self.add(roof(azimuth_deg, self.center_hz + offset_hz)[:, 0], offset_hz, *args, **kwargs)
        return Truth(azimuth_deg, offset_hz)

    def between(self, start_s, end_s):
        return (start_s <= self.time_s) & (self.time_s < end_s)


def burst(seed, snr_db=6, length_s=0.003):
    """Every second burst lies across the border of two integrations."""
    air = Roof(samples=500_000, seed=seed)
    border_s = INTEGRATION_S + 1.5 * 2048 / RATE_HZ
    start_s = border_s - air.rng.uniform(0, length_s) if seed % 2 else air.rng.uniform(0.01, 0.18)
    on, kind = air.between(start_s, start_s + length_s), ("noise", "fm")[seed // 2 % 2]
    truth = air.send(*air.directions(1), air.offset(), 50e3, snr_db, kind, envelope=on)
    return air, [truth._replace(time_s=start_s + length_s / 2, duration_s=length_s)]


def neighbour(seed):
    air = Roof(seed=seed)
    (weak, loud), offset_hz, side = air.directions(2), air.offset(), (-1) ** seed
    return air, [
        air.send(weak, offset_hz, 8e3, 15),
        air.send(loud, offset_hz + side * 12.5e3, 8e3, 60),
    ]


def packed(seed):
    air = Roof(seed=seed)
    first_hz = air.offset()
    return air, [
        air.send(a, first_hz + 25e3 * n, 25e3, 15) for n, a in enumerate(air.directions(10))
    ]


def turns(seed):
    """Every second change has a pause."""
    air = Roof(samples=246_000, seed=seed)
    offset_hz, change_s, pause_s = air.offset(), air.rng.uniform(0.02, 0.08), 0.005 * (seed % 2)
    times = (0, change_s), (change_s + pause_s, INTEGRATION_S + 0.002)
    return air, [
        air.send(azimuth, offset_hz, 12.5e3, 15, envelope=air.between(start, end))._replace(
            time_s=(start + end) / 2, duration_s=end - start
        )
        for azimuth, (start, end) in zip(air.directions(2), times, strict=True)
    ]


def echo(seed):
    air = Roof(seed=seed)
    offset_hz, azimuths = air.offset(), air.directions(2, 50)
    direct, second = (roof(one, CENTER_HZ + offset_hz)[:, 0] for one in azimuths)
    air.add(direct + 10 ** (-4 / 20) * np.exp(2j * np.pi * air.rng.random()) * second, offset_hz)
    return air, [Truth(one, offset_hz) for one in azimuths]


def wide(seed):
    air = Roof(samples=600_000, rate_hz=48e6, seed=seed)
    (azimuth,), offset_hz = air.directions(1), air.rng.uniform(-8e6, 8e6)
    spectrum = np.fft.fft(air.signal(offset_hz, 20e6, (0, 15, 30)[seed % 3]))
    response = roof(azimuth, CENTER_HZ + air.offsets_hz)
    air.samples += np.fft.ifft(spectrum * response / np.abs(response).mean())
    return air, [Truth(azimuth, offset_hz)]


FAINT_HZ = CENTER_HZ + 50e3


def faint(seed):
    """A carrier 21 dB below the noise in 12.5 kHz, up to 2 kHz from where it is said to be."""
    air = Roof(samples=1_550_000, rate_hz=300e3, seed=seed)
    offset_hz = FAINT_HZ - CENTER_HZ + air.rng.uniform(-2e3, 2e3)
    return air, [air.send(*air.directions(1), offset_hz, 12.5e3, -21, "tone")]


def match(bearings, truths):
    """Return the bearing for each truth, or None, and the bearings that are left over."""
    left, found = list(bearings), []
    for truth in truths:
        near = [
            one
            for one in left
            if abs(one.frequency_hz - CENTER_HZ - truth.offset_hz) < one.bandwidth_hz / 2 + 2e3
            and abs(off_by(one.azimuth_deg, truth.azimuth_deg)) < 10
        ]
        found.append(min(near, key=lambda one: one.sigma_deg, default=None))
        left = [one for one in left if one is not found[-1]]
    return found, left


def vices(seed, folder):
    """Write a scene: a loud, a weak and a pulsed signal through a cheap radio."""
    air = Roof(samples=1, seed=seed)
    azimuths, places_hz = air.directions(3), air.rng.permutation(np.arange(1, 6) * 170e3 + 7e3)
    places_hz = places_hz * air.rng.choice([-1, 1], 5) + air.rng.uniform(-2e4, 2e4, 5)
    text = f"""center_hz = {CENTER_HZ}
        seed = {seed}
        antenna = {{kind = "table", file = "{ARRAYS / "roof5" / "truth.csv"}"}}
        [radio]
        bits = 8
        dc_offset = 0.03
        iq_gain_db = 0.5
        iq_phase_deg = 4
        iq_spread = {0.3 * (seed % 2)}
        passband = 0.8
        spur = [
            {{offset_hz = {places_hz[3]}, snr_db = {air.rng.uniform(-5, 30)}}},
            {{offset_hz = {places_hz[4]}, snr_db = {air.rng.uniform(-5, 30)}, in_phase = true}},
        ]
        """
    spurs = (f"[[spur]]\noffset_hz = {one}\n" for one in places_hz[3:])
    (folder / "station.spurs.toml").write_text("".join(spurs))
    loud = ("fm", "noise", "tone")[seed % 3]
    kinds = (
        f'kind = "{loud}"\nsnr_db = 46',
        "snr_db = 12",
        "snr_db = 40\npulse_s = 0.01\nstart_s = 0.03",
    )
    for azimuth, offset_hz, kind in zip(azimuths, places_hz, kinds, strict=False):
        text += f"[[emitter]]\nfrequency_hz = {CENTER_HZ + offset_hz}\n"
        text += f"azimuth_deg = {azimuth}\n{kind}\n"
    (folder / "vices.toml").write_text(text)
    truths = [Truth(*pair) for pair in zip(azimuths, places_hz, strict=False)]
    return folder / "vices.toml", truths
