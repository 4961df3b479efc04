"""A survey as one HTML file, which says enough of its method to be filed with a complaint."""

from collections.abc import Iterator
from html import escape
from importlib import metadata

from dsp.errors import InputError
from receiver.config import Config
from receiver.config.radios import preset_of
from receiver.history.panorama import Panorama, panorama
from receiver.history.survey import Row, Survey
from tools.lines import survey_notes, when
from tools.outcome import error_line, ranges
from tools.report import survey_plots
from tools.report.page import STYLE, image

_MOST_PLOTS, _MOST_ROWS, _MOST_TIMES = 60, 2000, 40
_BREAK_NS = 120 * 10**9
_METHOD = """
The station receives on {channels} antennas at once. A signal is detected by its coherence between
them, or as a burst above the noise, and its bearing is found by {method}. Bearings are clockwise
from true north, and each ± holds the truth 95 times in 100. A transmitter that is out of sight is
heard from whatever reflects it. Occupancy is the share of the observed time in which an emitter
was heard, after Report ITU-R SM.2256. Its bounds hold 95 times in 100, if the looks are
independent. Looks that were made because something was on the air do not count toward it. An
emitter's level is its whole power at one antenna, and the spectra show the highest bin in each
point. {levels} Times are UTC, by the station's own clock.
"""


def _facts(pairs: list[tuple[str, str]]) -> str:
    rows = "".join(f"<tr><th>{escape(key)}<td>{escape(text)}" for key, text in pairs if text)
    return f"<table>{rows}</table>"


def _calibrations(config: Config) -> str:
    try:
        found = config.load_calibrations()
    except InputError as error:
        return f"It cannot be read: {error}"
    texts = [f"{c.id} ({c.method}), for {ranges(c)}. {error_line(c)}" for c in found]
    return (
        " ".join(texts)
        or "None. Bearings assume an ideal antenna, and their errors allow for that."
    )


def _station(survey: Survey, config: Config) -> list[tuple[str, str]]:
    station, (lowest_hz, highest_hz) = config.station, config.array.suited_hz
    placed = station.latitude_deg is not None and station.longitude_deg is not None
    place = (
        f"{station.latitude_deg}° north, {station.longitude_deg}° east" if placed else "Not given"
    )
    gain_db = getattr(config.source, "gain_db", None)
    return [
        ("Name", survey.station),
        ("Place", "On a vehicle" if config.moves else place),
        ("Heading of the array", f"{station.heading_deg:g}°"),
        (
            "Radio",
            (preset_of(config.source) or "Other")
            + f", at {gain_db} dB of gain" * (gain_db is not None),
        ),
        (
            "Array",
            f"{config.channels} antennas, too small for good bearings "
            f"below {lowest_hz / 1e6:.0f} MHz, "
            f"and too large above {highest_hz / 1e6:.0f} MHz",
        ),
        ("Calibration now in use", _calibrations(config)),
        ("Software", f"Gonio {metadata.version('gonio')}"),
    ]


def _observed(survey: Survey, found: Panorama | None) -> list[tuple[str, str]]:
    runs: list[list[int]] = []
    for one in survey.period.slices:
        if runs and one.start_ns - runs[-1][1] < _BREAK_NS:
            runs[-1][1] = one.end_ns
        else:
            runs.append([one.start_ns, one.end_ns])
    times = [f"{when(start)} to {when(end)}" for start, end in runs[:_MOST_TIMES]]
    times += [f"and {len(runs) - _MOST_TIMES} more"] * (len(runs) > _MOST_TIMES)
    facts = [
        ("Period", " to ".join(map(when, survey.span_ns))),
        ("Compared with", " to ".join(map(when, survey.baseline_ns))),
        ("Times observed", "; ".join(times) or "Not stored"),
    ]
    if found:
        watch, bands = (
            found.watch,
            (f"{a / 1e6:.3f} to {b / 1e6:.3f}" for a, b in found.axis.ranges_hz),
        )
        missed = ", ".join(f"{watch.missed(s):.0%} for {s:g} s" for s in (0.1, 1, 10))
        facts += [
            ("Frequencies, MHz", "; ".join(bands)),
            (
                "The usual frequency was observed",
                f"{watch.observed_s:.1f} s of {watch.elapsed_s:.0f} s",
            ),
            (
                "Revisit time",
                f"{watch.revisit_s:.1f} s" if watch.revisit_s else "None: it was never left",
            ),
            ("Chance to miss one transmission", missed),
        ]
    return facts


