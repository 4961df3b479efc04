"""Calibrating from whatever is on the air."""

from collections.abc import Iterable
from dataclasses import dataclass, replace

import numpy as np

from calib_store import Calibration
from calib_store.calibration import nearest
from dsp.array.manifold import Manifold
from dsp.array.model import SectorModel
from dsp.coupling.blind import directions_heard, fit_gains
from dsp.coupling.sweep import served_hz
from dsp.errors import InputError
from dsp.frequency import named_reach_hz, same_frequency
from dsp.thresholds import SAME_RESPONSE
from dsp.types import Complexes, Kind, Reals
from receiver.calibrate.outcome import Outcome, counted
from receiver.config import Config
from receiver.model.block import Block
from receiver.model.geodesy import bearing_and_range
from receiver.pipeline.dsp import DspStage
from receiver.pipeline.findings import Findings
from receiver.pipeline.spurs import Spurs

_LEAST_SIGNALS, _MOST_SIGNALS = 5, 200
_LEAST_DIRECTIONS = 4
_CLEAR = 10.0  # The first eigenvalue over the second.


class NoGainError(Exception):
    """The signals were fit to use, but no calibration from them is any better."""


@dataclass
class _Signal:
    frequency_hz: float
    bandwidth_hz: float
    total: Complexes


def _gather(blocks: Iterable[Block], config: Config) -> list[_Signal]:
    """Return each transmitter's mean response. One that moves counts again in each new place."""
    stage, spurs, signals = (
        DspStage(config.undecoded, [], spectra=False),
        Spurs(config),
        list[_Signal](),
    )

    def take(findings: object) -> None:
        assert isinstance(findings, Findings)
        seen, sources = findings.subspaces, findings.sources
        if not seen or not sources or findings.distortion:
            return
        values = seen.values[sources.leader]
        usable = (sources.kind < Kind.IMAGE) & (values[:, 0] > _CLEAR * values[:, 1])
        usable &= ~spurs.among(findings, sources, values[:, 0] / values[:, -1] / values.shape[1])
        for row in np.flatnonzero(usable & (seen.sources[sources.leader] == 1)).tolist():
            hertz, width_hz, response = (
                sources.frequency_hz[row],
                sources.bandwidth_hz[row],
                sources.response[row],
            )
            for one in signals:
                if same_frequency(one.frequency_hz, hertz, width_hz):
                    overlap = np.vdot(response, one.total) / np.linalg.norm(one.total)
                    if abs(overlap) ** 2 > 1 - SAME_RESPONSE:
                        one.total += response * overlap
                        break
            else:
                signals.extend(
                    [_Signal(hertz, width_hz, response.copy())] * (len(signals) < _MOST_SIGNALS)
                )

    for block in blocks:
        for item in stage.process(block):
            take(item)
    for item in stage.flush():
        take(item)
    return signals


def _beacon_azimuths(signals: list[_Signal], config: Config) -> Reals:
    """Return the azimuth of each signal that is alone on a beacon's channel, and otherwise NaN."""
    station, known = config.station, np.full(len(signals), np.nan)
    for beacon in () if config.gpsd else config.beacons:
        away_hz = [
            abs(one.frequency_hz - beacon.frequency_hz) - one.bandwidth_hz / 2 for one in signals
        ]
        bearing_deg = beacon.bearing_deg or 0.0
        if beacon.place and station.latitude_deg is not None and station.longitude_deg is not None:
            bearing_deg = bearing_and_range(
                (station.latitude_deg, station.longitude_deg), beacon.place
            )[0]
        near = np.less(away_hz, named_reach_hz(beacon.frequency_hz, 0.0))
        if len(rows := np.flatnonzero(near)) == 1:
            known[rows] = (station.heading_deg - bearing_deg) % 360
    return known


def calibrate_auto(blocks: Iterable[Block], config: Config, name: object) -> Outcome:
    """Correct the channels of the calibration in use, or of the ideal array.

    Raises `InputError` for too few signals, and `NoGainError`.
    """
    if config.channels < 3:
        raise InputError(
            f"{name}: with two antennas any phase fits some direction; measure a sweep"
        )
    signals = _gather(blocks, config)
    if len(signals) < _LEAST_SIGNALS:
        raise InputError(
            f"{name}: has {counted(len(signals), 'clear signal')}, and this needs {_LEAST_SIGNALS} "
            "from different directions; listen for longer, or in a busier band"
        )
    hertz = np.array([one.frequency_hz for one in signals])
    base = nearest(config.load_calibrations(), float(np.median(hertz)))
    base = base if base and base.model.covers(hertz).all() else None
    known = _beacon_azimuths(signals, config)
    manifold = Manifold(config.search, base.model if base else None, hertz.max())
    rows, needed = np.array([one.total for one in signals]), min(config.channels, _LEAST_DIRECTIONS)
    if (heard := directions_heard(manifold, hertz, rows)) < needed:
        raise InputError(
            f"{name}: its {len(signals)} signals come from too few directions: {heard}, counting "
            f"echoes, where this needs {needed}; listen for longer, or in a band with more sites"
        )
    found = fit_gains(manifold, hertz, rows, known)
    before, after = float(np.median(found.before)), float(np.median(found.after))
    beacons = int(np.sum(~np.isnan(known)))
    summary = (
        f"{counted(len(signals), 'signal')}, of which {counted(beacons, 'beacon')}. Held out, "
        f"they leave {before:.2%} unexplained as it is, and {after:.2%} with new gains."
    )
    if not found.helps:
        unsettled = " The signals come from too few directions."
        raise NoGainError(f"{summary}{unsettled * (not found.settled)} Nothing was saved.")
    model = base.model if base else _ideal(config.channels, hertz)
    model = replace(
        model,
        coefficients=found.matrix @ model.coefficients,
        valid_hz=served_hz(hertz),
        error_deg=np.hypot(model.error_deg, found.error_deg) * (model.error_deg > 0),
        misfit=model.misfit if base else after,
    )
    description = "channel gains, from signals on the air" + (
        f", on top of {base.id}" if base else ""
    )
    calibration = Calibration(config.array.positions, model, "auto", description, {}, {})
    phases = np.angle(found.matrix.diagonal() / found.matrix[0, 0], deg=True)
    notes = [f"Phases against channel 0: {', '.join(f'{one:.0f}' for one in phases[1:])} degrees."]
    notes += [f"Bearings move by {found.moved_deg:.1f} degrees RMS."]
    notes += ["On a line, only a beacon can show a turn of all bearings."] * (
        config.search.axis_deg is not None and not beacons
    )
    return Outcome(calibration, summary, notes=notes)


def _ideal(channels: int, hertz: Reals) -> SectorModel:
    return SectorModel(
        sectors=np.array([[0.0, 360.0, -90.0, 90.0]]),
        measured=np.array([True]),
        band_hz=(float(hertz.min()), float(hertz.max())),
        valid_hz=served_hz(hertz),
        coefficients=np.eye(channels, dtype=complex)[None, None],
        error_deg=np.zeros(1),
        misfit=0.0,
    )
