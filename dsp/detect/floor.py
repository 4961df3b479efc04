"""The noise floor: a level for each bin, and one covariance between the channels."""

import numpy as np

from dsp.channelise.filterbank import OVERLAP
from dsp.channelise.integrator import Integration
from dsp.detect.coherence import coherence, pool
from dsp.kernels.layout import POOL
from dsp.linalg import pack, transform, unpack, whitener
from dsp.thresholds import FLOOR_ERROR, GAIN_JUMP, MIN_COHERENCE, SIGMAS
from dsp.types import Mask, Matrices, Planes, Reals

_QUIET_SHARE = 0.03
_QUIET_SPREAD = 2.3  # Of the statistic's root: from that share's quantile to noise's upper tail.
_NOISE_SPREAD, _NOISE_STEP = 5.0, 4.0
_COLOURED_SHARE = 0.25  # Correlated noise is everywhere; in a corner of the band it is a signal.
_WAVE_SNR = 0.1
_LEARN_EVERY = 10
_LEVEL_MEMORY = 0.5
_LEVEL_POINTS = 128
_STEP_BINS, _STEP_FRAMES = 128, np.arange(8)


def _diffuse(values: Reals) -> bool:
    """Say whether rising eigenvalues are those of noise. Waves would leave a step among them."""
    return bool(
        values[-1] < _NOISE_SPREAD * values[0] or (values[1:] < _NOISE_STEP * values[:-1]).all()
    )


def _has_transient(integration: Integration, quiet: Mask) -> bool:
    """Say whether a few frames lift the quiet groups of bins, as a loud key click does."""
    if not integration.kept:
        return False
    weights = np.repeat(quiet, POOL) / (integration.total.trace() + np.float32(1e-30))
    ring = integration.cells.power
    power = (ring @ weights)[np.arange(integration.first, integration.end) % len(ring)]
    low, usual, high = np.quantile(power, [0.1, 0.5, 0.9])
    return bool(power.mean() - usual > MIN_COHERENCE / 2 * usual + (high - low) / 4)


