"""Opens a recording in any format that Gonio reads."""

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from dsp.errors import InputError
from receiver.config.array import Array
from receiver.files.heimdall_frames import HeimdallFile
from receiver.files.recording import Recording
from receiver.files.sigmf_meta import (
    Capture,
    Dataset,
    datasets,
    in_channel_order,
    parse_time,
    part_type,
)
from receiver.files.wav import is_wav, read_wav
from receiver.model.block import Block, is_clipped
from receiver.text.foreign import require_known, start_of
from receiver.wire.heimdall.frames import V1_MAGIC

_MAX_MAT_BYTES = 1 << 30
_RAW_TYPES = {
    **dict.fromkeys([".cf32", ".fc32", ".cfile", ".c64"], "cf32_le"),
    **dict.fromkeys([".cs16", ".sc16", ".ci16"], "ci16_le"),
    **dict.fromkeys([".cs8", ".ci8"], "ci8"),
    ".cu8": "cu8",
}


class Samples(Protocol):
    """What every format gives."""

    samples: int
    sample_rate_hz: float
    centers_hz: list[float]
    dated: bool

    def blocks(self, undated_ns: int = 0, *, packed: bool = False) -> Iterator[Block]:
        """Yield every sample. With `packed`, integers may be left as they are."""


@dataclass(frozen=True)
class Raw:
    """What a file without metadata cannot say."""

    sample_rate_hz: float | None = None
    center_hz: float | None = None
    datatype: str | None = None
    start: str | None = None


def is_sigmf(path: Path) -> bool:
    """Say whether a name is that of a SigMF recording, or of no other format."""
    return (
        path.suffix.lower().startswith(".sigmf")
        or not path.exists()
        or Path(f"{path}.sigmf-meta").exists()
    )


def open_for_array(paths: Sequence[Path], array: Array, raw: Raw | None = None) -> Samples:
    """As `open_recording`, and refuse one whose frequencies make no sense for the array."""
    samples = open_recording(paths, len(array.positions), raw)
    array.require_plausible(samples.centers_hz, paths[0])
    return samples


