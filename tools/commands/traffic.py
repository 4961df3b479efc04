"""`gonio calibrate traffic`."""

import logging
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer
from msgspec import structs

from dsp.errors import InputError
from tools.options import ConfigOption, Output, require_apart
from tools.progress import progress
from tools.recordings import Center, Datatype, Rate, Start

if TYPE_CHECKING:
    from receiver.config import Config
    from receiver.files.formats import Raw
    from receiver.files.pairs import TrafficFiles
    from receiver.model.traffic import Pair

log = logging.getLogger("gonio")


def traffic(
    config: ConfigOption,
    recording: Annotated[
        list[Path] | None,
        typer.Argument(metavar="[RECORDING]", help="Without one, use what the station has heard."),
    ] = None,
    output: Output = None,
    nmea: Annotated[
        Path | None, typer.Option(help="Take the places from an AIS receiver's log, with times.")
    ] = None,
    known: Annotated[
        Path | None, typer.Option(help="A table of transmitters' frequencies and places.")
    ] = None,
    set_heading: Annotated[
        bool, typer.Option("--set-heading", help="Also correct heading_deg in the config.")
    ] = False,
    offer: Annotated[
        bool,
        typer.Option("--offer", help="As the station does: only offer it, if it is proved better."),
    ] = False,
    forget: Annotated[
        bool, typer.Option("--forget", help="Instead, drop what the station has heard so far.")
    ] = False,
    sample_rate: Rate = None,
    center: Center = None,
    datatype: Datatype = None,
    start: Start = None,
) -> None:
    """Calibrate from ships, aircraft and others that announce where they are."""
    if (nmea or known) and not recording:
        raise InputError("--nmea and --known go with a recording; a station takes [traffic]")
    if (offer or forget) and (recording or output or set_heading or offer == forget):
        raise InputError("--offer and --forget each go with nothing but --config")
    require_apart(output, config, nmea, known, *recording or [])
    from calib_store.atomic import write_atomically
    from receiver.calibrate.outcome import hashes
    from receiver.calibrate.traffic import calibrate_traffic
    from receiver.config import load_config
    from receiver.files.formats import Raw
    from receiver.files.pairs import TrafficFiles
    from receiver.pipeline.ledger import main_band
    from tools.outcome import finish

    files = TrafficFiles(settings := load_config(config), config)
    if not settings.station.place or settings.moves:
        raise InputError(
            f"{config}: this needs a fixed station, with latitude_deg and longitude_deg"
        )
    if forget:
        write_atomically(files.forget_path, b"")
        print("The station starts its pairs anew. The calibration in use stays.")
        return
    if recording:
        pairs = _heard(recording, Raw(sample_rate, center, datatype, start), settings, nmea, known)
    elif not (pairs := files.pairs()):
        raise InputError(
            f"{config}: its station has heard no places yet; switch on the decoder ais or adsb, "
            "or name a recording"
        )
    if offer:
        _offer(main_band(pairs), settings, files)
        return
    try:
        with progress("Cross-validating", None) as advance:
            outcome = calibrate_traffic(main_band(pairs), settings, lambda: advance(1))
    except InputError as error:
        raise InputError(f"{(recording or [files.pairs_path])[0]}: {error}") from None

    inputs = hashes(*(recording or [])[:1], nmea, known)
    finish(
        replace(outcome, calibration=replace(outcome.calibration, inputs=inputs)), settings, output
    )
    if set_heading and (headings := outcome.calibration.model.heading_deg):
        from receiver.config.editing import Editor

        editor = Editor(config)
        editor.save(editor.propose({"station.heading_deg": headings[1]})[0])
        print(f"Set heading_deg to {headings[1]:g} in {config}.")


def _heard(
    paths: list[Path], raw: "Raw", settings: "Config", nmea: Path | None, known: Path | None
) -> list["Pair"]:
    """Return the pairs in a recording."""
    from receiver.calibrate.overheard import overheard
    from receiver.decode.feed import read_nmea
    from receiver.files.formats import open_recording

    if known:
        settings = structs.replace(settings, traffic=structs.replace(settings.traffic, known=known))
    told, samples = read_nmea(nmea) if nmea else [], open_recording(paths, settings.channels, raw)
    if told and not samples.dated:
        raise InputError(
            f"{paths[0]}: has no time to match {nmea} with (core:datetime, or --start)"
        )
    with progress("Listening", samples.samples) as advance:
        return overheard(samples, paths[0], settings, told, advance)


def _offer(pairs: list["Pair"], settings: "Config", files: "TrafficFiles") -> None:
    """Make the offer. After a rollback, none is applied until the owner has taken one."""
    from receiver.calibrate.offer import offer_from

    last, replaces, offer = files.offer(), settings.store.active(), offer_from(pairs, settings)
    offer.replaces, offer.heading_deg = replaces, settings.station.heading_deg
    offer.applied = last.applied if last else None
    files.propose(offer)
    print(offer.verdict)
    undone = offer.applied and all(offer.applied not in ids for ids in settings.store.history())
    if offer.calibration and settings.traffic.apply and not undone and offer.holds(settings):
        log.info("traffic: %s It is now in use, as %s", offer.verdict, files.accept(settings))
    elif offer.calibration and not (last and last.calibration and last.replaces == offer.replaces):
        log.info("traffic: %s The Calibration page offers it", offer.verdict)
