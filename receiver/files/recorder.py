"""Writes blocks as SigMF, so that a kill or a full disk leaves a readable recording."""

import json
from datetime import UTC, datetime
from io import FileIO
from pathlib import Path
from typing import Any, Self

import numpy as np

from calib_store.atomic import write_atomically
from dsp.errors import InputError
from receiver.config import Config
from receiver.files.spatial import describe_station
from receiver.model.block import Block

_EXTENSIONS = {"gonio": "1.1.0", "spatial": "1.1.0"}


def file_names(path: Path) -> tuple[Path, Path]:
    """Return a recording's metadata and data files."""
    stem = str(path).removesuffix(".sigmf-meta").removesuffix(".sigmf-data")
    return Path(f"{stem}.sigmf-meta"), Path(f"{stem}.sigmf-data")


class Recorder:
    """One recording. The metadata is on disk before the samples that it describes."""

    def __init__(
        self, path: Path, description: str, *, dated: bool = True, station: Config | None = None
    ) -> None:
        self._station, self._each_capture = describe_station(station) if station else ({}, {})
        self.meta_path, self.data_path = file_names(path)
        self.samples = 0
        self._description, self._dated = description, dated
        self._captures: list[dict[str, Any]] = []
        self._last: Block | None = None
        self._origin = 0
        self._clipped: list[list[int]] = []
        try:
            self._file = FileIO(self.data_path, "a")  # An old recording stays until samples come.
            self._file.close()
        except OSError as error:
            raise InputError(f"{self.data_path}: cannot write: {error.strerror}") from None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._file.close()
        if not self.samples and not self.data_path.stat().st_size:
            self.data_path.unlink()

    def write(self, block: Block) -> None:
        """Append a block. A gap or a retune starts a new capture."""
        if self._last is None or not block.continues(self._last):
            self._start_capture(block)
            self._describe(block)
        if block.clipped:
            self._note_clipping(block)
        content = np.ascontiguousarray(block.samples.T, "<c8").view(np.uint8).ravel().data
        whole = self._file.tell()
        try:
            # The length changes in one step, so a kill cannot leave part of a sample.
            self._file.truncate(whole + len(content))
            while content:
                content = content[self._file.write(content) :]
        except OSError as error:
            self._file.truncate(whole)
            raise InputError(
                f"{self.data_path}: cannot write: {error.strerror}; "
                f"the first {self.samples} samples are kept"
            ) from None
        self.samples += block.length
        self._last = block

    def _start_capture(self, block: Block) -> None:
        if self._last is None:
            self._origin, self._file = block.first_sample, FileIO(self.data_path, "w")
        elif block.sample_rate_hz != self._last.sample_rate_hz:
            raise InputError(
                f"{self.meta_path}: the sample rate changed, which one recording cannot hold; "
                f"the first {self.samples} samples are kept"
            )
        elif block.first_sample < self._last.end_sample:  # The sender began to count again.
            self._origin += block.first_sample - self._last.end_sample - 1
        seconds, nanoseconds = divmod(block.time_ns, 10**9)
        moment = datetime.fromtimestamp(seconds, UTC)
        self._captures.append(
            {
                "core:sample_start": self.samples,
                "core:global_index": block.first_sample - self._origin,
                "core:frequency": block.center_hz,
                "core:datetime": f"{moment:%Y-%m-%dT%H:%M:%S}.{nanoseconds:09}Z",
                **self._each_capture,
            }
        )
        if not self._dated:
            del self._captures[-1]["core:datetime"]

    def _note_clipping(self, block: Block) -> None:
        """Lasting clipping is marked a second ahead, to spare rewriting the metadata."""
        end = self.samples + block.length
        if self._clipped and self._clipped[-1][1] >= end:
            return
        if not self._clipped or self._clipped[-1][1] < self.samples:
            self._clipped.append([self.samples, end])
        else:
            self._clipped[-1][1] = end + round(block.sample_rate_hz)
        self._describe(block)

    def _describe(self, block: Block) -> None:
        header: dict[str, Any] = {
            "core:version": "1.2.0",
            "core:datatype": "cf32_le",
            "core:sample_rate": block.sample_rate_hz,
            "core:num_channels": len(block.samples),
            "core:recorder": "Gonio",
            "core:description": self._description,
        }
        if self._clipped or block.usable_share < 1:
            header["gonio:usable_share"], header["gonio:clipped"] = (
                block.usable_share,
                self._clipped,
            )
        header |= self._station
        if used := sorted({key.partition(":")[0] for key in header} - {"core"}):
            header["core:extensions"] = [
                {"name": name, "version": _EXTENSIONS[name], "optional": True} for name in used
            ]
        meta = {"global": header, "captures": self._captures, "annotations": []}
        write_atomically(self.meta_path, json.dumps(meta, indent=1).encode() + b"\n")