def _cells(row: Row, in_dbm: bool) -> Iterator[str]:
    level = row.level_dbm if in_dbm else row.level_dbfs
    yield from (str(row.emitter), f"{row.frequency_hz / 1e6:.4f}", f"{row.bandwidth_hz / 1e3:.1f}")
    yield f"{row.bearing_deg:.1f} ± {2 * row.sigma_deg:.1f}"
    yield "unknown" if level is None else f"{level:.0f}"
    if row.occupancy is None:
        yield "unknown"
    else:
        shares = (
            100 * (one or 0) for one in (row.occupancy, row.occupancy_low, row.occupancy_high)
        )
        yield "{:.3g} ({:.0f} to {:.0f})".format(*shares)
    yield f"{row.observed_s:.1f}"


def render(survey: Survey, config: Config) -> bytes:
    """Return the page."""
    offset_db, rows = config.station.dbm_offset_db, survey.rows
    in_dbm, found = offset_db is not None, panorama(survey.period, survey.band_hz, 700)
    scale = offset_db or 0.0, "dBm" if in_dbm else "dBFS"
    levels = "Levels are against the radio's full scale, and are not calibrated."
    if in_dbm:
        levels = f"Levels in dBm are those in dBFS, and the owner's offset of {offset_db:+g} dB."
    method = _METHOD.format(
        channels=config.channels, method=config.estimator.method.upper(), levels=levels
    )
    title = escape(f"Spectrum survey at {survey.station}")
    counts = [sum(bool(getattr(row, key)) for row in rows) for key in ("new", "gone", "changed")]
    parts = [
        '<!doctype html><html lang="en"><meta charset="utf-8">',
        '<meta name="viewport" content="width=device-width, initial-scale=1">',
        f"<title>{title}</title><style>{STYLE} section {{ break-inside: avoid; }}</style>",
        f"<h1>{title}</h1>",
        "<p>Emitters: {}. New: {}. Gone: {}. Changed: {}.</p>".format(len(rows), *counts),
        f"<h2>Station</h2>{_facts(_station(survey, config))}",
        f"<h2>Observation</h2>{_facts(_observed(survey, found))}",
        f"<h2>Method</h2><p>{escape(method)}</p>",
    ]
    if found:
        figure = survey_plots.overview(survey, found, *scale)
        parts.append(
            "<h2>Panorama</h2><p>Each emitter's mark has the colour of its bearing: red is north, "
            f"green 120 degrees and blue 240.</p>{image(figure, 'Panorama and waterfall')}"
        )
    ranked = survey.ranked
    headings = "Emitter", "MHz", "Width, kHz", "Bearing, °", scale[1], "Occupancy, %", "Observed, s"
    parts.append(
        "<h2>Emitters</h2><table><tr>"
        + "".join(f'<th class="number">{one}' for one in headings)
        + "<th>Notes"
    )
    for row in sorted(ranked[:_MOST_ROWS], key=lambda row: row.frequency_hz):
        cells = "".join(f'<td class="number">{cell}' for cell in _cells(row, in_dbm))
        parts.append(f"<tr>{cells}<td>{escape(survey_notes(row))}")
    parts.append("</table><h2>Findings</h2>")
    if len(rows) > _MOST_PLOTS:
        parts.append(
            f"<p>Of {len(rows)} emitters, the table has up to {_MOST_ROWS}, and the plots "
            f"{_MOST_PLOTS}: first the news, and then the busiest. "
            "Survey a narrower band for the rest.</p>"
        )
    for row in ranked[:_MOST_PLOTS]:
        heading = (
            f"Emitter {row.emitter}: {row.frequency_hz / 1e6:.4f} MHz at {row.bearing_deg:.1f}°"
        )
        text = ". ".join(
            filter(
                None, [f"Heard from {when(row.first_ns)} to {when(row.last_ns)}", survey_notes(row)]
            )
        )
        plot = image(survey_plots.finding(survey, row, *scale), heading)
        parts.append(f"<section><h3>{heading}</h3><p>{escape(text)}.</p>{plot}</section>")
    return "\n".join([*parts, "</html>\n"]).encode(errors="replace")
