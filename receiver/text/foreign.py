"""Names the formats that Gonio does not read, so that a refusal can say what to do."""

import re
from contextlib import suppress
from pathlib import Path

from dsp.errors import InputError

START_BYTES = 2048
_UNPACK = "unpack it first"
_FORMATS = [
    (rb"PK\x03\x04.*(\[Content_Types\]|xl/|opendocument)", "a spreadsheet", "save it as CSV"),
    (rb"\xd0\xcf\x11\xe0\xa1\xb1", "a spreadsheet", "save it as CSV"),
    (rb"PK\x03\x04.{26}[^\0]{,80}\.kml", "a KMZ file", "unzip it, and give the KML file inside"),
    (rb"PK\x03\x04.{26}[^\0]{,80}\.npy", "an .npz archive", "save the one array with numpy.save"),
    (rb"PK\x03\x04", "a ZIP archive", _UNPACK),
    (rb"\x1f\x8b\x08[\x00-\x1f]", "compressed with gzip", _UNPACK),
    (rb"BZh\d1AY&SY", "compressed with bzip2", _UNPACK),
    (rb"\xfd7zXZ\0", "compressed with xz", _UNPACK),
    (rb"\x28\xb5\x2f\xfd", "compressed with Zstandard", _UNPACK),
    (rb"7z\xbc\xaf\x27\x1c|Rar!\x1a\x07", "a 7-Zip or RAR archive", _UNPACK),
    (rb"\x89HDF\r\n", "an HDF5 file", "save the samples as SigMF or .npy"),
    (rb"BLUE(EEEI|IEEE)", "a MIDAS Blue file", "convert it to SigMF"),
    (rb"TDSm", "a LabVIEW TDMS file", "save the samples as SigMF or .npy"),
    (rb"\xd4\xc3\xb2\xa1|\xa1\xb2\xc3\xd4|\n\r\r\n.{4}M<\+\x1a", "a packet capture", ""),
    (rb"fLaC|OggS\0|ID3[\x02-\x04]\0|.{4}ftyp", "compressed sound or video", ""),
    (rb"\x89PNG\r\n|\xff\xd8\xff[\xe0\xe1]..(JFIF|Exif)|GIF8[79]a", "a picture", ""),
    (rb"%PDF-", "a PDF document", ""),
    (rb"SQLite format 3\0", "an SQLite database", "export it as CSV"),
    (rb"PAR1\x15", "a Parquet file", "export it as CSV"),
    (rb".{8}\.FIT", "a Garmin FIT file", "export it as GPX"),
    (rb"[^\0]*<TrainingCenterDatabase", "a Garmin TCX file", "export it as GPX"),
]


def require_known(start: bytes, name: object) -> None:
    """Raise `InputError` if a file's first bytes are those of a format that is not read."""
    for pattern, kind, advice in _FORMATS:
        if re.match(pattern, start[:START_BYTES], re.DOTALL):
            text = f"{name}: is {kind}, which Gonio does not read"
            raise InputError(f"{text}; {advice}" if advice else text)


def start_of(path: Path) -> bytes:
    """Return a file's first bytes, or nothing if it cannot be read or is a pipe."""
    with suppress(OSError, ValueError):
        if path.is_file():
            with path.open("rb") as file:
                return file.read(START_BYTES)
    return b""
