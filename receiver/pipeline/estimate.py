"""Corrected covariances in, bearings out."""

from collections import deque
from collections.abc import Callable, Iterable, Sequence
from itertools import chain
from math import hypot, log10
from typing import NamedTuple

import numpy as np
from msgspec.structs import asdict

from dsp.doa.estimates import Estimates
from dsp.doa.subspace import Sources, Subspaces
from dsp.geometry import steering, wrap
from dsp.linalg import likeness
from dsp.types import Complexes, Reals
from receiver.config import Config
from receiver.config.source import Checked
from receiver.model.messages import NO_HEADING, Bearing, Status, Transmission, Withheld
from receiver.model.pose import Pose
from receiver.pipeline.beacons import Beacons
from receiver.pipeline.estimator import Estimator
from receiver.pipeline.findings import Findings
from receiver.pipeline.heard import Heard
from receiver.pipeline.music import MusicSpectra
from receiver.pipeline.slips import SlipWatch
from receiver.pipeline.stitch import Stitcher
from receiver.pipeline.tracker import Tracker
from receiver.pipeline.withhold import Withholder
from receiver.pipeline.witness import Witness

_ADVICE_NS = 60 * 10**9
_LONGEST_WAIT_S = 15.0  # For a decoder. What it reads later is lost.


class Results(NamedTuple):
    """What there is to publish after an integration."""

    bearings: list[Bearing]
    withheld: list[Bearing]
    transmissions: list[Transmission]


