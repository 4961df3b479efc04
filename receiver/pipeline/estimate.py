"""Corrected covariances in, bearings out."""

from typing import NamedTuple

import numpy as np

from dsp.doa.distortion import above_distortion, torn
from dsp.doa.merge import merge
from dsp.doa.music import music
from dsp.geometry import wrap
from receiver.config import Config
from receiver.config.source import Checked
from receiver.model.messages import Bearing, Status
from receiver.pipeline.beacons import Beacons
from receiver.pipeline.frame import Frame
from receiver.pipeline.music import MusicSpectra
from receiver.pipeline.slips import SlipWatch


class Pose(NamedTuple):
    """Where the station is, and which way its +x points. Without that there is no bearing."""

    latitude_deg: float | None
    longitude_deg: float | None
    heading_deg: float | None
    turning: bool = False


class EstimateStage:
    """Runs MUSIC, and words the results as messages."""

    def __init__(self, config: Config) -> None:
        self._station, self._search = config.station, config.estimated
        station, self._method = config.station, config.estimator.method
        self.pose = Pose(station.latitude_deg, station.longitude_deg, station.heading_deg)
        self._bearings, self._beacons = 0, Beacons(config.beacons)
        self.spectra = MusicSpectra()
        checked = config.alignment if isinstance(config.alignment, Checked) else None
        self.slips = SlipWatch(checked.tolerance_deg) if checked else None

    def process(self, frame: Frame) -> list[Bearing]:
        """Return the bearings of one integration, in order of frequency."""
        seen, pose = frame.sightings, self.pose
        if pose.heading_deg is None:
            return []
        found = music(seen, self._search, self._method)
        rows, frequency_hz, bandwidth_hz = merge(seen, found)
        if frame.distortion:
            real = above_distortion(
                found.snr[rows] * bandwidth_hz, seen.signal[rows], frame.distortion
            )
            real &= ~torn(found, seen.sources)[rows]
            rows, frequency_hz, bandwidth_hz = rows[real], frequency_hz[real], bandwidth_hz[real]
        line = self._search.axis_deg is not None
        shared = {"mirror": line, "clipped": frame.distortion > 0, "turning": pose.turning}
        time_ns = frame.origin_ns + round(seen.samples.max() * 1e9 / frame.sample_rate_hz)
        shared["alignment_in_doubt"] = bool(
            self.slips and self.slips.in_doubt(time_ns, frequency_hz, found.misfit[rows])
        )
        common = [name for name, raised in shared.items() if raised]
        doubts = {
            "ambiguous": seen.ambiguous,
            "poor_fit": found.poor_fit,
            "outside_calibration": found.unmeasured | ((seen.sector < 0) & bool(frame.calibration)),
        }
        flags = [common.copy() for _ in range(len(seen.signal))]
        for name, raised in doubts.items():
            for row in raised.nonzero()[0].tolist():
                flags[row].append(name)
        azimuth = found.azimuth_deg
        compass = wrap(pose.heading_deg - azimuth)
        start_s, end_s = seen.samples.T / frame.sample_rate_hz
        table = np.array(
            [
                (start_s + end_s) / 2,
                (end_s - start_s).round(9),
                azimuth,
                found.elevation_deg,
                compass,
                self._search.mirror(azimuth) if line else azimuth,
                found.cautious_sigma_deg if shared["alignment_in_doubt"] else found.sigma_deg,
                (10 * np.log10(found.snr + 1e-30)).round(2),
            ]
        ).T.tolist()
        signals = seen.signal.tolist()
        sources = np.bincount(seen.signal[found.believed], minlength=len(signals)).tolist()
        sectors, errors = seen.sector.tolist(), seen.error_deg.tolist()
        bearings, misfits = [], found.misfit.round(5).tolist()
        for row, centre_hz, width_hz in zip(
            rows.tolist(),
            frequency_hz.round(1).tolist(),
            bandwidth_hz.round(1).tolist(),
            strict=True,
        ):
            middle_s, length_s, azimuth, elevation, bearing, mirror, sigma, snr_db = table[row]
            calibrated = sectors[row] >= 0
            bearings.append(
                Bearing(
                    station=self._station.name,
                    time_ns=frame.origin_ns + round(middle_s * 1e9),
                    duration_s=length_s,
                    frequency_hz=centre_hz,
                    bandwidth_hz=width_hz,
                    azimuth_deg=azimuth,
                    elevation_deg=elevation,
                    bearing_deg=bearing,
                    sigma_deg=sigma,
                    snr_db=snr_db,
                    calibration=frame.calibration if calibrated else None,
                    sector=sectors[row] if calibrated else None,
                    sources=sources[signals[row]],
                    misfit=misfits[row],
                    sigma_scope="noise+calibration" if errors[row] else "noise",
                    mirror_azimuth_deg=mirror if line else None,
                    flags=flags[row],
                    latitude_deg=pose.latitude_deg,
                    longitude_deg=pose.longitude_deg,
                )
            )
        self._bearings += len(bearings)
        self._beacons.take(bearings)
        self.spectra.take(seen, rows, bearings)
        return bearings

    def report(self, status: Status) -> None:
        """Add this stage's part to a status."""
        self._beacons.report(status)
        if self.slips:
            self.slips.report(status)
        status.station, status.bearings = self._station.name, self._bearings
        status.latitude_deg, status.longitude_deg, status.heading_deg, _ = self.pose
