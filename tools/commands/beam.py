"""`gonio beam`."""

import logging
from collections.abc import Iterator
from contextlib import ExitStack
from functools import cache
from pathlib import Path
from typing import Annotated

import typer

from dsp.errors import InputError
from tools import options
from tools.designs import Azimuth, Elevation, Method, MinGain, Nulls, Sidelobes, Taper, TaperOption
from tools.options import ConfigOption
from tools.progress import progress
from tools.recordings import Center, Datatype, Files, Rate, Start


def beam(
    files: Files,
    config: ConfigOption,
    azimuth: Azimuth,
    output: Annotated[Path, typer.Option(metavar="R.sigmf-meta", help="The beam's recording.")],
    method: Annotated[Method, typer.Option()] = Method.MVDR,
    calibration: Annotated[Path | None, typer.Option(help="Use this and not the config's.")] = None,
    elevation: Elevation = None,
    taper: TaperOption = Taper.UNIFORM,
    sidelobe_db: Sidelobes = -30.0,
    null: Nulls = None,
    loading_db: Annotated[
        float, typer.Option(metavar="DB", help="For mvdr, over the wanted signal's power.")
    ] = -10.0,
    min_gain_db: MinGain = None,
    frequency: Annotated[
        float | None,
        typer.Option(metavar="HZ", parser=options.frequency, help="Cut out this signal."),
    ] = None,
    bandwidth: Annotated[
        float | None, typer.Option(metavar="HZ", parser=options.width, help="Its width.")
    ] = None,
    decimate: Annotated[
        bool, typer.Option("--decimate", help="Move it to zero, at a lower rate.")
    ] = False,
    sample_rate: Rate = None,
    center: Center = None,
    datatype: Datatype = None,
    start: Start = None,
) -> None:
    """Turn a recording into one steered channel."""
    import numpy as np

    from receiver.config import load_config
    from receiver.config.beam import Beam
    from receiver.files.formats import Raw, open_for_array
    from receiver.files.recorder import Recorder, file_names
    from receiver.model.block import Block
    from receiver.pipeline.beam import BeamStage, gain_advice
    from receiver.wire import iq

    settings, log = load_config(config), logging.getLogger("gonio")
    spec = options.checked(
        Beam,
        method=method.value,
        azimuth_deg=azimuth,
        elevation_deg=settings.estimator.elevation_range_deg[0] if elevation is None else elevation,
        taper=taper.value,
        sidelobe_db=sidelobe_db,
        nulls_deg=null or [],
        loading_db=loading_db,
        min_gain_db=min_gain_db,
        frequency_hz=frequency,
        bandwidth_hz=bandwidth,
        decimate=decimate,
    )
    spec.check(settings.array.positions)
    samples = open_for_array(files, settings.array, Raw(sample_rate, center, datatype, start))
    for name in file_names(output):
        options.require_apart(
            name,
            *files,
            *(one for file in files for one in file_names(file)),
            *getattr(samples, "paths", []),
        )
    warn = cache(lambda text: log.warning("warning: %s", text))
    stage = BeamStage(settings, spec, settings.load_calibrations(calibration), warn)
    with ExitStack() as stack:
        description = f"A {method.value} beam at azimuth {azimuth:g}"
        recorder = stack.enter_context(Recorder(output, description, dated=samples.dated))
        advance = stack.enter_context(progress("Steering", samples.samples))

        def steered() -> Iterator[Block]:
            for block in samples.blocks():
                if not stage.hears(block):
                    warn(f"the signal is outside the band at {block.center_hz / 1e6:g} MHz")
                yield from stage.process(block)
                advance(block.length)
            yield from stage.flush()

        stack.enter_context(np.errstate(all="ignore"))
        for block in steered():
            try:
                iq.require_finite(block)  # Cheaper here than on every channel.
            except iq.BadBlockError as error:
                place = f"{recorder.samples / block.sample_rate_hz:.2f} s"
                raise InputError(f"{files[0]}: near {place}, {error}") from None
            recorder.write(block)
    if not recorder.samples:
        raise InputError(
            f"{files[0]}: has no samples{' with that signal in the band' * bool(frequency)}"
        )
    low_db, high_db = stage.gain_db
    log.info("wrote %s; white-noise gain %.1f to %.1f dB", recorder.meta_path, low_db, high_db)
    if advice := gain_advice(spec, low_db):
        warn(advice)
