"""The pictures of a survey's report."""

from colorsys import hls_to_rgb
from datetime import UTC, datetime

import numpy as np
from matplotlib.axis import Axis
from matplotlib.dates import AutoDateLocator, DateFormatter, date2num
from matplotlib.figure import Figure

from receiver.history.panorama import Panorama, panorama
from receiver.history.survey import Row, Survey

_GREY, _DARK = "#9aa5b1", "#1f2933"


def _colour(bearing_deg: float) -> tuple[float, float, float]:
    return hls_to_rgb(bearing_deg / 360, 0.45, 0.85)


def _dates(times_ns: list[int]) -> list[float]:
    return date2num([datetime.fromtimestamp(one / 1e9, UTC) for one in times_ns]).tolist()  # type: ignore[no-untyped-call]


def _as_times(axis: Axis, most: int) -> None:
    ticks = AutoDateLocator(UTC, minticks=2, maxticks=most)  # type: ignore[no-untyped-call]
    axis.set_major_locator(ticks)
    form = "%H:%M:%S" if np.ptp(axis.get_view_interval()) < 1 else "%b %d"
    axis.set_major_formatter(DateFormatter(form, UTC))  # type: ignore[no-untyped-call]
    axis.set_label_text("UTC")


def _megahertz(found: Panorama) -> list[tuple[slice, np.ndarray]]:
    """Return each range's points, and their edges."""
    ends = np.cumsum([0, *(high - low for low, high in found.axis.ranges_hz)]) / found.axis.step_hz
    starts = ends.round().astype(int).tolist()
    return [
        (slice(first, last), np.linspace(low, high, last - first + 1) / 1e6)
        for (low, high), first, last in zip(found.axis.ranges_hz, starts, starts[1:], strict=False)
        if last > first
    ]


def overview(survey: Survey, found: Panorama, offset_db: float, unit: str) -> Figure:
    """Return the panorama, with the waterfall under it."""
    figure, parts = Figure((9, 5.5), layout="constrained"), _megahertz(found)
    widths = [max(len(edges), found.axis.points // 10) for _, edges in parts]
    tops, bottoms = figure.subplots(
        2, len(parts), sharex="col", sharey="row", squeeze=False, width_ratios=widths
    )
    slices = survey.period.slices
    times = _dates([end for one in slices for end in (one.start_ns, one.end_ns)])
    rows = np.full((2 * len(slices) - 1, found.axis.points), np.nan)  # With the gaps in time.
    rows[::2] = found.waterfall + offset_db
    floor = np.nanmedian(np.append(found.mean, -200)) + offset_db
    for top, bottom, (points, edges) in zip(tops, bottoms, parts, strict=True):
        middles = (edges[1:] + edges[:-1]) / 2
        top.plot(middles, found.peak[points] + offset_db, color=_GREY, lw=0.6, label="peak hold")
        top.plot(middles, found.mean[points] + offset_db, color=_DARK, lw=0.6, label="mean")
        for row in survey.rows:
            point = found.axis.point(np.array([row.frequency_hz]))[0]
            if points.start <= point < points.stop and not row.gone:
                level = np.fmax.reduce(found.peak[max(point - 1, 0) : point + 2]) + offset_db + 2
                top.plot(row.frequency_hz / 1e6, level, "v", ms=5, color=_colour(row.bearing_deg))
        mesh = bottom.pcolormesh(
            edges,
            np.maximum.accumulate(times),
            rows[:, points],
            cmap="Greys",
            vmin=floor,
            vmax=floor + 25,
        )
        bottom.set_xlabel("MHz")
        bottom.ticklabel_format(axis="x", useOffset=False)
    tops[0].set_ylabel(unit)
    tops[-1].legend(loc="lower right", bbox_to_anchor=(1, 1), ncols=2, frameon=False)
    _as_times(bottoms[0].yaxis, 6)
    figure.colorbar(mesh, ax=bottoms, label=unit, pad=0.01)
    return figure


def finding(survey: Survey, row: Row, offset_db: float, unit: str) -> Figure:
    """Return the spectrum around an emitter, and its level and bearing against time."""
    figure = Figure((9, 2.2), layout="constrained")
    spectrum, levels, bearings = figure.subplots(1, 3)
    reach_hz, colour = 150e3 + row.bandwidth_hz, _colour(row.bearing_deg)
    if near := panorama(
        survey.period, (row.frequency_hz - reach_hz, row.frequency_hz + reach_hz), 300
    ):
        for points, edges in _megahertz(near):
            spectrum.stairs(near.peak[points] + offset_db, edges, baseline=None, color=_GREY)
            spectrum.stairs(near.mean[points] + offset_db, edges, baseline=None, color=_DARK)
    band = [(row.frequency_hz + side * row.bandwidth_hz / 2) / 1e6 for side in (-1, 1)]
    spectrum.axvspan(*band, color=colour, alpha=0.3)
    spectrum.set(xlabel="MHz", ylabel=unit)
    spectrum.ticklabel_format(axis="x", useOffset=False)
    spectrum.locator_params(axis="x", nbins=3)
    tables = [survey.period.unobserved, *(one.emitters for one in survey.period.slices)]
    own = np.concatenate(
        [one[np.isin(one["emitter"], survey.numbers[row.emitter])] for one in tables]
    )
    times = _dates((own["first_ns"] // 2 + own["last_ns"] // 2).tolist())
    turned = (np.degrees(np.arctan2(own["east"], own["north"])) - row.bearing_deg + 180) % 360 - 180
    levels.plot(times, own["level_dbfs"] + offset_db, ".", color=colour)
    bearings.errorbar(times, row.bearing_deg + turned, 2 * own["sigma_deg"], fmt=".", color=colour)
    for axes, label, least in (levels, f"Level, {unit}", 10), (bearings, "Bearing, degrees", 4):
        low, high = axes.get_ylim()
        more = max(least - (high - low), 0) / 2
        axes.set(
            xlim=_dates([survey.span_ns[0], survey.span_ns[1] + 10**9]),
            ylabel=label,
            ylim=(low - more, high + more),
        )
        _as_times(axes.xaxis, 4)
    return figure
