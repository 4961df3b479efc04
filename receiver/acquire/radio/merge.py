"""Joins the devices' streams into one, and knows when each sample was received."""

from math import inf

import numpy as np

from dsp.types import Samples

_CLOCK_ERROR = 2e-4  # The most by which a radio's clock runs slow against the host's.
_WARM_UP_S = 0.12
_MOST_SKEW_S = 2.0
# An RTL-SDR's buffer lasts 41 ms or more. A busy host delays one as much, but then catches up.
_LATE_S, _CATCH_UP_S = 0.03, 1.0


class SamplesLostError(Exception):
    """A device lost samples, so the channels may no longer be in step."""


class _Stream:
    def __init__(self, index: int, arrival: float, breaks: int) -> None:
        self.first = self.end = index
        self.punctual = index
        """The end of the last chunk that came on time, before which no buffer can be missing."""
        self.began, self.breaks = arrival, breaks
        self.chunks: list[Samples] = []
        self.origin = inf
        """The host's time of sample 0."""
        self.seen = arrival

    def take(self, count: int) -> Samples:
        joined = self.chunks[0] if len(self.chunks) == 1 else np.concatenate(self.chunks, axis=1)
        self.chunks = [joined[:, count:]] if count < joined.shape[1] else []
        self.first += count
        return joined[:, :count]


class Merger:
    """Devices that share a time are matched by sample; others by when their samples came.

    Among the latter, one that loses a buffer without a word comes late ever after. So samples
    are held back until a later chunk of theirs has come on time.
    """

    def __init__(self, devices: int, rate_hz: float, *, shared_time: bool) -> None:
        self._devices, self._rate_hz, self._shared_time = devices, rate_hz, shared_time
        self._streams: dict[int, _Stream] = {}
        self._offsets: list[int] = []

    def add(self, device: int, index: int, arrival: float, breaks: int, samples: Samples) -> None:
        """Take a chunk. After `SamplesLostError`, the merger starts afresh."""
        stream = self._streams.get(device)
        if stream and (index != stream.end or breaks != stream.breaks):
            self.restart()
            raise SamplesLostError(f"device {device} lost samples")
        stream = stream or self._streams.setdefault(device, _Stream(index, arrival, breaks))
        stream.chunks.append(samples)
        stream.end += samples.shape[1]
        # A chunk is never early, so the promptest one says most about the clock.
        relaxed = stream.origin + _CLOCK_ERROR * (arrival - stream.seen)
        stream.origin, stream.seen = min(relaxed, arrival - stream.end / self._rate_hz), arrival
        late_s = arrival - stream.end / self._rate_hz - stream.origin
        if self._shared_time or late_s < _LATE_S:
            stream.punctual = stream.end
        elif stream.end - stream.punctual > _CATCH_UP_S * self._rate_hz:
            self.restart()
            raise SamplesLostError(f"device {device} is behind its clock, so it has lost samples")
        if stream.end - stream.first > _MOST_SKEW_S * self._rate_hz:
            self.restart()
            raise SamplesLostError(f"the other devices have fallen behind device {device}")

    def pull(self) -> tuple[int, float, Samples] | None:
        """Return what all devices have: its index, the host's time of it, and the samples."""
        if len(self._streams) < self._devices:
            return None
        streams = [self._streams[device] for device in range(self._devices)]
        if not self._offsets:
            if min(stream.seen - stream.began for stream in streams) < _WARM_UP_S:
                return None
            self._offsets = [
                0 if self._shared_time else round((streams[0].origin - one.origin) * self._rate_hz)
                for one in streams
            ]
        pairs = list(zip(streams, self._offsets, strict=True))
        start = max(stream.first - offset for stream, offset in pairs)
        count = min(stream.punctual - offset for stream, offset in pairs) - start
        if count <= 0:
            return None
        parts = [one.take(start + offset - one.first + count)[:, -count:] for one, offset in pairs]
        time_s = min(one.origin + (start + offset) / self._rate_hz for one, offset in pairs)
        return start, time_s, parts[0] if len(parts) == 1 else np.concatenate(parts)

    def restart(self) -> None:
        """Drop what is held, and match the streams anew."""
        self._streams, self._offsets = {}, []
