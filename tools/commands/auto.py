"""`gonio calibrate auto`."""

import logging
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from tools.listening import for_seconds
from tools.options import ConfigOption, Output, positive, require_apart
from tools.recordings import Center, Datatype, Rate


def auto(
    config: ConfigOption,
    recording: Annotated[
        list[Path] | None, typer.Argument(help="Without one, listen to the station or its radio.")
    ] = None,
    output: Output = None,
    seconds: Annotated[
        float, typer.Option(help="How long to listen, without a recording.", callback=positive)
    ] = 60.0,
    sample_rate: Rate = None,
    center: Center = None,
    datatype: Datatype = None,
) -> None:
    """Calibrate the channels from the signals that are on the air."""
    require_apart(output, config, *recording or ())
    from receiver.acquire.sources.feed import open_feed
    from receiver.calibrate.auto import NoGainError, calibrate_auto
    from receiver.calibrate.outcome import hashes
    from receiver.config import load_config
    from receiver.files.formats import Raw, open_for_array
    from receiver.link.links import Links
    from tools.outcome import finish

    settings = load_config(config)
    try:
        if recording:
            samples = open_for_array(recording, settings.array, Raw(sample_rate, center, datatype))
            outcome = calibrate_auto(samples.blocks(), settings, recording[0])
        else:
            with open_feed(Links(settings, config)) as feed:
                outcome = calibrate_auto(for_seconds(feed, seconds), settings, feed.name)
    except NoGainError as error:
        logging.getLogger("gonio").warning("%s", error)
        raise typer.Exit(1) from None
    inputs = hashes(*(path for path in recording or () if path.is_file()))
    finish(
        replace(outcome, calibration=replace(outcome.calibration, inputs=inputs)), settings, output
    )
