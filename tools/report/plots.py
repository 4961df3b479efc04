"""The report's figures."""

from collections.abc import Iterator

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from dsp.array.model import SectorModel
from dsp.geometry import difference, steering
from dsp.types import Complexes, Reals
from receiver.calibrate.compare import Comparison

_SHOWN = 3
_BEFORE = "#999999"
_COLOURS = ("#0b6fb8", "#e07b00", "#2a9d4b")


class Plots:
    """Figures of the best calibration, at the sweep's middle frequency and lowest elevation."""

    def __init__(self, comparison: Comparison) -> None:
        self._all, self._sweep = comparison, comparison.sweep
        self._best = comparison.ranking[0]
        frequencies = np.unique(self._sweep.frequency_hz)
        self._hertz = float(frequencies[len(frequencies) // 2])
        self._elevation = float(self._sweep.elevation_deg.min())
        arcs = self._sweep.arcs()
        self._start = float(arcs[0, 0] - 360 * (arcs[0].sum() > 360)) if arcs[0, 1] < 360 else 0.0
        self._grid = self._start + np.arange(0, (arcs[0, 1] if len(arcs) == 1 else 360) + 0.1, 0.25)
        others = [
            entry
            for entry in comparison.ranking
            if entry.calibration.description != comparison.nothing.calibration.description
        ]
        self._shown = [(comparison.nothing, _BEFORE), *zip(others[:_SHOWN], _COLOURS, strict=False)]

    def figures(self) -> Iterator[tuple[str, str, Figure]]:
        """Yield each figure with its title and a sentence on how to read it."""
        at = f"at {self._hertz / 1e6:g} MHz"
        yield (
            "Track and coverage" if self._all.drive else "Coverage",
            "As the array sees it, with +x to the right. Any shaded arcs are uncalibrated.",
            self._coverage(),
        )
        yield (
            "Error against azimuth",
            "Each point is a row of the sweep that the method had not seen. The lower plot is "
            "the best method alone.",
            self._by_azimuth(),
        )
        yield "Error against frequency", "RMS over all directions.", self._by_frequency()
        yield (
            "MUSIC spectra",
            f"Three measured rows {at}; dashes mark the truth. A sharper peak is a better fit.",
            self._spectra(),
        )
        yield (
            "Coupling matrix",
            f"{self._best.name}, {at}, in the sector at the middle of the sweep. A sector's matrix "
            "is determined only for its own directions.",
            self._matrix(),
        )
        yield (
            "Sectors and noise gain",
            "Left: each sector's own error. Right: the loss of SNR in a beam "
            "formed after the correction. Bearings are spared it, since MUSIC whitens the noise.",
            self._sectors(),
        )
        yield (
            "Directions that the array confuses",
            f"Bright areas off the diagonal answer alike {at}. Above 0.9, noise or an echo "
            "can move a bearing from one to the other.",
            self._confusion(),
        )

    def _around(self, azimuth_deg: Reals) -> Reals:
        return (azimuth_deg - self._start) % 360 + self._start

    def _manifold(self, model: SectorModel, azimuth_deg: Reals) -> Complexes:
        level = np.full(len(azimuth_deg), self._elevation)
        rows = model.response(self._all.search.positions_m, self._hertz, azimuth_deg, level)
        return rows / np.linalg.norm(rows, axis=1, keepdims=True)

    def _coverage(self) -> Figure:
        figure = Figure((9, 4.2), layout="constrained")
        axes, drive, model = (
            figure.add_subplot(projection="polar"),
            self._all.drive,
            self._best.calibration.model,
        )
        if drive:
            for rows, colour, label in [
                (drive.kept, _COLOURS[0], "used"),
                (~drive.kept, _COLOURS[1], "dropped"),
            ]:
                axes.plot(
                    np.radians(drive.azimuth_deg[rows]),
                    drive.range_m[rows],
                    ".",
                    ms=3,
                    color=colour,
                    label=label,
                )
            figure.legend(
                loc="outside right center", frameon=False, markerscale=3, title="range in metres"
            )
        else:
            axes.plot(
                np.radians(self._sweep.azimuth_deg),
                np.ones(len(self._sweep)),
                ".",
                color=_COLOURS[0],
            )
            axes.set(yticks=[])
        top = 1.15 * (drive.range_m.max() if drive else 1)
        for start, width in np.radians(model.sectors[~model.measured, :2]):
            axes.bar(start, top, width, align="edge", color=_BEFORE, alpha=0.3)
        axes.set(ylim=(0, top))
        return figure

    def _by_azimuth(self) -> Figure:
        figure, (upper, lower) = _figure(2, 1, 5.0)
        azimuths = self._around(self._sweep.azimuth_deg)
        for entry, colour in self._shown:
            for axes in [upper, lower][
                : 1 + (entry.calibration.description == self._best.calibration.description)
            ]:
                axes.plot(
                    azimuths, entry.held_out.error_deg, ".", ms=3, color=colour, label=entry.name
                )
                axes.set(ylabel="error, degrees")
        upper.legend(
            loc="lower center", bbox_to_anchor=(0.5, 1), ncols=4, frameon=False, markerscale=3
        )
        lower.set(xlabel="azimuth, degrees")
        return figure

    def _by_frequency(self) -> Figure:
        figure, (axes,) = _figure(1, 1, 3.0)
        hertz, place = np.unique(self._sweep.frequency_hz, return_inverse=True)
        for entry, colour in self._shown:
            rms = np.sqrt(np.bincount(place, entry.held_out.error_deg**2) / np.bincount(place))
            axes.semilogy(
                hertz / 1e6, np.maximum(rms, 1e-4), "o-", ms=4, color=colour, label=entry.name
            )
        axes.set(xlabel="frequency, MHz", ylabel="RMS error, degrees")
        axes.legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=4, frameon=False)
        return figure

    def _spectra(self) -> Figure:
        figure, panels = _figure(1, 3, 3.0)
        rows = self._sweep[
            (self._sweep.frequency_hz == self._hertz)
            & (self._sweep.elevation_deg <= self._elevation + 1)
        ]
        rows = rows if len(rows) else self._sweep
        for axes, share in zip(panels, (0.2, 0.5, 0.8), strict=True):
            wanted = self._grid[round(share * len(self._grid))]
            row = np.abs(difference(rows.azimuth_deg, wanted)).argmin()
            truth = float(self._around(rows.azimuth_deg)[row])
            near = truth + np.arange(-25, 25.01, 0.1)
            unit = rows.response[row].conj() / np.linalg.norm(rows.response[row])
            for entry, colour in self._shown[:2]:
                null = 1 - np.abs(self._manifold(entry.calibration.model, near) @ unit) ** 2
                axes.plot(
                    near, -10 * np.log10(np.maximum(null, 1e-6)), color=colour, label=entry.name
                )
            axes.axvline(truth, color="black", linestyle="--", linewidth=0.7)
            axes.set(xlabel="azimuth, degrees")
        panels[0].set(ylabel="dB")
        panels[1].legend(loc="lower center", bbox_to_anchor=(0.5, 1), ncols=2, frameon=False)
        return figure

    def _matrix(self) -> Figure:
        figure, (left, right) = _figure(1, 2, 3.4)
        model = self._best.calibration.model
        sector = model.locate(self._grid[[len(self._grid) // 2]], np.array([self._elevation]))[0]
        matrix = model.coupling(sector, self._hertz)
        matrix = matrix / matrix.flat[np.abs(matrix).argmax()]
        decibels = 20 * np.log10(np.maximum(np.abs(matrix), 1e-3))
        figure.colorbar(left.imshow(decibels, vmin=-40, vmax=0), label="dB")
        phase = right.imshow(np.angle(matrix, deg=True), vmin=-180, vmax=180, cmap="twilight")
        figure.colorbar(phase, label="degrees")
        for axes in (left, right):
            axes.set(xlabel="from element", ylabel="to channel")
            axes.grid(visible=False)
            axes.locator_params(integer=True)
        return figure

    def _sectors(self) -> Figure:
        figure, (left, right) = _figure(1, 2, 3.0)
        model, level = self._best.calibration.model, np.full(len(self._grid), self._elevation)
        sector = model.locate(self._grid, level)
        left.plot(self._grid, model.error_deg[sector], color=_COLOURS[0])
        for border in self._grid[1:][np.diff(sector) != 0]:
            left.axvline(border, color=_BEFORE, linewidth=0.5)
        left.set(xlabel="azimuth, degrees", ylabel="error, degrees", ylim=(0, None))
        left.grid(visible=False, axis="x")
        ideal = steering(
            self._all.search.positions_m, self._hertz * model.spacing, self._grid, level
        )
        coupling = model.coupling(sector, self._hertz)
        weights = np.einsum("di,dij->dj", ideal.conj(), np.linalg.inv(coupling))
        response = np.einsum("dij,dj->di", coupling, ideal)
        loss = np.linalg.norm(weights, axis=1) * np.linalg.norm(response, axis=1) / ideal.shape[1]
        right.plot(self._grid, 20 * np.log10(loss), color=_COLOURS[0])
        right.set(xlabel="azimuth, degrees", ylabel="noise gain, dB")
        return figure

    def _confusion(self) -> Figure:
        figure, (axes,) = _figure(1, 1, 4.6)
        azimuths = self._start + np.arange(0.0, 360.0)
        rows = self._manifold(self._best.calibration.model, azimuths)
        extent = (azimuths[0], azimuths[-1], azimuths[0], azimuths[-1])
        image = axes.imshow(
            np.abs(rows @ rows.conj().T) ** 2, origin="lower", extent=extent, vmin=0, vmax=1
        )
        figure.colorbar(image, label="likeness")
        axes.set(xlabel="true azimuth, degrees", ylabel="other azimuth, degrees")
        axes.grid(visible=False)
        return figure


def _figure(rows: int, columns: int, height: float) -> tuple[Figure, list[Axes]]:
    figure = Figure((9, height), layout="constrained")
    panels = list(figure.subplots(rows, columns, squeeze=False, sharex=rows > 1).flat)
    for axes in panels:
        axes.grid(color="#eeeeee")
        axes.spines[["top", "right"]].set_visible(False)
    return figure, panels
