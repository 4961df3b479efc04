"""Blocks from every channel in, blocks of one beam out."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np

from calib_store import Calibration
from calib_store.calibration import nearest
from dsp.array.model import SectorModel
from dsp.beam.cutter import Cutter, decimation
from dsp.beam.former import Former
from dsp.beam.response import RealArray
from dsp.beam.weights import SUPERDIRECTIVE_DB, Design
from dsp.geometry import beyond
from dsp.types import Reals, Samples
from receiver.config import Config
from receiver.config.beam import Beam
from receiver.model.block import Block


def gain_advice(design: Design, lowest_db: float) -> str:
    """Return a warning about a white-noise gain, if one is due."""
    if design.min_gain_db is not None and lowest_db < design.min_gain_db - 0.05:
        return f"the floor on the gain cannot be met; it reaches {lowest_db:.1f} dB"
    if lowest_db >= SUPERDIRECTIVE_DB - 0.05:
        return ""
    return (
        f"too superdirective for real hardware: errors must be under {lowest_db - 30:.0f} dB "
        f"for sidelobes of -30; set a floor, such as --min-gain-db {SUPERDIRECTIVE_DB:g}"
    )


def model_for(
    calibration: Calibration | None, hertz: Reals, azimuth_deg: float, warn: Callable[[str], None]
) -> SectorModel | None:
    """Return the model to use over these frequencies, and warn of where it does not hold."""
    if not calibration:
        return None
    model, name = calibration.model, f"calibration {calibration.id}"
    if not (covered := model.covers(hertz)).any():
        warn(f"{name} does not cover {np.mean(hertz) / 1e6:g} MHz, so the array is taken as ideal")
        return None
    if covered.mean() < 0.98:
        warn(
            f"{name} covers only {covered.mean():.0%} of the band; its nearest part serves the rest"
        )
    if beyond(azimuth_deg, *model.sectors[model.measured, :2].T).min() > 1:
        warn(f"{name} was not measured in the beam's direction")
    return model


class BeamStage:
    """A gap or a retune ends a run, so no filter spans one."""

    def __init__(
        self,
        config: Config,
        spec: Beam,
        calibrations: Sequence[Calibration],
        warn: Callable[[str], None],
    ) -> None:
        self._search, self._spec, self._warn = config.search, spec, warn
        self._calibrations, self.azimuth_deg = calibrations, spec.azimuth_deg
        self._formers = lru_cache(4)(self._make_former)
        self._former: Former | None = None
        self._cutter: Cutter | None = None
        self._last: Block | None = None
        self._start = self._given = self._clipped_until = 0
        self._factor = 1
        self.gain_db = np.inf, -np.inf
        """The lowest and highest white-noise gain so far."""

    def use(self, calibrations: Sequence[Calibration]) -> Iterator[Block]:
        """End the run, and take other calibrations."""
        yield from self.flush()
        self._calibrations = calibrations
        self._formers.cache_clear()

    def steer(self, azimuth_deg: float) -> None:
        """Point the beam, or raise `InputError`."""
        if self._former:
            self._former.steer(azimuth_deg)
        self.azimuth_deg = azimuth_deg

    def hears(self, block: Block) -> bool:
        """Say whether the signal to cut out is within a block's band."""
        low_hz, high_hz = self._spec.band_hz or (block.center_hz,) * 2
        return max(block.center_hz - low_hz, high_hz - block.center_hz) <= block.sample_rate_hz / 2

    def process(self, block: Block) -> Iterator[Block]:
        """Yield what is ready. There is nothing before the beam has a direction."""
        if self._last and not block.continues(self._last):
            yield from self.flush()
        if self.azimuth_deg is None or not self.hears(block):
            return
        former = self._former or self._begin(block, self.azimuth_deg)
        self._last = block
        self._clipped_until = block.end_sample if block.clipped else self._clipped_until
        yield from self._blocks(self._cut(former.feed(block.samples)), block)

    def flush(self) -> Iterator[Block]:
        """End the run, and yield the rest of it."""
        if self._former and self._last:
            yield from self._blocks(self._cut(self._former.flush()), self._last)
            yield from self._blocks(self._cutter.flush() if self._cutter else (), self._last)
        self._former = self._last = None

    def _make_former(self, center_hz: float, rate_hz: float) -> Former:
        spec = self._spec
        hertz = np.linspace(
            *(spec.band_hz or (center_hz - rate_hz / 2, center_hz + rate_hz / 2)), 101
        )
        calibration = nearest(self._calibrations, spec.frequency_hz or center_hz)
        model = model_for(calibration, hertz, self.azimuth_deg or 0.0, self._warn)
        return Former(spec, RealArray(self._search, model), center_hz, rate_hz, spec.band_hz)

    def _begin(self, block: Block, azimuth_deg: float) -> Former:
        spec, rate_hz = self._spec, block.sample_rate_hz
        former = self._formers(block.center_hz, rate_hz)
        former.steer(azimuth_deg)
        if spec.frequency_hz and spec.bandwidth_hz:
            self._factor = decimation(spec.bandwidth_hz, rate_hz) if spec.decimate else 1
            offset_hz = spec.frequency_hz - block.center_hz
            self._cutter = Cutter(
                offset_hz, spec.bandwidth_hz, rate_hz, self._factor * spec.decimate
            )
        self._former, self._start, self._given = former, block.first_sample, 0
        self._clipped_until = 0
        return former

    def _cut(self, waves: Iterable[Samples]) -> Iterator[Samples]:
        for wave in waves:
            yield from self._cutter.feed(wave) if self._cutter else [wave]

    def _blocks(self, waves: Iterable[Samples], newest: Block) -> Iterator[Block]:
        spec = self._spec
        for wave in waves:
            assert self._former
            low_db, high_db = self._former.gain_db
            self.gain_db = min(self.gain_db[0], low_db), max(self.gain_db[1], high_db)
            first = self._start + self._given * self._factor
            self._given += len(wave)
            yield replace(
                newest,
                first_sample=first // self._factor,
                time_ns=newest.time_at(first - newest.first_sample),
                center_hz=(spec.decimate and spec.frequency_hz) or newest.center_hz,
                sample_rate_hz=newest.sample_rate_hz / self._factor,
                samples=wave[None],
                clipped=first < self._clipped_until,
                usable_share=1.0 if spec.decimate else newest.usable_share,
            )
