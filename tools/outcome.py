"""Printing a calibration, and keeping a new one."""

import logging
from pathlib import Path

from calib_store import Calibration, save
from receiver.calibrate.outcome import Outcome
from receiver.config import Config


def ranges(calibration: Calibration) -> str:
    """Return where a calibration holds."""
    model = calibration.model
    regions = sorted({tuple(row.round(2)) for row in model.coverage[model.measured]})
    arcs = [f"{start:g} to {(start + width) % 360:g}" for start, width in model.arcs]
    low, high = regions[0][2:] if regions else (0, 0)
    parts = [
        ", ".join(f"{a / 1e6:g} to {b / 1e6:g}" for a, b in model.valid_hz) + " MHz",
        "all azimuths" if model.measured.all() else "azimuth " + ", ".join(arcs),
        f"elevation {low:g}{f' to {high:g}' * bool(high > low)}" * bool(high - low < 180),
    ]
    return ", ".join(filter(None, parts))


def error_line(calibration: Calibration) -> str:
    """Return what is known of a calibration's error."""
    errors = calibration.held_out_deg
    if not {"before", "after"} <= errors.keys():
        return "Its error on the real array is not measured, so sigma_deg goes by the misfit."
    return f"Held-out error: {errors['before']:.3f} degrees before, {errors['after']:.3f} after."


def report(outcome: Outcome) -> str:
    """Return what was tried, what was chosen, and where it holds."""
    calibration, lines = outcome.calibration, [outcome.summary]
    if outcome.held_out_deg:
        lines.append("RMS azimuth error on held-out azimuths, in degrees:")
        for name, error in outcome.held_out_deg.items():
            lines.append(f"{error:9.3f}  {name}{'  <- chosen' * (name == calibration.description)}")
    else:
        lines.append(f"Model: {calibration.description}.")
    return "\n".join(
        [*lines, error_line(calibration), *outcome.notes, f"Valid for {ranges(calibration)}."]
    )


def keep(calibration: Calibration, config: Config, output: Path | None) -> str:
    """Write a calibration to a file, or put it in use in the store. Return a line that says so."""
    if output:
        return f"Saved calibration {save(calibration, output).id} as {output}"
    identity = config.store.add(calibration).id
    use(identity, config)
    return f"Saved calibration {identity} as {config.store.path(identity)}, and put it in use"


def use(identity: str, config: Config) -> None:
    """Put one of the store's calibrations in use, and warn if the station will not see it."""
    config.use_calibration(identity)
    if config.calibration.file:
        logging.getLogger("gonio").warning(
            "the config names a calibration file, which the station uses in place of the store"
        )


def finish(outcome: Outcome, config: Config, output: Path | None) -> None:
    """Keep an outcome, and print it."""
    kept = keep(outcome.calibration, config, output)
    print(report(outcome), kept, sep="\n", flush=True)
    for warning in outcome.warnings:
        logging.getLogger("gonio").warning("warning: %s", warning)