class NoiseFloor:
    """Learns the noise from the least coherent parts of the band."""

    def __init__(self, channels: int) -> None:
        self._own: Matrices = np.eye(channels, dtype=complex)
        self._whitener = self._own
        self.expected = self.shape = self._own
        """`shape` is the noise covariance, with a mean diagonal near one."""
        self.whitener = self._first = whitener(self.expected)
        self._stored = self.known = False
        """Whether any noise has been seen. Until then the channels are taken as equal."""
        self.coloured = False
        """Whether the noise is correlated between channels."""
        self.upset = False
        """Whether the channels' gains have just jumped against one another."""
        self.stepped = False
        """Whether the noise has just stepped in the whole band, as when every gain changes."""
        self.filled: Mask | None = None
        """Bins filled by one faint signal, which `shape` then includes."""
        self.level: Reals = np.empty(0)
        """Noise power per channel in each bin."""
        self.typical = 0.0
        """The median level."""
        self.gain = float(channels)
        """The noise of all the channels together, for a level of one."""
        self.channels = float(channels)
        """How many equal, independent channels would have a noise as steady."""
        self._quiet: Mask | None = None
        self._quiet_power: Reals | None = None
        self._age, self._last_end = 0, (-1, 0.0)

    def expect(self, noise: Matrices | None) -> None:
        """Take a stored covariance, or none. The floor then learns only how the noise differs."""
        if noise is None and not self._stored:
            return
        self._stored, self.known = noise is not None, self.known or noise is not None
        self._own, self._quiet = np.eye(len(self._own), dtype=complex), None
        self.expected = self._own if noise is None else noise
        self._first = whitener(self.expected)

    def as_expected(self, planes: Planes) -> Planes:
        """Return the planes through the map that would make the expected noise white."""
        return pack(transform(self._first, unpack(planes))) if self._stored else planes

    def whiten(
        self, planes: Planes, usable: Mask, scale: float, integration: Integration
    ) -> Planes:
        """Return planes from `as_expected` with equal, independent noise in each channel.

        Their true size is `scale` times as large. The floor learns from them, but only now and
        then while the noise is plain.
        """
        plain = self._quiet is not None and not self.coloured and len(self.level) == len(usable)
        steady = plain and self._is_steady(planes, scale)
        self.upset = False
        self._age = (self._age + 1) % _LEARN_EVERY if steady else 0
        if not self._age:
            before = self._own.diagonal().real
            self._learn_shape(planes, usable / planes.trace(), integration)
            change = self._own.diagonal().real / before
            if plain and self._quiet is not None and not self.coloured:
                # Only noise shows a gain, and in a narrow band there is little of it to measure.
                chance = SIGMAS * np.sqrt(2 / (POOL * self._quiet.sum() * integration.frames))
                self.upset = bool(change.max() > GAIN_JUMP * np.exp(chance) * change.min())
            self._whitener = whitener(self._own)
            self.whitener = self._whitener @ self._first
            self.shape = transform(np.linalg.inv(self._first), self._own)
            self.gain = float(self.shape.trace().real)
            self.channels = self.gain**2 / float(np.sum(np.abs(self.shape) ** 2))
        if self.coloured:
            white = pack(transform(self._whitener, unpack(planes)))
        else:
            gains = self._whitener.diagonal().real.astype(np.float32)
            white = planes * (gains[:, None] * gains)[..., None]
        if not self._age:
            self._learn_level(white, usable, scale)
            self._quiet_power = None
            self._is_steady(planes, scale)
        return white

    def look_for_step(self, integration: Integration) -> None:
        """Compare the noise at an integration's two ends, and at the end of the one before."""
        self.stepped, power = False, integration.cells.power
        if self._quiet is None or not integration.kept:
            return
        bins = np.flatnonzero(self._quiet) * POOL
        bins = bins[:: max(len(bins) // _STEP_BINS, 1)]
        frames = np.r_[integration.first + _STEP_FRAMES, integration.end - 1 - _STEP_FRAMES]
        ends = power[frames[:, None] % len(power), bins].reshape(2, len(_STEP_FRAMES), -1)
        ends = np.sort(ends.mean(axis=1) / self.level[bins])[:, len(bins) // 2] * self.typical
        levels = ends.tolist() + [self._last_end[1]] * (self._last_end[0] == integration.first)
        chance = SIGMAS * np.sqrt(4 * OVERLAP / (len(_STEP_FRAMES) * len(bins) * self.channels))
        self.stepped = bool(max(levels) > (1 + FLOOR_ERROR) * np.exp(chance) * min(levels))
        self._last_end = integration.end, levels[1]

    def _is_steady(self, planes: Planes, scale: float) -> bool:
        """Say whether each channel's power in the quiet bins is as it was when last learnt."""
        if self._quiet is None:
            return False
        if self._quiet_power is None:
            self._quiet_bins = np.repeat(self._quiet, POOL).astype(np.float32)
        diagonal = planes.reshape(len(planes) ** 2, -1)[:: len(planes) + 1]
        power = (diagonal @ self._quiet_bins).astype(float) * scale
        if self._quiet_power is None:
            self._quiet_power = power
        return bool(np.abs(power / self._quiet_power - 1).max() < FLOOR_ERROR)

    def _learn_shape(self, planes: Planes, weights: Reals, integration: Integration) -> None:
        """`weights` bring each bin to unit trace, or are zero."""
        groups, snapshots = pool(planes, weights), integration.frames / OVERLAP
        whole = (weights > 0).reshape(-1, POOL).all(axis=1)
        score = np.where(whole, np.sqrt(coherence(groups) * POOL * snapshots), np.inf)
        rank = int(_QUIET_SHARE * len(score))
        quiet = whole & (score <= np.partition(score, rank)[rank] + _QUIET_SPREAD)
        background = unpack((groups @ quiet.astype(np.float32))[..., None])[0]
        background /= background.diagonal().real.mean()
        gains = background.diagonal().real
        values = np.linalg.eigvalsh(background / np.sqrt(np.outer(gains, gains)))
        channels, cells = len(values), POOL * snapshots * quiet.sum()
        mean_square = np.sum((values - 1) ** 2) / (channels * (channels - 1))
        had_wave = self.filled is not None
        self.filled = self._quiet = None
        if mean_square < max(MIN_COHERENCE**2, 8 / cells):
            self._own, self.coloured = np.diag(gains).astype(complex), False
        elif (
            _diffuse(values)
            and quiet.mean() > _COLOURED_SHARE
            and not _has_transient(integration, quiet)
        ):
            self._own, self.coloured = background, True
            rest, span = values[:-1], values[-1] - values[0]
            one_wave = np.ptp(rest) < 0.25 * span
            if one_wave and values[-1] > rest.mean() * (1 + channels * _WAVE_SNR):
                self.filled = np.repeat(quiet, POOL)
        else:  # Signals fill the band. Keep what was known of the noise.
            if had_wave:
                self._own, self.coloured = np.diag(self._own.diagonal()), False
            return
        self.known, self._quiet = True, quiet

    def _learn_level(self, white: Planes, usable: Mask, scale: float) -> None:
        power = white.trace() / len(white)
        bins = len(power)
        points = min(_LEVEL_POINTS, bins // POOL)
        if self._quiet is None:
            sums = (white * usable).reshape(*white.shape[:2], points, -1).sum(axis=-1)
            total = np.maximum(np.linalg.eigvalsh(unpack(sums))[:, 0], 1e-9 * power.max())
            count = usable.reshape(points, -1).sum(axis=1)
        else:
            quiet = np.repeat(self._quiet, POOL).reshape(points, -1)
            total, count = (power.reshape(points, -1) * quiet).sum(axis=1), quiet.sum(axis=1)
        seen = np.flatnonzero(count)
        centres = (seen + 0.5) * (bins / points) - 0.5
        level = np.exp(np.interp(np.arange(bins), centres, np.log(total[seen] / count[seen])))
        level *= scale
        # Average while the floor stands still; follow at once when the gain steps.
        if len(self.level) == bins and abs(np.median(level / self.level) - 1) < FLOOR_ERROR:
            level += _LEVEL_MEMORY * (self.level - level)
        self.level, self.typical = level, float(np.partition(level, bins // 2)[bins // 2])
