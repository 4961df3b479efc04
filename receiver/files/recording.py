"""Reads a SigMF recording as blocks, in bounded memory."""

import logging
from bisect import bisect_left
from collections.abc import Iterator
from contextlib import ExitStack
from io import FileIO
from pathlib import Path

import numpy as np

from dsp.errors import InputError
from dsp.packed import pack, unpack
from dsp.types import Samples
from receiver.files.sigmf_meta import Dataset, datasets, parse_time
from receiver.files.wav import PACKED_24
from receiver.model.block import Block, is_clipped

_BLOCK_BYTES = 1280 << 10  # Stays in the cache between the read and the filter bank.


class Recording:
    """A checked recording: one dataset, or one for each channel."""

    def __init__(
        self,
        path: Path,
        channels: int,
        parts: list[Dataset] | None = None,
        *,
        baseband: bool = False,
    ) -> None:
        """A `baseband` recording need not say what it was tuned to."""
        self._datasets = parts or datasets(path)
        first = self._datasets[0]
        found = sum(dataset.channels for dataset in self._datasets)
        if not (baseband or first.captures[0].frequency):
            raise InputError(f"{first.name}: the first capture has no core:frequency")
        if not baseband and any(
            (one.frequency or 1) < 0 or one.frequency == 0 for one in first.captures
        ):
            raise InputError(f"{first.name}: core:frequency must be a radio frequency, above zero")
        if found != channels:
            raise InputError(
                f"{path}: the recording has {found} channel{'s' * (found != 1)}, "
                f"and the config's array has {channels}"
            )
        for other in self._datasets[1:]:
            if other.samples != first.samples:
                raise InputError(
                    f"{other.name}: has {other.samples} samples, and {first.name} has "
                    f"{first.samples}; one of them is truncated"
                )
            if _tunings(other) != _tunings(first):
                raise InputError(f"{other.name}: its rate or captures differ from {first.name}'s")
        self.channels, self.samples = channels, first.samples
        self.sample_rate_hz = first.sample_rate_hz
        self._times = [
            parse_time(capture.datetime, first.name) if capture.datetime else None
            for capture in first.captures
        ]
        self._heard = [
            all(dataset.captures[number].from_antennas for dataset in self._datasets)
            for number in range(len(first.captures))
        ]
        if not any(self._heard):
            raise InputError(f"{path}: every capture is marked as a calibration signal")
        self.centers_hz = [one.frequency for one in first.captures if one.frequency]
        self.paths = [dataset.path for dataset in self._datasets]
        self.dated = self._times[0] is not None

    def blocks(self, undated_ns: int = 0, *, packed: bool = False) -> Iterator[Block]:
        """Yield every sample from the antennas. A recording without a date starts at `undated_ns`.

        A capture that does not carry on from the one before starts after a jump in
        `first_sample`, so that no integration spans it.
        """
        captures = self._datasets[0].captures
        size = 2 * self._datasets[0].part_type.itemsize if packed else 8
        length = max(256, _BLOCK_BYTES // (size * self.channels))
        ends = [capture.sample_start for capture in captures[1:]] + [self.samples]
        index, time_ns, center_hz, counted = 0, undated_ns, 0.0, 0
        with ExitStack() as stack:
            files = [stack.enter_context(FileIO(dataset.path)) for dataset in self._datasets]
            for number, (capture, end) in enumerate(zip(captures, ends, strict=True)):
                dated_ns = self._times[number]
                if capture.global_index is not None:
                    lost = capture.global_index - counted
                elif dated_ns is not None:
                    lost = round((dated_ns - time_ns) * self.sample_rate_hz / 1e9)
                else:
                    lost = 1  # Nothing says that it carries on.
                if number:
                    index += abs(lost)
                    time_ns += round(max(lost - 1, 0) * 1e9 / self.sample_rate_hz)
                time_ns = time_ns if dated_ns is None else dated_ns
                center_hz = capture.frequency or center_hz
                if not self._heard[number] and self._heard.index(False) == number:
                    skipped = self._heard.count(False)
                    logging.getLogger("gonio").info("calibration captures left out: %d", skipped)
                for start in range(capture.sample_start, end * self._heard[number], length):
                    parts = [
                        _read(file, dataset, number, start, min(length, end - start))
                        for file, dataset in zip(files, self._datasets, strict=True)
                    ]
                    as_read = packed and len({samples.dtype for samples, _ in parts}) == 1
                    arrays = [samples if as_read else unpack(samples) for samples, _ in parts]
                    done = start - capture.sample_start
                    yield Block(
                        index + done,
                        time_ns + round(done * 1e9 / self.sample_rate_hz),
                        center_hz,
                        self.sample_rate_hz,
                        arrays[0] if len(arrays) == 1 else np.concatenate(arrays),
                        any(clipped for _, clipped in parts),
                        self._datasets[0].usable_share,
                    )
                count = end - capture.sample_start
                index += count
                time_ns += round(count * 1e9 / self.sample_rate_hz)
                counted = (capture.global_index or capture.sample_start) + count


def read_channel(path: Path, most_samples: int) -> tuple[Samples, float]:
    """Return the whole of a recording's first channel and its rate, or raise `InputError`."""
    dataset = datasets(path)[0]
    if dataset.samples > most_samples:
        raise InputError(f"{path}: has more than {most_samples} samples; cut it shorter")
    blocks = Recording(path, dataset.channels, [dataset], baseband=True).blocks()
    return np.concatenate([block.samples[0] for block in blocks]), dataset.sample_rate_hz


def _tunings(dataset: Dataset) -> list[tuple[float, int, float | None]]:
    return [(dataset.sample_rate_hz, one.sample_start, one.frequency) for one in dataset.captures]


def _read(
    file: FileIO, dataset: Dataset, capture: int, start: int, count: int
) -> tuple[Samples, bool]:
    """Return some samples, and whether any of them is clipped."""
    parts = np.empty((count, 2 * dataset.channels), dataset.part_type)
    if start == dataset.captures[capture].sample_start:
        headers = sum(one.header_bytes for one in dataset.captures[: capture + 1])
        file.seek(dataset.offset + headers + start * parts.strides[0])
    if file.readinto(parts.view(np.uint8).data) != parts.nbytes:
        raise InputError(f"{dataset.path}: truncated while it was being read, near sample {start}")
    if dataset.part_type == PACKED_24:
        words = np.zeros((*parts.shape, 4), np.uint8)
        words[..., 1:] = parts.view(np.uint8).reshape(*parts.shape, 3)
        parts = words.view("<i4")[..., 0]
    before = bisect_left(dataset.clipped, (start + count, 0))
    noted = before > 0 and dataset.clipped[before - 1][1] > start
    samples = pack(parts).T
    if phase_deg := dataset.captures[capture].phase_deg:
        samples = unpack(samples) * np.complex64(np.exp(-1j * np.radians(phase_deg)))
    return samples, noted or is_clipped(parts)
