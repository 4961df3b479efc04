"""Spectra for people to look at: of an integration, and of tuners that listen side by side."""

from collections.abc import Sequence
from functools import lru_cache
from math import log10

import numpy as np

from dsp.align.measure import USABLE_SHARE
from dsp.channelise.integrator import Integrator
from dsp.detect.power import bright_bins, power_floor
from dsp.types import Reals
from receiver.config import Config
from receiver.model.block import Block
from receiver.model.messages import Spectrum

_POINTS = 512


def spectrum(
    station: str, block: Block, center_hz: float, time_ns: int, power: Reals, floor: Reals
) -> Spectrum:
    """Return the message for each bin's power and noise.

    That of a scan is one tile of a panorama. So it leaves out the edges and the DC spike, and its
    levels are those that the station's own gain would give.
    """
    bins, look, rate_hz = len(power), block.look, block.sample_rate_hz
    points, both = min(bins, _POINTS), np.stack([power, floor])
    if look:
        both[0, bins // 2 - 2 : bins // 2 + 3] = floor[bins // 2]
    edge = round(points * (1 - min(block.usable_share, USABLE_SHARE)) / 2 + 0.5) if look else 0
    both = both.reshape(2, points, -1).max(axis=2)[:, edge : points - edge]
    levels_db = 10 * np.log10(both + 1e-30) + (look.attenuation_db if look else 0)
    power_db, floor_db = levels_db.round(1).tolist()
    return Spectrum(
        station=station,
        time_ns=time_ns,
        start_hz=center_hz + rate_hz * (((1 + 2 * edge) / points - 1 / bins) - 1) / 2,
        step_hz=rate_hz / points,
        power_db=power_db,
        floor_db=floor_db,
        dbfs_offset_db=round(-10 * log10(bins), 1),
        scanned=bool(look),
    )


class PowerMeter:
    """Reads looks in which each channel has a tuning of its own."""

    def __init__(self, config: Config) -> None:
        self._config, self._integrator = config, lru_cache(1)(Integrator)

    def read(self, blocks: Sequence[Block]) -> tuple[list[Spectrum], list[float]]:
        """Return each tuner's spectrum, and the frequencies of signals, the strongest first."""
        first, config = blocks[0], self._config
        rate_hz, total, frames = first.sample_rate_hz, np.zeros((1, 1)), 0
        length = rate_hz * config.estimator.integration_s
        integrator = self._integrator(config.channels, config.detector.bins(rate_hz), length)
        for block in blocks:
            for one in integrator.feed(block.samples):
                total, frames = total + one.total.diagonal().T, frames + one.frames
        for one in integrator.flush():
            if not frames:  # The look was shorter than an integration.
                total, frames = one.total.diagonal().T.astype(float), one.frames
        spectra, lines = [], list[tuple[float, float]]()
        for center_hz, sums in zip(
            first.look.tuners_hz if first.look and frames else (), total, strict=False
        ):
            floor = power_floor(power := sums / frames)
            spectra.append(
                spectrum(config.station.name, first, center_hz, first.time_ns, power, floor)
            )
            bins = bright_bins(power, floor, frames, USABLE_SHARE)
            hertz = center_hz + (bins / len(power) - 0.5) * rate_hz
            lines += zip((-power[bins] / floor[bins]).tolist(), hertz.tolist(), strict=True)
        return spectra, [hertz for _, hertz in sorted(lines)]
