"""Corrected covariances in, bearings out."""

from typing import NamedTuple

import numpy as np

from dsp.doa.estimates import Estimates
from dsp.doa.sighting import Sightings, Sources
from dsp.geometry import wrap
from receiver.config import Config
from receiver.config.source import Checked
from receiver.model.messages import Bearing, Status, Transmission, Withheld
from receiver.pipeline.beacons import Beacons
from receiver.pipeline.estimator import Estimator
from receiver.pipeline.findings import Findings
from receiver.pipeline.music import MusicSpectra
from receiver.pipeline.slips import SlipWatch
from receiver.pipeline.tracker import Tracker
from receiver.pipeline.withhold import Withholder


class Results(NamedTuple):
    """What there is to publish after an integration."""

    bearings: list[Bearing]
    withheld: list[Bearing]
    transmissions: list[Transmission]


class Pose(NamedTuple):
    """Where the station is, and which way its +x points. Without that there is no bearing."""

    latitude_deg: float | None
    longitude_deg: float | None
    heading_deg: float | None
    turning: bool = False


class EstimateStage:
    """Runs MUSIC, withholds what is the radio's own, and tracks the rest."""

    def __init__(self, config: Config) -> None:
        self._station, self._search = config.station, config.search
        station, self._estimator = config.station, Estimator(config)
        self.pose = Pose(station.latitude_deg, station.longitude_deg, station.heading_deg)
        self._bearings, self._beacons = 0, Beacons(config.beacons)
        self.spectra, self.withholder, self._tracker = MusicSpectra(), Withholder(config), Tracker()
        self._integration_ns = round(config.estimator.integration_s * 1e9)
        checked = config.alignment if isinstance(config.alignment, Checked) else None
        self.slips = SlipWatch(checked.tolerance_deg) if checked else None

    def process(self, findings: Findings) -> Results:
        """Return the results of one integration. The bearings are in order of frequency."""
        bearings, withheld = [], []
        if (seen := findings.sightings) and (sources := findings.sources):
            if self.pose.heading_deg is None:
                self.withholder.counts["no_heading"] += len(sources.kind)
            else:
                sources, found = self._estimator.estimate(findings)
                every = self._messages(findings, seen, sources, found)
                pairs = list(zip(every, sources.direct.tolist(), strict=True))
                direct = [one for one, of in pairs if of < 0 and not one.withheld]
                withheld = [one for one, of in pairs if of < 0 and one.withheld]
                self._tracker.take(direct)
                self._beacons.take(direct)
                # Each echo follows its direct path.
                order = np.argsort(
                    np.where(sources.direct < 0, np.arange(len(every)), sources.direct + 0.5),
                    kind="stable",
                )
                order = order[[not every[n].withheld for n in order]]
                bearings = [every[n] for n in order]
                for one, of in pairs:
                    one.emitter = one.emitter if of < 0 else every[of].emitter
                self.spectra.take(seen, findings.model, found.sighting[order], bearings)
        self._bearings += len(bearings)
        ended = self._tracker.transmissions(findings.end_ns, self._integration_ns)
        return Results(bearings, withheld, list(ended))

    def flush(self) -> Results:
        """End the transmissions that are on, because the samples have stopped."""
        return Results([], [], list(self._tracker.transmissions(None)))

    def _messages(
        self,
        findings: Findings,
        seen: Sightings,
        sources: Sources,
        found: Estimates,
    ) -> list[Bearing]:
        pose, line = self.pose, self._search.axis_deg is not None
        reasons = self.withholder.reasons(findings, sources, found)
        passed = np.array([reason is None for reason in reasons])
        in_doubt = self.slips is not None and self.slips.in_doubt(
            findings.end_ns, sources.frequency_hz[passed], found.misfit[passed]
        )
        sector, azimuth, rows = found.sector, found.azimuth_deg, found.sighting
        unmeasured = sector < 0
        if model := findings.model:
            unmeasured |= model.unmeasured(sector, azimuth, found.elevation_deg)
        shared = {"mirror": line, "clipped": findings.distortion > 0, "turning": pose.turning}
        common = [name for name, on in (shared | {"alignment_in_doubt": in_doubt}).items() if on]
        doubts = {
            "ambiguous": found.ambiguous,
            "poor_fit": found.poor_fit,
            "outside_calibration": unmeasured & bool(model),
            "echo": sources.direct >= 0,
        }
        flags = [common.copy() for _ in reasons]
        for name, raised in doubts.items():
            for row in raised.nonzero()[0].tolist():
                flags[row].append(name)
        start_s, end_s = sources.samples.T / findings.sample_rate_hz
        signal = seen.signal[rows]
        columns = {
            "time_ns": findings.origin_ns + ((start_s + end_s) * 5e8).round().astype(np.int64),
            "duration_s": (end_s - start_s).round(9),
            "frequency_hz": sources.frequency_hz.round(1),
            "bandwidth_hz": sources.bandwidth_hz.round(1),
            "azimuth_deg": azimuth,
            "elevation_deg": found.elevation_deg,
            "bearing_deg": wrap((pose.heading_deg or 0.0) - azimuth),
            "sigma_deg": found.cautious_sigma_deg if in_doubt else found.sigma_deg,
            "sigma_noise_deg": found.sigma_noise_deg,
            "snr_db": (10 * np.log10(found.snr + 1e-30)).round(2),
            "misfit": found.misfit.round(5),
            "sources": np.maximum(np.bincount(signal, passed)[signal], 1).astype(int),
            **({"mirror_azimuth_deg": self._search.mirror(azimuth)} if line else {}),
        }
        return [
            (Withheld if reason else Bearing)(
                **dict(zip(columns, values, strict=True)),
                station=self._station.name,
                calibration=findings.calibration if number >= 0 else None,
                sector=number if number >= 0 else None,
                sigma_scope="noise+calibration" if error_deg else "noise",
                flags=raised,
                latitude_deg=pose.latitude_deg,
                longitude_deg=pose.longitude_deg,
                channel=channel,
                withheld=reason,
            )
            for reason, channel, raised, number, error_deg, *values in zip(
                reasons,
                self.withholder.channels(sources),
                flags,
                sector.tolist(),
                found.calibration_deg.tolist(),
                *(column.tolist() for column in columns.values()),
                strict=True,
            )
        ]

    def report(self, status: Status) -> None:
        """Add this stage's part to a status."""
        self._beacons.report(status)
        if self.slips:
            self.slips.report(status)
        status.station, status.bearings = self._station.name, self._bearings
        status.advice = self._estimator.antenna.advice
        status.withheld = dict(self.withholder.counts)
        status.latitude_deg, status.longitude_deg, status.heading_deg, _ = self.pose
