"""The one step at which a detection can fail to get a bearing. Each is counted, by reason."""

from collections import Counter

import numpy as np

from dsp.doa.estimates import Estimates
from dsp.doa.products import products
from dsp.doa.subspace import Sources
from dsp.geometry import difference
from dsp.thresholds import PAUSE_FRAMES
from dsp.types import Kind, Mask
from receiver.config import Config
from receiver.pipeline.findings import Findings
from receiver.pipeline.spurs import Spurs

REASONS = {
    "dc": "a steady line at the tuned frequency cannot be told from the radio's own DC; "
    "tune beside it",
    "image": "the radio's mirror image of a louder signal",
    "pilot": "the skirts of the cabled pilot",
    "spur": "a line that the radio makes itself",
    "clipping": "possibly made by overload; lower the gain",
    "gain_step": "the radio's DC, upset by a step in the gain; turn any automatic gain off",
    "scatter": "a signal's diffuse echoes, which come from no one direction",
    "out_of_range": "outside azimuth_range_deg",
    "unwatched": "on no watched channel",
    "no_heading": "the vehicle's heading is not known; --all shows them, clockwise from its nose",
}
_PILOT_SKIRT_HZ = 50e3
_SAME_RUN_NS, _SAME_DIRECTION_DEG = 1_000_000, 20.0
# Clipping passes a weak signal with another gain in each channel, and noise hides a misfit.
_CLIPPED_MISFIT, _CLEAR_SNR = 0.05, 10.0


class Withholder:
    """A poor fit alone withholds no signal: outdoors that is the usual case."""

    def __init__(self, config: Config) -> None:
        self._search, self._pilot_hz = config.search, config.cabled_pilot_hz
        self._before: tuple[int, list[np.ndarray]] = 0, []
        """The last clipped integration's origin and sources."""
        self._watches, self._only = config.watches, config.detector.watched_only
        self._watched = np.array([(w.frequency_hz, w.bandwidth_hz) for w in config.watches])
        # On a line, or with three elements, nearly any phases fit some direction.
        self._fit_tells = self._search.axis_deg is None and config.channels > 3
        self.spurs = Spurs(config)
        self.counts: Counter[str] = Counter()

    def channels(self, sources: Sources) -> list[str | None]:
        """Return the watched channel that each source is on, if any."""
        if not self._watches:
            return [None] * len(sources.kind)
        away_hz = np.abs(sources.frequency_hz[:, None] - self._watched[:, 0])
        inside = 2 * away_hz <= np.maximum(self._watched[:, 1], sources.bandwidth_hz[:, None])
        nearest = np.where(inside, away_hz, np.inf).argmin(axis=1)
        pairs = zip(nearest.tolist(), inside.any(axis=1).tolist(), strict=True)
        return [self._watches[index].label if on else None for index, on in pairs]

    def reasons(self, findings: Findings, sources: Sources, found: Estimates) -> list[str | None]:
        """Return why each source gets no bearing, or None where it does."""
        tests: dict[str, Mask] = {
            "dc": sources.kind == Kind.DC,
            "image": sources.kind == Kind.IMAGE,
        }
        if self._pilot_hz:  # They are beside it, and the same in every channel.
            away_hz = sources.frequency_hz - np.clip(sources.frequency_hz, *self._pilot_hz)
            alike = np.abs(sources.response.sum(axis=1)) ** 2 > 0.9 * sources.response.shape[1]
            tests["pilot"] = alike & (np.abs(away_hz) < _PILOT_SKIRT_HZ)
        tests["spur"] = self.spurs.among(findings, sources, found.snr)
        if findings.distortion:
            tests["clipping"] = self._made_by_clipping(findings, sources, found)
        if findings.stepped:
            away_hz = np.abs(sources.frequency_hz - findings.center_hz)
            line = (away_hz < findings.step_hz) & (sources.bandwidth_hz < 16 * findings.step_hz)
            tests["gain_step"] = line
        tests["scatter"], tests["out_of_range"] = (
            found.spare & ~np.isin(np.arange(len(found.spare)), sources.direct),
            ~self._search.wanted(found.azimuth_deg),
        )
        if self._only:
            tests["unwatched"] = np.array([name is None for name in self.channels(sources)])
        reasons: list[str | None] = [None] * len(sources.kind)
        for reason, failed in reversed(tests.items()):
            for row in failed.nonzero()[0].tolist():
                reasons[row] = reason
        for row in np.flatnonzero(
            sources.direct >= 0
        ).tolist():  # An echo shares its signal's fate.
            reasons[row] = reasons[sources.direct[row]] or reasons[row]
        pairs = zip(reasons, sources.direct.tolist(), strict=True)
        self.counts.update(reason for reason, direct in pairs if reason and direct < 0)
        return reasons

    def _made_by_clipping(self, findings: Findings, sources: Sources, found: Estimates) -> Mask:
        rate_hz = findings.sample_rate_hz
        snapshots = np.ptp(sources.samples, axis=1) * sources.bandwidth_hz / rate_hz
        assert findings.subspaces
        # A source's response is its strongest part's, so that part must fit too.
        misfit = np.maximum(found.misfit, findings.subspaces.misfit[sources.leader])
        clear = (found.snr > _CLEAR_SNR) & (snapshots > _CLEAR_SNR**2)
        clear &= findings.subspaces.sources[sources.leader] == 1
        # What lies in the loudest signal's direction may be its own spread, however well it fits.
        loudest_deg = found.azimuth_deg[np.argmax(sources.power * (sources.kind != Kind.DC))]
        clear &= np.abs(difference(found.azimuth_deg, loudest_deg)) > _SAME_DIRECTION_DEG
        columns: list[np.ndarray] = [
            sources.frequency_hz - findings.center_hz,
            sources.bandwidth_hz,
            sources.samples,
            sources.power * (sources.kind != Kind.DC),
            sources.response,
            self._fit_tells & clear & (misfit < _CLIPPED_MISFIT),
        ]
        # A burst's product may be reported an integration after the burst itself.
        (origin_ns, before), self._before = self._before, (findings.origin_ns, columns)
        if before and abs(findings.origin_ns - origin_ns) < _SAME_RUN_NS:
            columns = [np.concatenate(pair) for pair in zip(columns, before, strict=True)]
        click = 4 * PAUSE_FRAMES * rate_hz / findings.step_hz
        offset_hz, width_hz, samples, power, response, fits = columns
        made = products(
            offset_hz, width_hz, samples, power, response, fits, findings.distortion, rate_hz, click
        )
        return made[: len(sources.kind)]