class EstimateStage:
    """Runs MUSIC, withholds what is the radio's own, and tracks the rest."""

    def __init__(
        self,
        config: Config,
        known: Sequence[Bearing] = (),
        *,
        patient: bool = False,
        witness: Witness | None = None,
    ) -> None:
        """Transmissions wait for the decoders. In a `patient` stage, so do bearings."""
        self._station, self._search, self.witness = config.station, config.search, witness
        station, self._estimator = config.station, Estimator(config)
        self._fixed = Pose(station.latitude_deg, station.longitude_deg, station.heading_deg)
        self.pose_at: Callable[[int], Pose] | None = None
        """For a station that moves: its pose at a time in nanoseconds."""
        self._headed = True
        self._odd_gain: tuple[int, int, float] | None = None
        """When a channel last had a gain unlike the others', which, and by how many dB."""
        self._bearings, self._beacons = 0, Beacons(config.beacons)
        self.spectra, self.withholder, self._tracker = (
            MusicSpectra(),
            Withholder(config),
            Tracker(known, inspect=witness.take if witness else None),
        )
        self._integration_ns = round(config.estimator.integration_s * 1e9)
        checked = config.alignment if isinstance(config.alignment, Checked) else None
        self.slips = SlipWatch(checked.tolerance_deg) if checked else None
        self._stitcher, self._suited_hz = Stitcher(), config.array.suited_hz
        self._last: Findings | None = None
        self._most_pending = 1 + int(_LONGEST_WAIT_S / config.estimator.integration_s)
        self._decoding = bool(config.decoders)
        self._waiting: deque[Results] | None = deque() if patient and self._decoding else None

    def process(self, findings: Findings) -> Results:
        """Return the results of one integration. The bearings are in order of frequency."""
        bearings, withheld, heard, before = [], [], [], Results([], [], [])
        border_ns = findings.start_ns + round(1e9 / findings.step_hz)
        if (seen := findings.subspaces) and (sources := findings.sources):
            sources, found = self._estimator.estimate(findings)
            every = self._messages(findings, seen, sources, found)
            paths = sources.direct.tolist()
            direct = [one for one, of in zip(every, paths, strict=True) if of < 0]
            withheld = [one for one in direct if one.withheld]
            headed = [one for one in direct if not one.withheld]
            # Without a heading, signals are still followed, relative to the nose.
            tracked = headed or [one for one in withheld if one.withheld == NO_HEADING]
            if tracked and self._headed != bool(headed):
                self._headed, before = bool(headed), self.flush()
            if findings.look:
                self._stitcher.widen(tracked, findings)
            responses = self._responses(findings, sources, found)
            heard = _described(findings, responses, every, tracked)
            if self.witness:
                self.witness.widen(heard)
        self._begin(findings)
        self._tracker.hold(heard, findings.readings, border_ns)
        if seen and sources:
            self._beacons.take(headed)
            # Each echo follows its direct path.
            places = np.where(sources.direct < 0, np.arange(len(every)), sources.direct + 0.5)
            order = np.argsort(places, kind="stable")
            order = order[[not every[n].withheld for n in order]]
            bearings = [every[n] for n in order]
            for one, of in zip(every, paths, strict=True):
                one.emitter = one.emitter if of < 0 else every[of].emitter
            self.spectra.take(seen, findings.model, found.subspace[order], bearings)
        self._bearings += len(bearings)
        if self._odd_gain and abs(findings.end_ns - self._odd_gain[0]) > _ADVICE_NS:
            self._odd_gain = None
        if self._waiting is not None:
            self._waiting[-1].bearings.extend(bearings)
            self._waiting[-1].withheld.extend(withheld)
            bearings, withheld = [], []
        now = self._release(min(findings.pending, self._most_pending))
        return _joined([before, Results(bearings, withheld, []), now])

    def _responses(self, findings: Findings, sources: Sources, found: Estimates) -> Complexes:
        """Return the response by which a reading is to know each bearing.

        Where sources share a detection, the response of one may go with the direction of another.
        """
        assert findings.subspaces
        shared = np.flatnonzero(findings.subspaces.sources[sources.leader] > 1)
        if not (self._decoding and len(shared)):
            return sources.response
        responses, model = sources.response.copy(), findings.model
        for row in shared.tolist():
            respond = model.response if model and found.sector[row] >= 0 else steering
            direction = found.azimuth_deg[[row]], found.elevation_deg[[row]]
            (expected,) = respond(self._search.positions_m, sources.frequency_hz[row], *direction)
            if likeness(expected, responses[row]) < 0.5:
                responses[row] = expected / np.linalg.norm(expected)
        return responses

    def _begin(self, findings: Findings) -> None:
        last, self._last = self._last, findings
        if self._tracker.begin(findings.end_ns, anew=findings.first) and self._waiting is not None:
            self._waiting.append(Results([], [], []))
        if last and findings.begins_look(last):
            start_ns = findings.start_ns if findings.look else None
            self._tracker.retuned(last.hears, last.end_ns, start_ns)

    def _release(self, pending: int) -> Results:
        count, due = self._tracker.release(pending, self._integration_ns)
        waited = [self._waiting.popleft() for _ in range(count)] if self._waiting else []
        return _joined([*waited, Results([], [], self._told(due))])

    def _told(self, transmissions: Iterable[Transmission]) -> list[Transmission]:
        """Return those that are not withheld, with the senders that lie on their bearings."""
        told = [one for one in transmissions if not one.withheld]
        if self.witness:
            for one in told:
                self.witness.label(one)
        return told

    @property
    def advice(self) -> str:
        """What the signals show to be wrong with the antenna or the radio, if anything."""
        if not self._odd_gain:
            return self._estimator.antenna.advice
        _, channel, gain_db = self._odd_gain
        return (
            f"the gain of channel {channel} is {gain_db:+.0f} dB against the others, for its noise "
            "and its signals alike; Gonio allows for that, but check its receiver"
        )

    def on_air(self) -> list[Transmission]:
        """Return the transmissions that have not ended, as they stand."""
        return self._told(self._tracker.on_air())

    def flush(self) -> Results:
        """End the transmissions that are on, because the samples have stopped."""
        waited = self._release(0)
        waited.transmissions.extend(self._told(self._tracker.transmissions(None)))
        if self.witness:
            self.witness.finish()
        return waited

    def _messages(
        self,
        findings: Findings,
        seen: Subspaces,
        sources: Sources,
        found: Estimates,
    ) -> list[Bearing]:
        pose, line = self._fixed, self._search.axis_deg is not None
        reasons = self.withholder.reasons(findings, sources, found)
        passed = np.array([reason is None for reason in reasons])
        look = findings.look
        swept = bool(look and look.swept)  # Each look of a sweep has a check of its own.
        in_doubt = (
            self.slips is not None
            and not swept
            and self.slips.in_doubt(
                findings.end_ns, sources.frequency_hz[passed], found.misfit[passed]
            )
        )
        sector, azimuth, rows = found.sector, found.azimuth_deg, found.subspace
        unmeasured = sector < 0
        if model := findings.model:
            unmeasured |= model.unmeasured(sector, azimuth, found.elevation_deg)
        shared = {"mirror": line, "clipped": findings.distortion > 0}
        common = [name for name, on in (shared | {"alignment_in_doubt": in_doubt}).items() if on]
        doubts = {
            "ambiguous": found.ambiguous,
            "poor_fit": found.poor_fit,
            "outside_calibration": unmeasured & bool(model),
            "echo": sources.direct >= 0,
        }
        if swept:
            doubts["array_too_small"] = sources.frequency_hz < self._suited_hz[0]
            doubts["array_too_large"] = sources.frequency_hz > self._suited_hz[1]
        if findings.stepped:  # What lasts all through the integration is no click.
            length_ns = np.ptp(sources.samples, axis=1) * 1e9 / findings.sample_rate_hz
            doubts["gain_step"] = length_ns < 0.9 * self._integration_ns
        flags = [common.copy() for _ in reasons]
        for name, raised in doubts.items():
            for row in raised.nonzero()[0].tolist():
                flags[row].append(name)
        if seen.gains is not None:
            for row, channel in np.argwhere(seen.gains[rows] != 1).tolist():
                gain = seen.gains[rows[row], channel]
                flags[row].append(f"{'quiet' if gain < 1 else 'loud'}_channel_{channel}")
                self._odd_gain = findings.end_ns, channel, 20 * log10(gain)
        start_s, end_s = sources.samples.T / findings.sample_rate_hz
        signal = seen.signal[rows]
        sigma_deg = found.cautious_sigma_deg if in_doubt or findings.hurried else found.sigma_deg
        time_ns = findings.origin_ns + ((start_s + end_s) * 5e8).round().astype(np.int64)
        times, sectors, channels = (
            time_ns.tolist(),
            sector.tolist(),
            self.withholder.channels(sources),
        )
        counts = np.maximum(np.bincount(signal, passed)[signal], 1).astype(int).tolist()
        mirrors = self._search.mirror(azimuth).tolist() if line else [None] * len(reasons)
        heading_deg: Reals | float = pose.heading_deg or 0.0
        if model and model.heading_deg:  # The calibration has found a better one.
            heading_deg = np.where(sector >= 0, model.heading(pose.heading_deg or 0.0), heading_deg)
        columns = [
            (end_s - start_s).round(9),
            sources.frequency_hz.round(1),
            sources.bandwidth_hz.round(1),
            azimuth,
            found.elevation_deg,
            wrap(heading_deg - azimuth),
            sigma_deg,
            found.sigma_noise_deg,
            (10 * np.log10(found.snr + 1e-30)).round(2),
            found.misfit.round(5),
            found.calibration_deg,
            (10 * np.log10(sources.power + 1e-30) + (look.attenuation_db if look else 0)).round(1),
        ]
        messages = [
            (Withheld if reasons[row] else Bearing)(
                station=self._station.name,
                time_ns=times[row],
                duration_s=length_s,
                frequency_hz=hertz,
                bandwidth_hz=width_hz,
                azimuth_deg=toward_deg,
                elevation_deg=up_deg,
                bearing_deg=compass_deg,
                sigma_deg=error_deg,
                sigma_noise_deg=noise_deg,
                snr_db=snr_db,
                misfit=misfit,
                sources=counts[row],
                mirror_azimuth_deg=mirrors[row],
                calibration=findings.calibration if sectors[row] >= 0 else None,
                sector=sectors[row] if sectors[row] >= 0 else None,
                sigma_scope="noise+calibration" if calibration_deg else "noise",
                flags=flags[row],
                latitude_deg=pose.latitude_deg,
                longitude_deg=pose.longitude_deg,
                channel=channels[row],
                withheld=reasons[row],
                level_dbfs=level_dbfs,
            )
            for row, (
                length_s,
                hertz,
                width_hz,
                toward_deg,
                up_deg,
                compass_deg,
                error_deg,
                noise_deg,
                snr_db,
                misfit,
                calibration_deg,
                level_dbfs,
            ) in enumerate(np.array(columns, float).T.tolist())
        ]
        if self.pose_at:
            return [self._posed(one, self.pose_at(one.time_ns)) for one in messages]
        return messages

    def _posed(self, bearing: Bearing, pose: Pose) -> Bearing:
        """Return a bearing as taken from a pose. With no heading, it is from the nose."""
        bearing.latitude_deg, bearing.longitude_deg = pose[:2]
        if pose.heading_deg is None:
            if bearing.withheld:
                return bearing
            self.withholder.counts[NO_HEADING] += "echo" not in bearing.flags
            bearing.withheld = NO_HEADING
            return Withheld(**asdict(bearing))
        bearing.bearing_deg = (pose.heading_deg - bearing.azimuth_deg) % 360 % 360
        bearing.flags += ["turning"] * pose.turning
        if pose.sigma_deg is not None:
            bearing.sigma_heading_deg = round(pose.sigma_deg, 3)
            bearing.sigma_deg = hypot(bearing.sigma_deg, pose.sigma_deg)
        return bearing

    def report(self, status: Status, now_ns: int = 0) -> None:
        """Add this stage's part to a status."""
        self._beacons.report(status)
        if self.slips:
            self.slips.report(status)
        status.station, status.bearings = self._station.name, self._bearings
        status.advice = self.advice
        status.accuracy = self.witness.accuracy if self.witness else None
        status.withheld = dict(self.withholder.counts)
        pose = self.pose_at(now_ns) if self.pose_at else self._fixed
        status.latitude_deg, status.longitude_deg, status.heading_deg = pose[:3]


def _joined(parts: list[Results]) -> Results:
    return Results(*(list(chain(*lists)) for lists in zip(*parts, strict=True)))


def _described(
    findings: Findings, responses: Complexes, every: list[Bearing], tracked: list[Bearing]
) -> list[Heard]:
    """Give the bearings their modulation, and return those that are tracked with their traits."""
    wanted, heard = set(map(id, tracked)), []
    known = [*findings.traits, *[None] * (len(every) - len(findings.traits))]
    for bearing, response, traits in zip(every, responses, known, strict=True):
        if traits:
            bearing.modulation = traits.modulation
            bearing.flags += [traits.flag] if traits.flag else []
        if id(bearing) in wanted:
            heard.append(Heard(bearing, response, traits))
    return heard
