"""`gonio estimate`."""

import logging
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

import typer

from dsp.errors import InputError
from tools.options import Format, FormatOption
from tools.progress import progress
from tools.recordings import Center, Datatype, Files, Rate, Start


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
    sample_rate: Rate = None,
    center: Center = None,
    datatype: Datatype = None,
    start: Start = None,
    threads: Annotated[
        int | None, typer.Option(min=1, max=64, help="For the filter bank. No result changes.")
    ] = None,
) -> None:
    """Print the bearings in a recording, by the same code as live."""
    from receiver.config import load_config
    from receiver.files.formats import Raw, is_sigmf, open_for_array
    from receiver.files.spatial import config_from_recording
    from receiver.model.block import Block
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
    from tools.lines import LinePrinter

    pipeline, printer = Pipeline(settings, applied), None
    pipeline.dsp.threads = threads or pipeline.dsp.threads
    with progress("Estimating", samples.samples) as advance:

        def blocks() -> Iterator[Block]:
            for block in samples.blocks():
                yield block
                advance(block.length)

        for bearings in pipeline.run(blocks()):
            printer = printer or LinePrinter(form)
            printer.show(bearings)
    dsp, log = pipeline.dsp, logging.getLogger("gonio")
    if not dsp.integrations:
        raise InputError(f"{recording}: too short: a bearing needs {MIN_SAMPLES} samples in a row")
    if dsp.bad_integrations:
        raise InputError(
            f"{recording}: {dsp.first_fault}; "
            f"{dsp.bad_integrations} of {dsp.integrations} integrations gave no bearings"
        )
    if printer is None:
        LinePrinter(form)
        log.info("no signal found in %.3g s", samples.samples / samples.sample_rate_hz)
