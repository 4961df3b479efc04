"""`gonio listen`."""

import logging
import sys
from collections.abc import Iterable, Iterator
from contextlib import ExitStack
from enum import StrEnum
from itertools import chain
from math import inf
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from dsp.errors import InputError
from receiver.link.lifecycle import stop_on_signals
from tools import options
from tools.options import ConfigOption, Seconds
from tools.recordings import Center, Datatype, Rate, Start

if TYPE_CHECKING:
    from dsp.types import Reals
    from receiver.model.block import Block
    from receiver.model.messages import Bearing
    from receiver.pipeline.audio import AudioStage
    from receiver.pipeline.offline import Pipeline

_RECORDED_LOOK_S, _LIVE_LOOK_S = 10.0, 1.0  # How long the signal is looked for, to choose a mode.


class Mode(StrEnum):
    """How the signal is modulated."""

    NFM = "nfm"
    WFM = "wfm"
    AM = "am"
    USB = "usb"
    LSB = "lsb"
    CW = "cw"


def listen(
    config: ConfigOption,
    hertz: Annotated[
        float,
        typer.Option("--frequency", metavar="HZ", parser=options.frequency, help="The carrier's."),
    ],
    files: Annotated[
        list[Path] | None,
        typer.Argument(metavar="[RECORDING]", help="Without one, listen to the running station."),
    ] = None,
    output: Annotated[Path, typer.Option(metavar="A.wav", help="Or - for a pipe.")] = Path("-"),
    mode: Annotated[
        Mode | None, typer.Option(help="Without it, what the signal is found to be.")
    ] = None,
    azimuth: Annotated[
        float | None,
        typer.Option(metavar="DEG", min=-360, max=720, help="Which of several emitters to take."),
    ] = None,
    squelch: Annotated[bool, typer.Option(help="Be silent while nothing is detected.")] = True,
    deemphasis: Annotated[
        int | None, typer.Option(metavar="US", help="Of wfm: 50 or 75. Without it, the station's.")
    ] = None,
    calibration: Annotated[Path | None, typer.Option(help="Use this and not the config's.")] = None,
    seconds: Seconds = None,
    sample_rate: Rate = None,
    center: Center = None,
    datatype: Datatype = None,
    start: Start = None,
) -> None:
    """Write one emitter's sound, from a beam that follows it."""
    if azimuth is not None and not abs(azimuth) < inf:
        raise InputError("--azimuth: must be a number")
    if deemphasis not in (None, 50, 75):
        raise InputError("--deemphasis: give 50 or 75")
    if str(output) == "-" and sys.stdout.isatty():
        raise InputError("give --output A.wav, or pipe the sound to a player such as aplay")
    with stop_on_signals() as stop, ExitStack() as stack:
        from receiver.calibrate.listen import require_in_band
        from receiver.config import load_config
        from receiver.files.formats import Raw, open_for_array
        from receiver.files.sound import SoundFile
        from receiver.link.control import Remote, Request
        from receiver.link.links import Links
        from receiver.outputs.listening import heard_mode, live_bearings, live_sound
        from receiver.pipeline.audio import AudioStage, Wanted
        from receiver.pipeline.offline import Pipeline

        settings, log = load_config(config), logging.getLogger("gonio")
        applied = settings.load_calibrations(calibration)

        def stage_for(bearings: Iterable["Bearing"]) -> AudioStage:
            chosen = mode.value if mode else heard_mode(bearings, hertz)
            return AudioStage(
                settings, applied, Wanted(hertz, chosen, azimuth, squelch, deemphasis)
            )

        if files:
            samples = open_for_array(
                files, settings.array, Raw(sample_rate, center, datatype, start)
            )
            options.require_apart(
                output, config, calibration, *files, *getattr(samples, "paths", [])
            )
            first = next(blocks := samples.blocks())
            if len(set(getattr(samples, "centers_hz", []))) < 2:
                require_in_band(first, hertz, files[0])
            stage = stage_for(_early(samples.blocks(), Pipeline(settings.undecoded, applied)))
            sounds = _recorded(
                chain([first], blocks), Pipeline(settings.undecoded, applied), stage, files[0]
            )
        else:
            options.require_apart(output, config, calibration)
            with Remote(links := Links(settings, config)) as remote:
                if not (reply := remote.ask(Request())):
                    raise InputError(
                        f"{config}: its station is not running; start it, or name a recording"
                    )
            if 2 * abs(hertz - (reply.status.center_hz or hertz)) > (
                reply.status.sample_rate_hz or 0
            ):
                log.warning(
                    "the station is tuned elsewhere, so there is silence until it is retuned"
                )
            stage = stage_for(live_bearings(links, _LIVE_LOOK_S))
            sounds = live_sound(links, stage)
        file = stack.enter_context(SoundFile(output, stage.rate_hz))
        for sound in sounds:
            file.write(sound)
            if stop or file.seconds >= (seconds or inf):
                break
    log.info("wrote %.1f s of %s", file.seconds, stage.mode)
    if squelch and not stage.heard:
        log.warning("no such signal was detected, so it is silent; --no-squelch lets it through")


def _early(blocks: Iterable["Block"], pipeline: "Pipeline") -> Iterator["Bearing"]:
    """Yield the bearings of a recording's beginning."""
    seconds = 0.0
    for block in blocks:
        if (seconds := seconds + block.length / block.sample_rate_hz) > _RECORDED_LOOK_S:
            break
        for results in pipeline.feed(block):
            yield from results.bearings


def _recorded(
    blocks: Iterable["Block"], pipeline: "Pipeline", stage: "AudioStage", name: Path
) -> Iterator["Reals"]:
    from receiver.wire import iq

    for block in blocks:
        try:
            iq.require_finite(block)
        except iq.BadBlockError as error:
            raise InputError(f"{name}: near sample {block.first_sample}, {error}") from None
        for results in pipeline.feed(block):
            stage.follow(results.bearings + results.withheld)
        yield from stage.process(block)
    for results in pipeline.results([]):
        stage.follow(results.bearings + results.withheld)
    yield from stage.flush()
