"""Steering vectors and MUSIC, as plain arrays."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from calib_store import Calibration
from calib_store.calibration import nearest
from dsp.array.manifold import Manifold
from dsp.array.model import SectorModel
from dsp.errors import InputError
from dsp.geometry import steering, wrap
from dsp.linalg import adjoint, eigen, power
from dsp.types import Complexes, Reals
from gonio._station import Name, Settings, calibrations, finite, station
from receiver.config import Config

_ALL_ROUND_DEG = np.arange(0.0, 360.0, 0.5)


class Spectrum(NamedTuple):
    """A MUSIC spectrum."""

    azimuth_deg: Reals
    level_db: Reals
    """Below its highest peak."""


class Directions(NamedTuple):
    """One value for each source, the strongest first."""

    azimuth_deg: Reals
    elevation_deg: Reals
    bearing_deg: Reals
    sigma_deg: Reals


def _model(
    settings: Config, calibration: Name | Calibration | None, frequency_hz: float
) -> SectorModel | None:
    if finite(frequency_hz, "frequency_hz", float).ndim or not 1e3 <= frequency_hz <= 1e12:
        raise InputError("frequency_hz: is one number in hertz, such as 433.92e6")
    used = nearest(calibrations(settings, calibration), frequency_hz)
    if used and not used.model.covers(frequency_hz) and calibration is not None:
        raise InputError(f"calibration: does not cover {frequency_hz / 1e6:g} MHz")
    return used.model if used and used.model.covers(frequency_hz) else None


def steering_vectors(
    azimuth_deg: ArrayLike,
    *,
    frequency_hz: float,
    elevation_deg: ArrayLike = 0.0,
    positions_m: ArrayLike | None = None,
    config: Settings | None = None,
    calibration: Name | Calibration | None = None,
) -> Complexes:
    """Return the array's response to each direction, with the channels on a new last axis."""
    settings = station(positions_m, config, None)
    model = _model(settings, calibration, frequency_hz)
    angles = (
        finite(azimuth_deg, "azimuth_deg", float),
        finite(elevation_deg, "elevation_deg", float),
    )
    try:
        azimuth, elevation = np.broadcast_arrays(*angles)
    except ValueError:
        raise InputError("azimuth_deg and elevation_deg: their shapes do not go together") from None
    respond = model.response if model else steering
    rows = respond(settings.array.positions, frequency_hz, wrap(azimuth.ravel()), elevation.ravel())
    return np.asarray(rows, complex).reshape(*azimuth.shape, settings.channels)


def _eigenvectors(covariance: ArrayLike, channels: int, sources: int) -> tuple[Reals, Complexes]:
    """Return the eigenvalues, the largest first, and the map to their coordinates."""
    matrix = finite(covariance, "covariance", complex)
    if matrix.shape != (channels, channels):
        raise InputError(f"covariance: has the shape {matrix.shape}, not {channels, channels}")
    size = np.abs(matrix).max()
    if (
        not (size and matrix.trace().real > 0)
        or np.abs(matrix - adjoint(matrix)).max() > 1e-4 * size
    ):
        raise InputError("covariance: must be Hermitian and not zero, as x @ x.conj().T is")
    if not isinstance(sources, int | np.integer) or not 0 < sources < channels:
        raise InputError(f"sources: must be from 1 to {channels - 1}")
    values, vectors = eigen(matrix / size)
    return np.maximum(values, 1e-12), adjoint(vectors)


def music_spectrum(
    covariance: ArrayLike,
    *,
    frequency_hz: float,
    sources: int = 1,
    azimuth_deg: ArrayLike | None = None,
    elevation_deg: ArrayLike | None = None,
    positions_m: ArrayLike | None = None,
    config: Settings | None = None,
    calibration: Name | Calibration | None = None,
) -> Spectrum:
    """Return the MUSIC spectrum of (channels, channels), whose noise is taken to be white."""
    settings = station(positions_m, config, None)
    basis = _eigenvectors(covariance, settings.channels, sources)[1]
    azimuth = finite(_ALL_ROUND_DEG if azimuth_deg is None else azimuth_deg, "azimuth_deg", float)
    lowest_deg = settings.estimator.elevation_range_deg[0]
    responses = steering_vectors(
        azimuth,
        frequency_hz=frequency_hz,
        elevation_deg=lowest_deg if elevation_deg is None else elevation_deg,
        positions_m=positions_m,
        config=config,
        calibration=calibration,
    )
    level_db = -10 * np.log10(power(responses @ basis[sources:].T) / power(responses) + 1e-15)
    return Spectrum(azimuth.copy(), level_db - level_db.max(initial=-np.inf))


def music_bearings(
    covariance: ArrayLike,
    *,
    frequency_hz: float,
    sources: int = 1,
    snapshots: float = 1000,
    positions_m: ArrayLike | None = None,
    config: Settings | None = None,
    calibration: Name | Calibration | None = None,
    heading_deg: float | None = None,
) -> Directions:
    """Return the peaks of that spectrum, refined off the grid. `snapshots` sets only the sigma."""
    from dsp.doa.correct import sight
    from dsp.doa.music import Music
    from dsp.doa.problem import Problem

    settings = station(positions_m, config, heading_deg)
    values, basis = _eigenvectors(covariance, settings.channels, sources)
    manifold = Manifold(settings.search, _model(settings, calibration, frequency_hz), frequency_hz)
    if not finite(snapshots, "snapshots", float) > 0:
        raise InputError("snapshots: must be above zero")
    columns = frequency_hz, float(snapshots), values, basis, sources
    seen = sight(manifold, *(np.array([one]) for one in columns))
    if not len(seen.signal):
        return Directions(*np.empty((4, 0)))
    wanted = np.ones(len(seen.signal), bool)
    found = Music().estimate(Problem(seen, manifold, wanted, ~wanted))
    found = found.take(np.argsort(-found.snr))
    bearing_deg = wrap(settings.station.heading_deg - found.azimuth_deg)
    return Directions(found.azimuth_deg, found.elevation_deg, bearing_deg, found.sigma_deg)
