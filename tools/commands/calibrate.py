"""`gonio calibrate`."""

import logging
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from dsp.errors import InputError
from tools.options import ConfigOption
from tools.progress import progress

if TYPE_CHECKING:
    from receiver.calibrate import Outcome

app = typer.Typer(help="Make a calibration.", rich_markup_mode=None)

_SUSPECT_DEG = 10.0


class Method(StrEnum):
    """The most that a sweep's fit may use."""

    TRANSFORMATION = "transformation"
    GAINS = "gains"


@app.command()
def sweep(
    table: Annotated[Path, typer.Argument(metavar="SWEEP.csv", help="Measured responses.")],
    config: ConfigOption,
    output: Annotated[
        Path | None, typer.Option(help="Write this file, and not to the station's store.")
    ] = None,
    method: Annotated[
        Method, typer.Option(help="Full matrices, or only a gain and phase for each channel.")
    ] = Method.TRANSFORMATION,
    sectors: Annotated[str, typer.Option(metavar="auto|N", help="Sectors in azimuth.")] = "auto",
) -> None:
    """Calibrate from responses measured in known directions."""
    count = int(sectors) if sectors.isdecimal() and len(sectors) < 9 else None
    if not count and sectors != "auto":
        raise InputError(f"--sectors: {sectors!r} is neither auto nor a number from 1 up")
    if count and count > 1 and method is Method.GAINS:
        raise InputError("--sectors: channel gains are the same in every direction")
    if output and output.resolve() in (table.resolve(), config.resolve()):
        raise InputError(f"--output: {output} is one of the inputs")

    from calib_store import save
    from receiver.calibrate import calibrate_sweep
    from receiver.config import load_config

    settings = load_config(config)
    with progress("Cross-validating", None) as advance:
        outcome = calibrate_sweep(table, settings, method.value, count, lambda: advance(1))
    if output:
        saved = save(outcome.calibration, output)
    else:
        saved, output = settings.store.add(outcome.calibration)
        if settings.calibration.file:
            logging.getLogger("gonio").warning(
                "%s names a calibration file, which the station uses in place of the store", config
            )
    print(report(outcome))
    print(f"Saved calibration {saved.id} as {output}")


def report(outcome: "Outcome") -> str:
    """Return what was tried, what was chosen, and where it holds."""
    calibration = outcome.calibration
    model, chosen = calibration.model, calibration.description
    before, after = calibration.held_out_deg["before"], calibration.held_out_deg["after"]
    lines = [
        f"{outcome.rows} rows: {outcome.azimuths} azimuths at {outcome.frequencies} "
        f"frequenc{'ies' if outcome.frequencies > 1 else 'y'}",
        "RMS azimuth error on held-out azimuths, in degrees:",
        *(
            f"{error:9.3f}  {name}{'  <- chosen' * (name == chosen)}"
            for name, error in outcome.held_out_deg.items()
        ),
        f"Held-out error: {before:.3f} degrees before, {after:.3f} after.",
    ]
    if chosen == "no correction":
        lines.append(
            "Calibration does not help: no model is reliably better on held-out azimuths.\n"
            "Falling back to no correction. The file only adds the measured error to sigma_deg."
        )
    elif after >= before:
        lines.append("Calibration does not help with this many sectors; try --sectors auto.")
    elif chosen != list(outcome.held_out_deg)[-1]:
        lines.append("Larger models do not help reliably; falling back to the simpler one.")
    if after > _SUSPECT_DEG:
        lines.append(
            "The error is large. Check the order of the channels and the sense of azimuth."
        )
    regions = sorted({tuple(row.round(2)) for row in model.coverage[model.measured]})
    arcs = [f"{start % 360:g} to {(start + width) % 360:g}" for start, width, *_ in regions]
    low, high = regions[0][2:]
    lines.append(
        f"Valid for {', '.join(f'{a / 1e6:g} to {b / 1e6:g}' for a, b in model.valid_hz)} MHz, "
        f"{'all azimuths' if model.measured.all() else 'azimuth ' + ', '.join(arcs)}, "
        f"elevation {low:g}{f' to {high:g}' * bool(high > low)}."
    )
    return "\n".join(lines)
