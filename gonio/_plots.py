"""Plots. Each draws on the axes given, or on new ones, and returns them."""

from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from calib_store import Calibration
from calib_store.calibration import nearest
from dsp.array.manifold import Search
from dsp.beam.response import RealArray
from dsp.errors import InputError
from dsp.geometry import steering
from gonio._arrays import music_spectrum
from gonio._bearings import as_samples
from gonio._station import Name, Settings, calibrations, station
from receiver.model.messages import Bearing

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_BINS, _MOST_FRAMES = 2048, 2000
_AZIMUTHS = np.arange(0.0, 360.5, 0.5)


def _axes(axes: "Axes | None", **labels: Any) -> "Axes":
    if axes is None:
        from matplotlib import pyplot

        axes = pyplot.subplots(layout="constrained")[1]
    axes.set(**labels)
    axes.grid(visible=True, alpha=0.3)
    return axes


def _cells(samples: np.ndarray, rate_hz: float, center_hz: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the bins' frequencies, and (channels, frames, bins)."""
    if not (bins := min(_BINS, samples.shape[1] // 16)):
        raise InputError("samples: too short to plot")
    count, window = min(samples.shape[1] // bins, _MOST_FRAMES), np.hanning(bins + 2)[1:-1]
    frames = samples[:, : count * bins].reshape(len(samples), count, bins) * (
        window / window.sum()
    ).astype("f4")
    hertz = center_hz + np.fft.fftshift(np.fft.fftfreq(bins, 1 / rate_hz))
    return hertz, np.fft.fftshift(np.fft.fft(frames), axes=2)


def _responses(array: RealArray, frequency_hz: float) -> np.ndarray:
    elevation_deg, hertz = array.search.elevation_range_deg[0], np.array([frequency_hz])
    return np.array(
        [array.response(hertz, one % 360, elevation_deg)[0] for one in _AZIMUTHS.tolist()]
    )


def plot_spectrum(
    samples: ArrayLike,
    *,
    sample_rate_hz: float,
    center_hz: float,
    bearings: list[Bearing] | None = None,
    axes: "Axes | None" = None,
) -> "Axes":
    """Plot the channels' mean power, and mark each emitter among `bearings` with its last one."""
    hertz, cells = _cells(as_samples(samples, None), sample_rate_hz, center_hz)
    power_db = 10 * np.log10(np.mean(np.abs(cells) ** 2, axis=(0, 1)) + 1e-30)
    axes = _axes(axes, xlabel="frequency, MHz", ylabel="power, dB of full scale")
    axes.plot(hertz / 1e6, power_db, linewidth=0.8)
    axes.ticklabel_format(useOffset=False)
    axes.margins(y=0.12)
    labels: dict[int, list[str]] = {}
    for one in {one.emitter: one for one in bearings or [] if "echo" not in one.flags}.values():
        near = np.abs(hertz - one.frequency_hz) <= max(one.bandwidth_hz / 2, hertz[1] - hertz[0])
        labels.setdefault(int(np.where(near, power_db, -np.inf).argmax()), []).append(
            f"{one.bearing_deg:.0f}°"
        )
    for peak, texts in labels.items():
        axes.annotate(", ".join(texts), (hertz[peak] / 1e6, power_db[peak] + 0.5), ha="center")
    return axes


def plot_music(
    samples: ArrayLike,
    *,
    sample_rate_hz: float,
    center_hz: float,
    frequency_hz: float,
    bandwidth_hz: float = 12_500.0,
    sources: int = 1,
    positions_m: ArrayLike | None = None,
    config: Settings | None = None,
    calibration: Name | Calibration | None = None,
    axes: "Axes | None" = None,
) -> "Axes":
    """Plot the MUSIC pattern of one channel against azimuth, for so many sources."""
    settings = station(positions_m, config, None)
    hertz, cells = _cells(as_samples(samples, settings.channels), sample_rate_hz, center_hz)
    inside = np.abs(hertz - frequency_hz) <= max(bandwidth_hz / 2, hertz[1] - hertz[0])
    if not inside.any() or not 0 < sources < settings.channels:
        raise InputError(
            "frequency_hz must be within the band, and sources fewer than the channels"
        )
    snapshots = cells[..., inside].reshape(len(cells), -1).astype(complex)
    used = nearest(calibrations(settings, calibration), frequency_hz)
    model = used.model if used and used.model.covers(frequency_hz) else None
    level_db = music_spectrum(
        snapshots @ snapshots.conj().T,
        frequency_hz=frequency_hz,
        sources=sources,
        azimuth_deg=_AZIMUTHS,
        positions_m=positions_m,
        config=config,
        calibration=calibration if model else None,
    ).level_db
    axes = _axes(axes, xlabel="azimuth, degrees", ylabel="MUSIC pattern, dB", xlim=(0, 360))
    axes.plot(_AZIMUTHS, level_db, label="calibrated" if model else "uncalibrated")
    return axes


def plot_calibration(
    calibration: Calibration, frequency_hz: float | None = None, *, axes: "Axes | None" = None
) -> "Axes":
    """Plot the error that a calibration removes, and the error that it is known to leave."""
    model, hertz = calibration.model, frequency_hz or float(calibration.model.valid_hz[0].mean())
    search = Search(calibration.positions_m, (0.0, 360.0), (0.0, 0.0))
    real, offsets = _responses(RealArray(search, model), hertz), np.arange(-30, 30.01, 0.05)
    fits = [
        np.abs(steering(search.positions_m, hertz, truth + offsets).conj() @ row)
        for truth, row in zip(_AZIMUTHS, real, strict=True)
    ]
    sectors = model.locate(_AZIMUTHS % 360, 0 * _AZIMUTHS)
    left_deg = np.where(model.measured[sectors], model.error_deg[sectors], np.nan)
    axes = _axes(
        axes,
        xlabel="azimuth, degrees",
        ylabel=f"error at {hertz / 1e6:g} MHz, degrees",
        xlim=(0, 360),
    )
    axes.plot(_AZIMUTHS, offsets[np.argmax(fits, axis=1)], label="without the calibration")
    axes.fill_between(_AZIMUTHS, -left_deg, left_deg, color="C1", label="left with it, one sigma")
    axes.legend()
    return axes
