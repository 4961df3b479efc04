"""SigMF metadata: what a recording holds, and where its samples are."""

import json
import re
import tarfile
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from pathlib import Path
from typing import Annotated, Any, TypeVar

import msgspec
import numpy as np

from dsp.errors import InputError
from receiver.text.decoding import decode_text, read_text

T = TypeVar("T")
Count = Annotated[int, msgspec.Meta(ge=0, lt=2**62)]

_MAX_BYTES = 64 << 20
_RANGES = "azimuth_range_deg", "elevation_range_deg"
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


class _Core(msgspec.Struct, rename=lambda name: f"core:{name}"):
    pass


class Point(msgspec.Struct):
    """An element's place, if it is known."""

    point: tuple[float, float, float] | None = None


class Capture(_Core):
    """Where a stretch of samples starts, and its tuning and time."""

    sample_start: Count = 0
    frequency: Annotated[float, msgspec.Meta(le=1e12)] | None = None
    datetime: str | None = None
    global_index: Count | None = None
    header_bytes: Count = 0
    geometry: list[Point] = msgspec.field(default_factory=list, name="spatial:element_geometry")
    heading_deg: float | None = msgspec.field(default=None, name="spatial:aperture_azimuth")
    boresight: dict[str, float] = msgspec.field(
        default_factory=dict, name="spatial:aperture_bearing"
    )
    phase_deg: Annotated[float, msgspec.Meta(ge=-1e6, le=1e6)] = msgspec.field(
        default=0.0, name="spatial:phase_offset"
    )
    calibration: dict[str, Any] | None = msgspec.field(default=None, name="spatial:calibration")
    noise_source: bool | None = msgspec.field(default=None, name="krakensdr:noise_source")

    @property
    def from_antennas(self) -> bool:
        """Whether the antennas are heard. A reference emitter, `ref`, is on the air too."""
        injected = self.calibration is not None and self.calibration.get("caltype") != "ref"
        return not (injected or self.noise_source)


class _Global(_Core):
    datatype: str
    sample_rate: Annotated[float, msgspec.Meta(ge=1, le=1e11)]
    num_channels: Annotated[int, msgspec.Meta(ge=1, le=4096)] = 1
    offset: Count = 0
    trailing_bytes: Count = 0
    dataset: str | None = None
    channel: Count | None = msgspec.field(default=None, name="spatial:channel_index")
    usable_share: Annotated[float, msgspec.Meta(gt=0, le=1)] = msgspec.field(
        default=1.0, name="gonio:usable_share"
    )
    clipped: list[tuple[Count, Count]] = msgspec.field(default_factory=list, name="gonio:clipped")
    geolocation: Any = None
    azimuth_range_deg: Any = msgspec.field(default=None, name="gonio:azimuth_range_deg")
    elevation_range_deg: Any = msgspec.field(default=None, name="gonio:elevation_range_deg")


class _Meta(msgspec.Struct):
    header: _Global = msgspec.field(name="global")
    captures: list[Capture] = []


@dataclass(frozen=True)
class Dataset:
    """One data file, or a stretch of an archive."""

    name: str
    path: Path
    offset: int
    part_type: np.dtype[Any]
    """The type of I, and of Q."""
    channels: int
    samples: int
    sample_rate_hz: float
    captures: list[Capture]
    usable_share: float
    clipped: list[tuple[int, int]]
    """Ranges of samples."""
    channel: int | None = None
    """The first channel's place in the array, if the file says."""
    place: dict[str, float] = field(default_factory=dict)
    """The keys of a config's `[station]` that say where it was."""
    ranges: dict[str, Any] = field(default_factory=dict)
    """The keys of a config's `[estimator]` that say which directions it searched."""


