"""Knows a radio's own lines: those listed, and those that follow it when it is retuned."""

from collections import deque
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from dsp.doa.subspace import Sources
from dsp.thresholds import CHANNEL_BINS, SAME_RESPONSE, SPUR_MARGIN_DB
from dsp.types import Complexes, Kind, Mask, Reals
from receiver.config import Config
from receiver.config.channels import Spur
from receiver.pipeline.findings import Findings

_TUNINGS, _MOST_LEARNT = 8, 256


class _Lines(NamedTuple):
    center_hz: float
    offset_hz: Reals
    snr_db: Reals
    response: Complexes


class Spurs:
    """How a line fits the array says nothing: a carrier among echoes fits as badly as a spur."""

    def __init__(self, config: Config) -> None:
        self._listed = config.load_spurs()
        self.learnt: deque[Spur] = deque(maxlen=_MOST_LEARNT)
        self._now: _Lines | None = None
        self._before: deque[_Lines] = deque(maxlen=_TUNINGS)

    def among(self, findings: Findings, sources: Sources, snr: Reals) -> Mask:
        """Return which sources are spurs, and learn from a retune."""
        center_hz, step_hz = findings.center_hz, findings.step_hz
        if self._now and self._now.center_hz != center_hz:
            self._before.append(self._now)
            self._now = None
        spur = (sources.bandwidth_hz < CHANNEL_BINS * step_hz) & (sources.kind == Kind.STEADY)
        if not spur.any():
            return spur
        offset_hz, snr_db = (
            sources.frequency_hz[spur] - center_hz,
            line_snr_db(snr, sources.bandwidth_hz)[spur],
        )
        self._now = now = _Lines(center_hz, offset_hz, snr_db, sources.response[spur])
        known = self._known(now, step_hz)
        for row in np.flatnonzero(~known).tolist() if self._before else ():
            if any(_followed(now, row, old, step_hz) for old in self._before):
                self.learnt.append(Spur(offset_hz=float(offset_hz[row]), snr_db=float(snr_db[row])))
                known[row] = True
        spur[spur] = known
        return spur

    def _known(self, now: _Lines, step_hz: float) -> Mask:
        known = np.zeros(len(now.snr_db), bool)
        for one in (*self._listed, *self.learnt):
            offset_hz = one.frequency_hz - now.center_hz if one.frequency_hz else one.offset_hz or 0
            loudest_db = np.inf if one.snr_db is None else one.snr_db + SPUR_MARGIN_DB
            known |= (np.abs(now.offset_hz - offset_hz) < step_hz) & (now.snr_db < loudest_db)
        return known


def line_snr_db(snr: ArrayLike, bandwidth_hz: ArrayLike) -> Reals:
    """Return SNRs in 12.5 kHz, which for a line do not depend on the width of a bin."""
    return 10 * np.log10(np.multiply(snr, bandwidth_hz) / 12_500 + 1e-30)


def _followed(now: _Lines, row: int, old: _Lines, step_hz: float) -> bool:
    """Say whether another tuning had a line with this offset, level and response."""
    moved_hz = now.center_hz - old.center_hz
    away_hz = np.abs(old.offset_hz - now.offset_hz[row])
    same = (away_hz < step_hz / 4) & (np.abs(old.snr_db - now.snr_db[row]) < SPUR_MARGIN_DB / 2)
    same &= np.abs(old.response @ now.response[row].conj()) ** 2 > 1 - 5 * SAME_RESPONSE
    # A line that was also on this radio frequency is one of a tower's row of carriers.
    stayed = np.abs(old.offset_hz - moved_hz - now.offset_hz[row]) < step_hz
    return bool(abs(moved_hz) > 2 * step_hz and same.any() and not stayed.any())