def open_recording(paths: Sequence[Path], channels: int, raw: Raw | None = None) -> Samples:
    """Return a checked recording, or raise `InputError`. Several files are a channel each."""
    raw, first = raw or Raw(), paths[0]
    suffix = first.suffix.lower()
    # Raw samples may begin with any bytes, so the name of one that says what it is counts first.
    is_raw = raw.datatype or suffix in _RAW_TYPES or suffix == ".sigmf-data"
    start = b"" if suffix == ".sigmf-data" else start_of(first)
    if not is_raw:
        require_known(start, first)
    if start.startswith(V1_MAGIC):
        return HeimdallFile(paths, channels)
    if is_sigmf(first):
        found = [dataset for path in paths for dataset in datasets(path)]
        found = in_channel_order(found)
        if raw != Raw():
            raise InputError(f"{first}: SigMF says its own rate, frequency, type and time")
        return Recording(first, channels, found)
    if not (is_raw or suffix in (".npy", ".mat")) and re.fullmatch(rb"[\t-~]{64,}", start):
        raise InputError(f"{first}: is text, which Gonio does not read as samples")
    if not (is_wav(start) or (raw.sample_rate_hz and raw.center_hz)):
        raise InputError(f"{first}: is not SigMF, so it needs --sample-rate and --center")
    if raw.start and not re.search(r"(Z|[-+]\d\d:?\d\d)$", raw.start.upper()):
        raise InputError(f"--start: {raw.start!r} has no zone; write it as 2026-12-21T15:00:00Z")
    if suffix == ".mat" and len(paths) == 1:
        return _InMemory(_mat(first, channels), raw)
    read = _wav if is_wav(start) else _npy if suffix == ".npy" else _plain
    try:
        found = [dataset for path in paths for dataset in read(path, raw, channels // len(paths))]
    except OSError as error:
        raise InputError(f"{error.filename}: cannot read: {error.strerror}") from None
    return Recording(first, channels, found)


def _dataset(
    path: Path, raw: Raw, offset: int, part: np.dtype[Any], shape: tuple[int, int]
) -> Dataset:
    if not shape[1]:
        raise InputError(f"{path}: holds no samples")
    capture = Capture(frequency=raw.center_hz, datetime=raw.start)
    return Dataset(
        str(path), path, offset, part, *shape, raw.sample_rate_hz or 0, [capture], 1.0, []
    )


def _plain(path: Path, raw: Raw, channels: int) -> list[Dataset]:
    datatype = raw.datatype or _RAW_TYPES.get(path.suffix.lower())
    if datatype is None:
        raise InputError(f"{path}: needs --datatype: cf32_le from GNU Radio, or cu8 from rtl_sdr")
    part = part_type(datatype, "--datatype")
    samples, rest = divmod(path.stat().st_size, 2 * part.itemsize)
    if rest:
        raise InputError(
            f"{path}: truncated, or not {datatype}: it ends {rest} bytes into a sample"
        )
    return [_dataset(path, raw, 0, part, (1, samples))]


def _wav(path: Path, raw: Raw, channels: int) -> list[Dataset]:
    wav = read_wav(path)
    if raw.datatype or raw.sample_rate_hz not in (None, wav.sample_rate_hz):
        raise InputError(f"{path}: says its own type, and its rate of {wav.sample_rate_hz:g}")
    if not (raw.center_hz or wav.center_hz):
        raise InputError(f"{path}: does not say its frequency, so it needs --center")
    raw = replace(raw, sample_rate_hz=wav.sample_rate_hz, center_hz=raw.center_hz or wav.center_hz)
    return [_dataset(path, raw, wav.offset, wav.part_type, (wav.channels, wav.samples))]


def _npy(path: Path, raw: Raw, channels: int) -> list[Dataset]:
    try:
        array = np.lib.format.open_memmap(path, "r")
    except (ValueError, SyntaxError, OverflowError) as error:
        raise InputError(f"{path}: not a whole .npy array of numbers: {str(error)[:200]}") from None
    rows = _channel_rows(array, channels, path)
    part = array.real.dtype
    if not rows.flags.c_contiguous:
        return [_dataset(path, raw, array.offset, part, rows.shape)]
    starts = array.offset + rows.strides[0] * np.arange(channels)
    return [_dataset(path, raw, start, part, (1, rows.shape[1])) for start in starts.tolist()]


def _channel_rows(array: Any, channels: int, path: Path) -> Any:
    """Return an array as (channels, samples), whichever way round it was saved."""
    if array.dtype.kind != "c":
        raise InputError(f"{path}: is real-valued; bearings need complex samples")
    array = np.atleast_2d(array)
    if array.ndim != 2 or channels not in array.shape:
        raise InputError(
            f"{path}: has the shape {array.shape}, and the array needs {channels} channels"
        )
    return array if array.shape[0] == channels else array.T


def _mat(path: Path, channels: int) -> Any:
    from scipy.io import loadmat, whosmat

    try:
        listed = [(name, shape) for name, shape, _ in whosmat(path) if channels in shape]
        names = [name for name, shape in listed if np.prod(shape, dtype=float) > 64 * channels]
        size = sum(16 * np.prod(shape, dtype=float) for name, shape in listed if name in names)
        arrays = loadmat(path, variable_names=names) if size <= _MAX_MAT_BYTES else None
    except NotImplementedError:
        raise InputError(f"{path}: is a version 7.3 MAT file; save it with -v7") from None
    except Exception as error:  # Its parser raises whatever damage happens to cause.
        raise InputError(f"{path}: not a readable MAT file: {str(error)[:200]}") from None
    if arrays is None:
        raise InputError(f"{path}: larger than the 1 GiB that a MAT file may be; save it as .npy")
    if len(names) != 1:
        raise InputError(
            f"{path}: needs one matrix with {channels} channels, and has {names or 'none'}"
        )
    return _channel_rows(arrays[names[0]], channels, path)


class _InMemory:
    def __init__(self, rows: Any, raw: Raw) -> None:
        self._rows, self._raw = rows, raw
        self.samples, self.sample_rate_hz = rows.shape[1], raw.sample_rate_hz or 0.0
        self.centers_hz = [raw.center_hz or 0.0]
        self._start_ns = parse_time(raw.start, "--start") if raw.start else None
        self.dated = self._start_ns is not None

    def blocks(self, undated_ns: int = 0, *, packed: bool = False) -> Iterator[Block]:
        whole = Block(
            0,
            self._start_ns or undated_ns,
            self._raw.center_hz or 0,
            self.sample_rate_hz,
            self._rows,
        )
        for start in range(0, self.samples, 1 << 14):
            part = whole.part(start, start + (1 << 14))
            samples = np.ascontiguousarray(part.samples, np.complex64)
            yield replace(part, samples=samples, clipped=is_clipped(samples.view(np.float32)))
