"""The `.iqf` and `.iq` files in which heimdall saves its frames, one or more to a file."""

from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np

from dsp.errors import InputError
from receiver.model.block import Block, is_clipped
from receiver.wire.heimdall.frames import V1_HEADER, Header, parse_v1
from receiver.wire.heimdall.trust import Trust
from receiver.wire.iq import BadBlockError


class HeimdallFile:
    """The usable frames of some files, in order of time."""

    dated = True

    def __init__(self, paths: Sequence[Path], channels: int) -> None:
        frames = [frame for path in paths for frame in _index(path)]
        frames.sort(key=lambda frame: frame[0].end_time_ms)
        doubts = list(_doubts([header for header, _, _ in frames]))
        self._frames = [frame for frame, doubt in zip(frames, doubts, strict=True) if not doubt]
        if not self._frames:
            raise InputError(f"{paths[0]}: has no usable frame: {doubts[0] if doubts else 'empty'}")
        for header, path, _ in self._frames:
            if header.channels != channels:
                raise InputError(
                    f"{path}: has {header.channels} channels, and the array has {channels}"
                )
        self.samples = sum(header.samples for header, _, _ in self._frames)
        self.sample_rate_hz = float(self._frames[0][0].sample_rate_hz)
        self.centers_hz = [float(header.center_hz) for header, _, _ in self._frames]

    def blocks(self, undated_ns: int = 0, *, packed: bool = False) -> Iterator[Block]:
        """Yield a block for each frame."""
        first, counter = 0, None
        for header, path, offset in self._frames:
            samples = np.fromfile(path, "<c8", header.channels * header.samples, offset=offset)
            first += counter is not None and header.counter != counter + 1
            time_ns = header.end_time_ms * 10**6 - round(
                header.samples * 1e9 / header.sample_rate_hz
            )
            tuning = float(header.center_hz), float(header.sample_rate_hz)
            rows = samples.reshape(header.channels, header.samples)
            clipped = header.clipped or is_clipped(samples.view(np.float32))
            yield Block(first, max(time_ns, 0), *tuning, rows, clipped)
            first, counter = first + header.samples, header.counter


def _doubts(headers: list[Header]) -> Iterator[str]:
    """Yield why each frame is unfit, as live. Where frames are missing, so may a calibration be."""
    trust, last = Trust(), None
    for header in headers:
        if last is None or header.counter != last.counter + 1:
            trust.resume(header)
        yield trust.doubt(header, 0.0)
        last = header


def _index(path: Path) -> Iterator[tuple[Header, Path, int]]:
    try:
        size, offset = path.stat().st_size, 0
        with path.open("rb") as file:
            while offset < size:
                file.seek(offset)
                content = file.read(V1_HEADER.size)
                header = parse_v1(content) if len(content) == V1_HEADER.size else None
                offset += V1_HEADER.size
                if header is None or offset + header.payload_bytes > size:
                    raise InputError(
                        f"{path}: truncated in the frame at byte {offset - V1_HEADER.size}"
                    )
                yield header, path, offset
                offset += header.payload_bytes
    except OSError as error:
        raise InputError(f"{path}: cannot read: {error.strerror}") from None
    except BadBlockError as error:
        raise InputError(f"{path}: at byte {offset}: {error}") from None
