"""`gonio estimate`."""

import logging
from collections.abc import Iterator
from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from dsp.errors import InputError
from tools.options import All, By, ByOption, Format, FormatOption
from tools.progress import progress
from tools.recordings import Center, Datatype, Files, Rate, Start

if TYPE_CHECKING:
    from receiver.config import Config
    from receiver.model.pose import Journey

_BATCH = 16
_PARKED_S = 3600.0  # A car that stood for this long still has the heading that it came with.


def estimate(
    files: Files,
    config: Annotated[
        Path | None,
        typer.Option(help="The station's config, unless the recording has its geometry."),
    ] = None,
    calibration: Annotated[
        Path | None, typer.Option(help="Use this calibration and not the config's.")
    ] = None,
    form: FormatOption = Format.TABLE,
    by: ByOption = By.BEARING,
    everything: All = False,
    sample_rate: Rate = None,
    center: Center = None,
    datatype: Datatype = None,
    start: Start = None,
    track: Annotated[
        Path | None, typer.Option(help="The vehicle's own track: GPX, KML, NMEA or CSV.")
    ] = None,
    clock_offset: Annotated[
        float, typer.Option(metavar="S", help="Add this to the recording's times, for the track.")
    ] = 0.0,
    time_zone: Annotated[
        str | None, typer.Option(help="For a track whose times have none.")
    ] = None,
    threads: Annotated[
        int | None, typer.Option(min=1, max=64, help="For the filter bank. No result changes.")
    ] = None,
) -> None:
    """Print the bearings in a recording, by the same code as live."""
    from receiver.config import load_config
    from receiver.files.formats import Raw, is_sigmf, open_for_array
    from receiver.files.spatial import config_from_recording
    from receiver.model.block import Block
    from receiver.text.environment import one_line
    from receiver.text.foreign import require_known, start_of

    recording = files[0]
    if not (config or is_sigmf(recording)):
        require_known(start_of(recording), recording)
        raise InputError(f"{recording}: does not describe its array, so it needs --config")
    settings = load_config(config) if config else config_from_recording(*files)
    applied = settings.load_calibrations(calibration) if config or calibration else []
    samples = open_for_array(files, settings.array, Raw(sample_rate, center, datatype, start))

    from dsp.channelise.integrator import MIN_SAMPLES
    from receiver.pipeline.offline import Pipeline
    from receiver.pipeline.summary import Roll
    from receiver.pipeline.withhold import REASONS
    from tools.lines import LAYOUTS, LinePrinter

    pipeline, roll, heard = Pipeline(settings, applied), Roll(), False
    printer = cache(lambda: LinePrinter(form, *LAYOUTS[by]))  # No header before a refusal.
    if track:
        if not samples.dated:
            raise InputError(
                f"{recording}: has no time to match the track with (core:datetime, or --start)"
            )
        start_s = next(samples.blocks()).time_ns / 1e9 + clock_offset
        span_s = start_s, start_s + samples.samples / samples.sample_rate_hz
        journey = _journey(track, time_zone, settings, span_s)
        pipeline.estimator.pose_at = lambda time_ns: journey.at(time_ns / 1e9 + clock_offset)
    pipeline.dsp.threads = threads or pipeline.dsp.threads
    with progress("Estimating", samples.samples) as advance:

        def blocks() -> Iterator[Block]:
            for block in samples.blocks(packed=True):
                yield block
                advance(block.length)

        for bearings, withheld, transmissions in pipeline.results(blocks(), _BATCH):
            heard, also = heard or bool(bearings), withheld if everything else []
            ended = [one for one in transmissions if one.ended]
            lines = bearings + also if by is By.BEARING else transmissions
            if lines and by is not By.EMITTER:
                printer().show(lines)
            for bearing in () if by is By.BEARING else [*also, *ended * (by is By.EMITTER)]:
                roll.add(bearing)
    if last := roll.emitters() if by is By.EMITTER else roll.transmissions():
        printer().show(last)
    dsp, log = pipeline.dsp, logging.getLogger("gonio")
    if not dsp.integrations:
        raise InputError(f"{recording}: too short: a bearing needs {MIN_SAMPLES} samples in a row")
    if dsp.bad_integrations:
        raise InputError(
            f"{recording}: {dsp.first_fault}; "
            f"{dsp.bad_integrations} of {dsp.integrations} integrations gave no bearings"
        )
    printer()
    if not heard:
        log.info("no signal found in %.3g s", samples.samples / samples.sample_rate_hz)
    for state in dsp.decoders.states:
        if state.fault or state.failures or state.skipped:
            fault = state.fault or f"{state.name} failed {state.failures} times"
            log.warning("decoder: %s", one_line(fault))
    if advice := pipeline.estimator.advice:
        log.info("%s", advice)
    for reason, count in pipeline.estimator.withholder.counts.items():
        if not (heard and reason == "dc"):  # Nearly every radio has that.
            log.info("withheld %d as %s: %s", count, reason, REASONS[reason])


def _journey(
    path: Path, zone: str | None, config: "Config", span_s: tuple[float, float]
) -> "Journey":
    from receiver.config.tables import Gpsd
    from receiver.files.times import zone_named
    from receiver.files.track import read_track

    track = read_track(path, zone_named(zone) if zone else None)
    track.during(*span_s, 3.0, path)
    track = track.during(*span_s, _PARKED_S, path)
    spec = config.gpsd or Gpsd()
    return track.journey(config.station.heading_deg, spec.min_speed_m_s if spec.heading else None)
