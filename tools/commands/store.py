"""The `gonio calibrate` commands that manage a station's store."""

from pathlib import Path
from typing import Annotated

import typer

from dsp.errors import InputError
from receiver.text.environment import one_line
from tools.options import ConfigOption, Force, require_new

Identity = Annotated[str, typer.Argument(metavar="ID", help="A calibration's id, or its start.")]


def list_calibrations(config: ConfigOption) -> None:
    """List the store's calibrations, oldest first. A star marks those in use."""
    from receiver.config import load_config
    from tools.outcome import ranges

    store = load_config(config).store
    active = store.active()
    for identity in store.ids():
        try:
            found = store.get(identity)
            error = (
                f"{found.held_out_deg['after']:.3f} deg" if "after" in found.held_out_deg else "-"
            )
            text = f"{found.method:22} {error:>10}  {ranges(found)}"
        except InputError as damage:
            text = str(damage)
        print(one_line(f"{'*' if identity in active else ' '} {identity}  {text}"))


def show(
    name: Annotated[str, typer.Argument(metavar="ID|FILE")],
    config: Annotated[Path | None, typer.Option(help="The station whose store has the id.")] = None,
) -> None:
    """Describe a calibration."""
    from calib_store import load
    from receiver.config import load_config
    from tools.outcome import error_line, ranges

    store = load_config(config).store if config and not Path(name).is_file() else None
    found = store.get(store.find(name)) if store else load(name)
    lines = [
        f"Calibration {found.id}, by {found.method}: {found.description}.",
        f"For {len(found.positions_m)} elements at {(found.positions_m.round(4) + 0).tolist()}.",
        f"Valid for {ranges(found)}.",
        error_line(found),
        *(
            f"Where heading_deg is {given:g}, it takes the heading to be {true:g}."
            for given, true in filter(None, [found.model.heading_deg])
        ),
        *["It has a noise model."] * bool(found.noise),
        *(f"Made from {file}, SHA-256 {digest}." for file, digest in found.inputs.items()),
    ]
    print(*map(one_line, lines), sep="\n")


def use(identity: Identity, config: ConfigOption) -> None:
    """Put a calibration in use for its band. A running station takes it up within a second."""
    from receiver.config import load_config
    from tools import outcome

    settings = load_config(config)
    outcome.use(settings.store.find(identity), settings)
    print(f"In use: {', '.join(settings.store.active())}")


def rollback(config: ConfigOption) -> None:
    """Go back to the calibrations that were in use before the last change."""
    from receiver.config import load_config

    store = load_config(config).store
    store.rollback()
    print(f"In use: {', '.join(store.active()) or 'none'}")


def import_calibration(
    file: Path,
    config: ConfigOption,
    activate: Annotated[bool, typer.Option("--use", help="Also put it in use.")] = False,
) -> None:
    """Copy a calibration file into the store."""
    from receiver.config import load_config
    from tools.outcome import keep

    settings = load_config(config)
    (found,) = settings.load_calibrations(file)
    print(keep(found, settings, None) if activate else f"Kept {settings.store.add(found).id}")


def export(
    identity: Identity,
    config: ConfigOption,
    output: Annotated[Path, typer.Option(help="The file to write.")],
    force: Force = False,
) -> None:
    """Copy one of the store's calibrations to a file."""
    from receiver.config import load_config
    from tools.outcome import keep

    require_new(output, force)
    settings = load_config(config)
    print(keep(settings.store.get(settings.store.find(identity)), settings, output))
