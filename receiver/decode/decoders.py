"""All of a station's decoders, as the DSP stage sees them."""

from collections.abc import Sequence
from copy import copy
from itertools import islice

import numpy as np

from dsp.channelise.excerpt import Excerpter
from dsp.classify.traits import Traits
from dsp.detect.band import Band
from dsp.doa.subspace import Sources
from dsp.types import Detections, Kind
from receiver.config import Config
from receiver.decode.passage import Burst
from receiver.decode.tap import Run, Tap
from receiver.decode.transponders import Transponders
from receiver.model.messages import DecoderState
from receiver.model.reading import Reading


class Decoders:
    """`patient` ones wait for their programs, which suits a recording."""

    def __init__(self, config: Config, *, patient: bool) -> None:
        wanted, place = config.decoders, None if config.moves else config.station.place
        self._taps = [Tap(one, patient=patient) for one in wanted if one.name != "adsb"]
        self._transponders = [Transponders(one, place) for one in wanted if one.name == "adsb"][:1]

    @property
    def states(self) -> list[DecoderState]:
        """How each of them is doing."""
        states = [one.state for one in self._taps] + [one.state for one in self._transponders]
        return list(map(copy, states))

    def flooded(self, center_hz: float) -> bool:
        """Say whether replies come so thickly that the filter bank cannot part any bursts."""
        return any(one.flooded_hz == center_hz for one in self._transponders)

    def detect(
        self, run: Run, band: Band, samples: Excerpter, detections: Detections | None
    ) -> Detections | None:
        """Return an integration's detections, with those that only a decoder can make."""
        for transponders in self._transponders:
            detections = transponders.detect(run, band, samples, detections)
        return detections

    def hear(self, run: Run, sources: Sources, traits: Sequence[Traits | None]) -> None:
        """Take some of the present integration's sources."""
        for row in np.flatnonzero((sources.kind <= Kind.BURST) & (sources.direct < 0)).tolist():
            start, end = sources.samples[row].tolist()
            burst = Burst(start, end, sources.response[row], sources.power[row] * (end - start))
            band_hz = float(sources.frequency_hz[row]), float(sources.bandwidth_hz[row])
            for tap in self._taps:
                tap.hear(run, *band_hz, burst, traits[row], steady=sources.kind[row] == Kind.STEADY)

    def advance(self, run: Run, samples: Excerpter, quiet_before: float) -> None:
        """End an integration. No source is still to come that begins before some sample."""
        cuts = [tap.cuts(run) for tap in self._taps]
        excerpts = iter(samples.cut([cut for some in cuts for cut in some]))
        for tap, some in zip(self._taps, cuts, strict=True):
            tap.extend(run, list(islice(excerpts, len(some))), quiet_before)

    def collect(self, passed_s: float, patience_s: float = 0.0) -> list[Reading]:
        """Return the readings that are ready, after waiting so long for the rest."""
        readings: list[Reading] = []
        for tap in self._taps:
            readings += (found := tap.collect(passed_s, patience_s))
            tap.state.messages += len(found)
        for transponders in self._transponders:
            found, transponders.readings = transponders.readings, []
            transponders.state.messages += len(found)
            readings += found
        return readings

    def pending(self, integration: int) -> int:
        """Return for how many integrations, back from this one, a reading may still come."""
        return int(max([0, *(integration + 1 - tap.since for tap in self._taps)]))

    def close(self) -> None:
        """Stop the programs."""
        for tap in self._taps:
            tap.close()