def datasets(path: Path) -> list[Dataset]:
    """Return the datasets of a recording, a collection or an archive, in channel order."""
    suffix = path.suffix.lower()
    if suffix == ".sigmf-collection":
        text = read_text(path, _MAX_BYTES)
        names = _streams(text, str(path))
        return _collected(
            [_on_disk(path.parent / f"{name}.sigmf-meta") for name in names], text, path
        )
    if suffix == ".sigmf":
        return _in_archive(path)
    if suffix == ".sigmf-data":
        return [_on_disk(_sibling(path, "meta"))]
    if suffix == ".sigmf-meta" or not Path(f"{path}.sigmf-meta").exists():
        return [_on_disk(path)]
    return [_on_disk(Path(f"{path}.sigmf-meta"))]


def in_channel_order(found: list[Dataset]) -> list[Dataset]:
    """Return datasets in the order that they give themselves, or else as they are."""
    # A writer that knows nothing of the other channels may call each one channel 0.
    if len({dataset.channel or 0 for dataset in found}) == 1:
        return found
    found, following = sorted(found, key=lambda dataset: dataset.channel or 0), None
    for dataset in found:
        if dataset.channel is None or following not in (None, dataset.channel):
            raise InputError(
                f"{dataset.name}: its spatial:channel_index is {dataset.channel}, "
                "so a channel is missing, or is given twice"
            )
        following = dataset.channel + dataset.channels
    return found


def parse_time(text: str, name: str) -> int:
    """Return Unix nanoseconds. SigMF times are UTC, so one without a zone is too."""
    fraction = re.search(r"(?<=\d\d)[.,](\d+)", text)
    try:
        whole = datetime.fromisoformat(text.replace(fraction[0] if fraction else "", "").upper())
    except ValueError:
        raise InputError(f"{name}: core:datetime {text[:40]!r} is not an ISO 8601 time") from None
    if not 1900 < whole.year < 2200:
        raise InputError(f"{name}: core:datetime {text[:40]!r} is out of range")
    seconds = (whole.replace(tzinfo=whole.tzinfo or UTC) - _EPOCH) // timedelta(seconds=1)
    return seconds * 10**9 + int((fraction[1] if fraction else "")[:9].ljust(9, "0"))


def part_type(datatype: str, name: str) -> np.dtype[Any]:
    """Return the type of I, and of Q, for a SigMF datatype."""
    match = re.fullmatch(r"([cr])(f32|f64|[iu](?:8|16|32))(?:_([lb]e))?", datatype.lower())
    if not match:
        raise InputError(f"{name} {datatype[:40]!r} is not a SigMF type")
    if match[1] == "r":
        raise InputError(f"{name} {datatype} is real-valued; bearings need complex samples")
    return np.dtype(f"{'>' if match[3] == 'be' else '<'}{match[2][0]}{int(match[2][1:]) // 8}")


def _sibling(path: Path, part: str) -> Path:
    suffix = f".sigmf-{part}"
    return path.with_suffix(suffix.upper() if path.suffix.isupper() else suffix)


def _parse(text: str, kind: type[T], name: str) -> T:
    try:
        return msgspec.convert(json.loads(text), kind, strict=False)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{name}: not valid SigMF metadata: {error}") from None


def _streams(text: str, name: str) -> list[str]:
    collection = _parse(text, dict[str, Any], name).get("collection")
    try:
        streams = collection["core:streams"]  # type: ignore[index]
        names = [stream["name"] if isinstance(stream, dict) else stream[0] for stream in streams]
        names = [name.removesuffix(".sigmf-meta") for name in names]
    except (TypeError, LookupError, AttributeError):
        names = []
    if not 0 < len(names) <= 4096:
        raise InputError(f"{name}: the collection lists no recordings in core:streams")
    return names


class _Spatial(msgspec.Struct):
    geometry: list[Point] = msgspec.field(default_factory=list, name="spatial:element_geometry")


class _Collection(msgspec.Struct):
    collection: _Spatial = msgspec.field(default_factory=_Spatial)


