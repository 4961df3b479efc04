"""Reads Mode S replies as they come, and gives each a detection of its own."""

from collections.abc import Iterator
from math import ceil

import numpy as np

from dsp.channelise.excerpt import Excerpter
from dsp.detect.band import Band
from dsp.detect.replies import LEAST_RATE_HZ, LONGEST_S, Reply, find_replies
from dsp.linalg import eigen
from dsp.thresholds import PAUSE_FRAMES, VALLEY
from dsp.types import Complexes, Detections, Kind, Mask
from receiver.config.decoder import Decoder
from receiver.decode.reader import response_of
from receiver.decode.reports import mode_s_message
from receiver.decode.tap import Run
from receiver.model.geodesy import Place
from receiver.model.messages import DecoderState
from receiver.model.reading import Message, Reading

_CHUNK, _WIDTH_HZ, _NARROW_HZ = 1 << 16, 2e6, 100e3
_MOST_ADDRESSES, _FLOOD_HZ = 4000, 30.0


class Transponders:
    """Most replies hide their address in their parity, so any error would make up an aircraft.

    Such an address counts once it has come before.
    """

    def __init__(self, decoder: Decoder, station: Place | None) -> None:
        self._decoder, self._station, self.state = decoder, station, DecoderState(name="adsb")
        self._addresses: dict[str | None, None] = {}
        self.readings: list[Reading] = []
        """Whoever sends them on empties this."""
        self.flooded_hz: float | None = None
        """The last tuning, if it had many replies."""

    def detect(
        self, run: Run, band: Band, samples: Excerpter, detections: Detections | None
    ) -> Detections | None:
        """Return the detections, with the replies in place of what the filter bank made of them."""
        slow = run.rate_hz < LEAST_RATE_HZ
        self.state.fault = "adsb needs a sample rate of 2 MS/s or more" * slow
        if slow or not self._decoder.covers(run.center_hz):
            return detections
        self.state.runs += 1
        covariances, spans, centres_hz = [], [], []
        for reply, message, own in self._replies(run, band, samples):
            covariances.append(own @ own.conj().T / own.shape[1])
            beam = eigen(covariances[-1])[1][:, 0].conj() @ own
            turns = float(np.angle(np.vdot(beam[:-1], beam[1:]))) / (2 * np.pi)
            spans.append((reply.start, reply.end))
            centres_hz.append(run.center_hz + turns * run.rate_hz)
            if message:
                response, spread = response_of(own, beam)
                start_ns, end_ns = (run.origin_ns + round(1e9 * n / run.rate_hz) for n in spans[-1])
                pairs = [(one.real, one.imag) for one in response.tolist()]
                self.readings.append(
                    Reading("adsb", message, start_ns, end_ns, centres_hz[-1], pairs, spread)
                )
        seconds = np.ptp(band.integration.edges) / run.rate_hz
        self.flooded_hz = run.center_hz if len(spans) > _FLOOD_HZ * seconds + 1 else None
        if not spans:
            return detections
        edges_hz = np.add.outer(centres_hz, [-_WIDTH_HZ / 2, _WIDTH_HZ / 2])
        replies = band.brief(np.array(covariances), edges_hz, np.array(spans))
        others = detections and detections.where(~_made_of(band, detections, replies))
        return others + replies if others else replies

    def _replies(
        self, run: Run, band: Band, samples: Excerpter
    ) -> Iterator[tuple[Reply, Message | None, Complexes]]:
        """Yield each reply of an integration, what it says, and its aligned samples."""
        begin, end = band.integration.edges.round().astype(int).tolist()
        longest, free = ceil(LONGEST_S * run.rate_hz), 0.0
        for start in range(begin if band.integration.first else 0, end, _CHUNK):
            # What began before the chunk is read again, so that its data pass for no preamble.
            low, count = start - longest, min(_CHUNK, end - start)
            chunk = samples.raw(low, start + count + longest)
            for found in find_replies(chunk, run.rate_hz, 0, longest + count):
                reply = found._replace(start=low + found.start, end=low + found.end)
                if reply.start < max(start, free):
                    continue
                if (message := self._message(reply)) or reply.sure:
                    free, own = reply.end, chunk[:, int(found.start) : ceil(found.end)]
                    weights = samples.deskewing(np.fft.fftfreq(own.shape[1]))
                    yield reply, message, np.fft.ifft(np.fft.fft(own) * weights)

    def _message(self, reply: Reply) -> Message | None:
        if not (read := mode_s_message(reply.bits, self._station)):
            return None
        message, proven = read
        known = self._addresses.pop(message.identity, "new") is None
        if known or proven or reply.sure:
            self._addresses[message.identity] = None
            if len(self._addresses) > _MOST_ADDRESSES:
                del self._addresses[next(iter(self._addresses))]
        return message if known or proven else None


def _made_of(band: Band, detections: Detections, replies: Detections) -> Mask:
    """Return which detections are brief, wide or mixed, and owe much of their energy to replies."""
    bins = len(band.hertz)
    start, end = detections.samples.T[..., None]
    during = (replies.samples[:, 1] > start - 2 * bins) & (replies.samples[:, 0] < end + 2 * bins)
    energy = during @ (replies.values[:, 0] * np.ptp(replies.samples, axis=1) / bins)
    own = detections.values.sum(axis=1) - detections.values.shape[1] * detections.values[:, -1]
    like = (np.ptp(detections.edges_hz, axis=1) > _NARROW_HZ) | (
        np.ptp(detections.samples, axis=1) < 2 * PAUSE_FRAMES * bins
    )
    like |= detections.sources > 1
    return np.asarray(like & (VALLEY * energy > own) & (detections.kind <= Kind.BURST))
