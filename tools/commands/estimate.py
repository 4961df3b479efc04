"""`gonio estimate`."""

import logging
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

import typer

from dsp.errors import InputError
from tools.options import ConfigOption, Format, FormatOption
from tools.progress import progress


def estimate(
    recording: Annotated[Path, typer.Argument(help="A SigMF recording, collection or archive.")],
    config: ConfigOption,
    calibration: Annotated[
        Path | None, typer.Option(help="Use this calibration and not the config's.")
    ] = None,
    form: FormatOption = Format.TABLE,
) -> None:
    """Print the bearings in a recording, by the same code as live."""
    from receiver.block import Block
    from receiver.config import load_config
    from receiver.files.recording import Recording

    settings = load_config(config)
    applied = settings.load_calibrations(calibration)
    samples = Recording(recording, settings.channels)

    from dsp.channelise.integrator import MIN_SAMPLES
    from receiver.offline import Pipeline
    from tools.lines import LinePrinter

    pipeline, printer = Pipeline(settings, applied), None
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
