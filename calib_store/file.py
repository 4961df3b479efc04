"""The calibration file: one JSON document with a version and a checksum.

The checksum covers the values and not their layout, so line endings and indentation may
change on the way to the station.
"""

import hashlib
import json
import os
from dataclasses import replace
from os import PathLike
from pathlib import Path
from typing import Annotated, Any

import msgspec
import numpy as np

from calib_store.atomic import write_atomically
from calib_store.calibration import Calibration
from dsp.array.model import SectorModel
from dsp.coupling.noise import NoiseModel
from dsp.errors import InputError

FORMAT, VERSION = "gonio-calibration", 1
_MAX_BYTES = 256 << 20
_ID_LENGTH = 12


class _Sector(msgspec.Struct):
    azimuth_start_deg: float
    azimuth_width_deg: Annotated[float, msgspec.Meta(ge=0, le=360)]
    elevation_deg: tuple[float, float]
    measured: bool
    error_deg: Annotated[float, msgspec.Meta(ge=0)]
    coupling: bytes


class _Noise(msgspec.Struct):
    frequency_hz: Annotated[list[Annotated[float, msgspec.Meta(gt=0)]], msgspec.Meta(min_length=1)]
    uncoupled: list[list[float]]
    coupled: bytes


class _Body(msgspec.Struct, omit_defaults=True):
    method: str
    description: str
    inputs: dict[str, str]
    held_out_deg: dict[str, float]
    misfit: Annotated[float, msgspec.Meta(ge=0, le=1)]
    positions_m: Annotated[list[tuple[float, float, float]], msgspec.Meta(min_length=2)]
    valid_hz: Annotated[list[tuple[float, float]], msgspec.Meta(min_length=1)]
    band_hz: tuple[float, float]
    sectors: Annotated[list[_Sector], msgspec.Meta(min_length=1)]
    spacing: Annotated[float, msgspec.Meta(gt=0, le=10)]
    nodes_hz: list[float] | None = None
    noise: _Noise | None = None
    stretch_deg: Annotated[float, msgspec.Meta(ge=0)] = 0.0
    stretch_misfit: Annotated[float, msgspec.Meta(ge=0, le=1)] = 0.0
    heading_deg: tuple[float, float] | None = None
    senders: list[str] = []


def _checksum(body: Any) -> str:
    text = json.dumps(body, sort_keys=True, separators=(",", ":"), allow_nan=False)
    return hashlib.sha256(text.encode()).hexdigest()


def encode(calibration: Calibration) -> tuple[bytes, Calibration]:
    """Return the file's content, and the calibration with its id."""
    model, noise = calibration.model, calibration.noise
    columns = model.sectors.tolist(), model.measured.tolist(), model.error_deg.tolist()
    sectors = [
        _Sector(start, width, (low, high), measured, error, series.astype("<c16").tobytes())
        for (start, width, low, high), measured, error, series in zip(
            *columns, model.coefficients, strict=True
        )
    ]
    body = msgspec.to_builtins(
        _Body(
            calibration.method,
            calibration.description,
            calibration.inputs,
            calibration.held_out_deg,
            model.misfit,
            calibration.positions_m.tolist(),
            model.valid_hz.tolist(),
            model.band_hz,
            sectors,
            model.spacing,
            None if model.nodes_hz is None else model.nodes_hz.tolist(),
            None
            if noise is None
            else _Noise(
                noise.frequency_hz.tolist(),
                noise.uncoupled.tolist(),
                noise.coupled.astype("<c16").tobytes(),
            ),
            model.stretch_deg,
            model.stretch_misfit,
            model.heading_deg,
            list(calibration.senders),
        )
    )
    checksum = _checksum(body)
    document = {"format": FORMAT, "version": VERSION, "sha256": checksum, "calibration": body}
    content = json.dumps(document, indent=1).encode() + b"\n"
    return content, replace(calibration, id=checksum[:_ID_LENGTH])


def decode(content: bytes, name: str) -> Calibration:
    """Return the calibration in a file's content, or raise `InputError`."""
    try:
        document = json.loads(content)
    except (ValueError, RecursionError):
        document = None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise InputError(f"{name}: not a Gonio calibration, or one that is damaged or cut short")
    if document.get("version") != VERSION:
        raise InputError(
            f"{name}: calibration format version {document.get('version')!r:.20} is not one that "
            f"this release reads (up to {VERSION}); upgrade Gonio"
        )
    try:
        checksum = _checksum(document.get("calibration"))
        if checksum != document.get("sha256"):
            raise ValueError("its checksum does not match")
        return _build(msgspec.convert(document["calibration"], _Body), checksum[:_ID_LENGTH])
    except (ValueError, KeyError, RecursionError) as error:
        raise InputError(f"{name}: the calibration is damaged: {error}") from None


def _build(body: _Body, identity: str) -> Calibration:
    channels, sectors = len(body.positions_m), body.sectors
    series = np.array([np.frombuffer(sector.coupling, "<c16") for sector in sectors])
    if not series.size or not np.isfinite(series).all():
        raise ValueError("its matrices are empty or not finite")
    model = SectorModel(
        sectors=np.array(
            [[one.azimuth_start_deg, one.azimuth_width_deg, *one.elevation_deg] for one in sectors]
        ),
        measured=np.array([sector.measured for sector in sectors]),
        band_hz=body.band_hz,
        valid_hz=np.array(body.valid_hz),
        coefficients=series.reshape(len(sectors), -1, channels, channels),
        error_deg=np.array([sector.error_deg for sector in sectors]),
        misfit=body.misfit,
        nodes_hz=None if body.nodes_hz is None else np.array(body.nodes_hz),
        spacing=body.spacing,
        stretch_deg=body.stretch_deg,
        stretch_misfit=body.stretch_misfit,
        heading_deg=body.heading_deg,
    )
    if body.nodes_hz is not None and len(body.nodes_hz) != model.coefficients.shape[1]:
        raise ValueError("its frequencies and matrices differ in number")
    noise = (
        None
        if body.noise is None
        else NoiseModel(
            np.array(body.noise.frequency_hz),
            np.reshape(body.noise.uncoupled, (count := len(body.noise.frequency_hz), channels)),
            np.frombuffer(body.noise.coupled, "<c16").reshape(count, channels, channels),
        )
    )
    about = body.method, body.description, body.inputs, body.held_out_deg
    return Calibration(np.array(body.positions_m), model, *about, noise, identity, (*body.senders,))


def load(path: str | PathLike[str]) -> Calibration:
    """Read a calibration file. Raises `ValueError` with one line if it cannot be used."""
    try:
        with Path(path).open("rb") as file:
            if os.fstat(file.fileno()).st_size > _MAX_BYTES:
                raise InputError(f"{path}: larger than the 256 MiB that a calibration may be")
            content = file.read(_MAX_BYTES)
    except OSError as error:
        raise InputError(f"{path}: cannot read the calibration: {error.strerror}") from None
    return decode(content, str(path))


def save(calibration: Calibration, path: str | PathLike[str]) -> Calibration:
    """Write a calibration file atomically, and return the calibration with its id."""
    content, saved = encode(calibration)
    write_atomically(Path(path), content)
    return saved
