"""Calibrating from a transmitter that moves round the array, or an array that turns near one."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import tzinfo
from pathlib import Path

import numpy as np

from dsp.coupling.sense import is_mirrored
from dsp.drive import path as paths
from dsp.drive.clock import MOST_OFFSET_S
from dsp.drive.points import Drive, Heard, to_sweep
from dsp.errors import InputError
from receiver.calibrate.outcome import Outcome, hashes
from receiver.calibrate.sweep import Options, fit_sweep, keeping_the_rest
from receiver.config import Config
from receiver.files.track import read_track
from receiver.model.geodesy import Place, bearing_and_range

# Echoes change from place to place, and a fit takes in about as much of them as it leaves over.
# So it must leave far less than it found, or no more than the track's own error explains.
_LEAST_GAIN, _TRACK_ERRORS, _HARMLESS_DEG = 2.5, 3.0, 0.5


@dataclass(frozen=True)
class Trip:
    """What the user knows of a drive."""

    track: Path
    frequency_hz: float
    transmitter: Place | None = None
    """Where a fixed transmitter is, if the track is the array's own."""
    gps_error_m: float = 3.0
    offset_s: float | None = None
    zone: tzinfo | None = None


def fixed_place(trip: Trip, config: Config) -> Place:
    """Return the place of whichever end stands still, or raise `InputError`."""
    station = config.station
    if trip.transmitter:
        return trip.transmitter
    if station.latitude_deg is None or station.longitude_deg is None:
        raise InputError(
            "a drive needs latitude_deg and longitude_deg in [station], or --transmitter"
        )
    return station.latitude_deg, station.longitude_deg


def follow(heard: Heard, trip: Trip, config: Config) -> Drive:
    """Match responses to a track, or raise `InputError`."""
    track, fixed = read_track(trip.track, trip.zone), fixed_place(trip, config)
    start, end = heard.time_s[[0, -1]] + (trip.offset_s or 0)
    track = track.during(start, end, 2 * MOST_OFFSET_S, trip.track)
    places = zip(track.latitude_deg.tolist(), track.longitude_deg.tolist(), strict=True)
    bearing_deg, range_m = np.array([bearing_and_range(fixed, place) for place in places]).T
    fixes, heading_deg = (
        (track.time_s - start, bearing_deg, range_m),
        config.station.heading_deg,
    )
    try:
        if trip.transmitter:
            path = paths.around_transmitter(*fixes, track.course_deg, heading_deg, trip.gps_error_m)
        else:
            path = paths.around_station(*fixes, heading_deg, trip.gps_error_m)
        heard = replace(heard, time_s=heard.time_s - start)
        return to_sweep(
            heard, path, config.search, trip.frequency_hz, trip.gps_error_m, trip.offset_s
        )
    except InputError as error:
        raise InputError(f"{trip.track}: {error}") from None


def calibrate_drive(
    drive: Drive, trip: Trip, config: Config, tried: Callable[[], None] = lambda: None
) -> Outcome:
    """Fit a drive's sweep."""
    try:
        outcome = fit_sweep(drive.sweep, config, Options(), tried)
    except InputError as error:
        raise InputError(f"{trip.track}: {error}") from None
    before, after = (outcome.calibration.held_out_deg[key] for key in ("before", "after"))
    if after > max(before / _LEAST_GAIN, _TRACK_ERRORS * drive.error_deg, _HARMLESS_DEG):
        raise InputError(
            f"{trip.track}: {after:.1f} of {before:.1f} degrees of error follow no pattern, so the "
            "transmitter was mostly out of sight, and a calibration would learn the buildings. "
            "Walk where you can see the antenna, or try gonio calibrate auto"
        )
    # Neighbouring rows share the track's error, so cross-validation cannot see it.
    model = outcome.calibration.model
    error_deg = np.hypot(model.error_deg, drive.error_deg) * (model.error_deg > 0)
    model = replace(model, error_deg=error_deg)
    calibration = replace(
        outcome.calibration, model=model, method="drive", inputs=hashes(trip.track)
    )
    dropped = ", ".join(f"{count} {why}" for why, count in drive.dropped.items())
    notes = [
        f"The track adds about {drive.error_deg:.2f} degrees, which sigma_deg includes.",
        _clock_note(drive, trip),
    ]
    summary = f"Used {drive.used} points. Dropped {dropped}."
    outcome = replace(outcome, calibration=calibration, summary=summary)
    mirrored = is_mirrored(drive.sweep, config.array.positions)
    warnings = ["the antennas are wired the other way round from [array]"] * mirrored
    outcome = replace(outcome, notes=outcome.notes + notes, warnings=outcome.warnings + warnings)
    model = (outcome := keeping_the_rest(outcome, config)).calibration.model
    holes = [
        f"{start:.0f} to {(start + width) % 360:.0f}"
        for start, width in model.sectors[~model.measured, :2]
    ]
    notes = [f"Never visited, and so uncalibrated: azimuth {', '.join(holes)}."] * bool(holes)
    return replace(outcome, notes=outcome.notes + notes)


def _clock_note(drive: Drive, trip: Trip) -> str:
    if trip.offset_s is not None:
        return f"Clock offset: {trip.offset_s:+g} s, as given."
    if drive.offset is None:
        return (
            "The clock offset cannot be estimated: at an even speed it looks like a turned mast. "
            "It is taken as 0; next time, stop or change pace on the way."
        )
    basis = (
        "heading_deg, which the data agree with"
        if drive.offset.by_heading
        else "the changes of pace alone"
    )
    return f"Clock offset: {drive.offset.seconds:+.2f} s on the recording's times, from {basis}."