def _collected(found: list[Dataset], text: str, path: Path) -> list[Dataset]:
    """Put a collection's datasets in the order that they give, with its geometry."""
    found = in_channel_order(found)
    first = found[0].captures[0]
    first.geometry = first.geometry or _parse(text, _Collection, str(path)).collection.geometry
    return found


def _on_disk(path: Path) -> Dataset:
    meta = _parse(read_text(path, _MAX_BYTES), _Meta, str(path))
    named = meta.header.dataset
    data = path.parent / Path(named).name if named else _sibling(path, "data")
    try:
        with data.open("rb") as file:
            size = file.seek(0, 2)
    except (OSError, ValueError) as error:
        raise InputError(f"{data}: cannot read: {getattr(error, 'strerror', error)}") from None
    return _dataset(meta, str(path), data, 0, size)


def _in_archive(path: Path) -> list[Dataset]:
    try:
        with tarfile.open(path, "r:") as archive:
            members = {Path(one.name).name: one for one in archive if one.isfile()}

            def text(name: str) -> str:
                file = archive.extractfile(members[name])
                return decode_text(file.read(_MAX_BYTES) if file else b"", f"{path}: {name}")

            names = [n.removesuffix(".sigmf-meta") for n in members if n.endswith(".sigmf-meta")]
            for name in [name for name in members if name.endswith(".sigmf-collection")][:1]:
                names = _streams(collection := text(name), str(path))
                break
            else:
                collection = "{}"
                if len(names) != 1:
                    raise InputError(f"{path}: holds {len(names)} recordings and no collection")
            found = []
            for name in names:
                meta = _parse(text(f"{name}.sigmf-meta"), _Meta, str(path))
                data = members[f"{name}.sigmf-data"]
                found.append(_dataset(meta, str(path), path, data.offset_data, data.size))
            return _collected(found, collection, path)
    except KeyError as error:
        raise InputError(f"{path}: the archive lacks {error}") from None
    except (OSError, tarfile.TarError) as error:
        cause = getattr(error, "strerror", None) or error
        raise InputError(f"{path}: cannot read as an uncompressed archive: {cause}") from None


def _dataset(meta: _Meta, name: str, data: Path, offset: int, size: int) -> Dataset:
    header = meta.header
    part = part_type(header.datatype, f"{name}: core:datatype")
    captures = sorted(meta.captures, key=lambda capture: capture.sample_start)
    captures = captures or [Capture()]
    if captures[0].sample_start >= header.offset:  # Some writers count from the file's start.
        for capture in captures:
            capture.sample_start -= header.offset
    size -= header.trailing_bytes + sum(capture.header_bytes for capture in captures)
    sample_bytes = 2 * part.itemsize * header.num_channels
    samples, rest = divmod(size, sample_bytes)
    if size <= 0:
        raise InputError(f"{data}: holds no samples")
    if rest:
        raise InputError(
            f"{data}: truncated: it ends {rest} bytes into sample {samples}, "
            f"and {header.num_channels} channels of {header.datatype} take {sample_bytes}"
        )
    if captures[-1].sample_start > samples:
        raise InputError(
            f"{data}: truncated: it has {samples} samples, "
            f"but a capture starts at {captures[-1].sample_start}"
        )
    return Dataset(
        name,
        data,
        offset,
        part,
        header.num_channels,
        samples,
        header.sample_rate,
        captures,
        header.usable_share,
        sorted(header.clipped),
        header.channel,
        _place(header.geolocation),
        {key: value for key in _RANGES if (value := getattr(header, key)) is not None},
    )


def _place(point: Any) -> dict[str, float]:
    try:
        longitude, latitude = map(float, point["coordinates"][:2])
    except (TypeError, ValueError, LookupError):
        return {}
    known = abs(latitude) <= 90 and abs(longitude) <= 180
    return {"latitude_deg": latitude, "longitude_deg": longitude} if known else {}
