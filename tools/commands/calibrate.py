"""The `gonio calibrate` commands that make a calibration."""

import cmath
from pathlib import Path
from typing import Annotated

import typer

from dsp.errors import InputError
from tools.options import ConfigOption, Output, positive, require_apart
from tools.progress import progress

app = typer.Typer(help="Make, compare and manage calibrations.", rich_markup_mode=None)

Element = Annotated[
    Path | None,
    typer.Option("--element-pattern", help="An isolated element's pattern: a one-channel sweep."),
]


def impedance(text: str, option: str) -> complex:
    """Read an impedance such as 50 or 73+42j."""
    try:
        value = complex(text.replace(" ", ""))
    except ValueError:
        value = 0
    if not (cmath.isfinite(value) and value.real > 0):
        raise InputError(f"{option}: {text!r} is not an impedance such as 50 or 73+42j")
    return value


@app.command()
def sweep(
    table: Annotated[Path, typer.Argument(metavar="SWEEP.csv", help="Measured responses.")],
    config: ConfigOption,
    output: Output = None,
    method: Annotated[
        str,
        typer.Option(
            help="transformation or gains; with one phase reference, also aksoy, hui, kuehnke, "
            "fourier, beamspace or salonen."
        ),
    ] = "transformation",
    sectors: Annotated[str, typer.Option(metavar="auto|N", help="Sectors in azimuth.")] = "auto",
    symmetric: Annotated[
        bool, typer.Option("--symmetric", help="Let each row stand for its images as well.")
    ] = False,
    target_error: Annotated[
        float | None,
        typer.Option(
            metavar="DEG", help="Narrow the sectors until no error is larger.", callback=positive
        ),
    ] = None,
    element: Element = None,
    virtual_spacing: Annotated[
        float, typer.Option(metavar="RATIO", min=0.1, max=2, callback=positive, help="For salonen.")
    ] = 1.0,
) -> None:
    """Calibrate from responses measured in known directions."""
    count = int(sectors) if sectors.isdecimal() and len(sectors) < 9 else None
    if not count and sectors != "auto":
        raise InputError(f"--sectors: {sectors!r} is neither auto nor a number from 1 up")
    require_apart(output, table, config, element)
    from receiver.calibrate.sweep import Options, calibrate_sweep
    from receiver.config import load_config
    from tools.outcome import finish

    settings = load_config(config)
    options = Options(method, count, symmetric, target_error, element, virtual_spacing)
    with progress("Cross-validating", None) as advance:
        outcome = calibrate_sweep(table, settings, options, lambda: advance(1))
    finish(outcome, settings, output)


@app.command()
def ports(
    touchstone: Annotated[Path, typer.Argument(metavar="X.sNp", help="The array's S-parameters.")],
    config: ConfigOption,
    output: Output = None,
    method: Annotated[str, typer.Option(help="open-circuit, yamada or sato.")] = "open-circuit",
    load_ohm: Annotated[str, typer.Option(help="The receivers' input impedance.")] = "50",
    isolated_ohm: Annotated[
        str | None,
        typer.Option(help="One element's impedance alone, for yamada and sato on rings."),
    ] = None,
    symmetric: Annotated[
        bool, typer.Option("--symmetric", help="Two like antennas, measured from port 1 alone.")
    ] = False,
) -> None:
    """Calibrate from a network analyser's measurement of the array."""
    require_apart(output, touchstone, config)
    from receiver.calibrate.unmeasured import calibrate_ports
    from receiver.config import load_config
    from tools.outcome import finish

    settings, load = load_config(config), impedance(load_ohm, "--load-ohm")
    alone = None if isolated_ohm is None else impedance(isolated_ohm, "--isolated-ohm")
    outcome = calibrate_ports(touchstone, settings, method, load, alone, symmetric=symmetric)
    finish(outcome, settings, output)


@app.command()
def model(
    antenna: Annotated[Path, typer.Argument(metavar="MODEL.toml", help="The antenna's wires.")],
    config: ConfigOption,
    output: Output = None,
    table: Annotated[
        Path | None, typer.Option("--sweep", help="Also write the model's responses as a sweep.")
    ] = None,
) -> None:
    """Calibrate from a description of the antenna, solved by NEC."""
    require_apart(output, antenna, config, table)
    require_apart(table, antenna, config)
    from receiver.calibrate.unmeasured import calibrate_model
    from receiver.config import load_config
    from receiver.files.sweep import write_sweep
    from tools.outcome import finish

    settings = load_config(config)
    with progress("Solving", None) as advance:
        outcome, responses = calibrate_model(antenna, settings, lambda: advance(1))
    if table:
        write_sweep(table, responses)
    finish(outcome, settings, output)


@app.command()
def plan(
    config: ConfigOption,
    step: Annotated[
        float | None,
        typer.Option(
            metavar="DEG", min=0.1, callback=positive, help="For sectors: the sweep's step."
        ),
    ] = None,
) -> None:
    """List the azimuths to measure for `sweep --symmetric`."""
    import logging

    from dsp.coupling.symmetry import plan_azimuths, symmetries
    from receiver.config import load_config

    search = load_config(config).search
    azimuths, images = plan_azimuths(search, step), len(symmetries(search.positions_m))
    logging.getLogger("gonio").info(
        "%s; measure %d at each frequency",
        f"each direction stands for {images}" if images > 1 else "the array has no symmetry",
        len(azimuths),
    )
    print("azimuth_deg", *(f"{azimuth:.1f}" for azimuth in azimuths), sep="\n")


@app.command()
def compare(
    files: Annotated[
        list[Path], typer.Argument(help="A sweep; and if you have them, X.sNp and MODEL.toml.")
    ],
    config: ConfigOption,
    output: Annotated[Path, typer.Option(help="The HTML report.")] = Path("calibration.html"),
    element: Element = None,
) -> None:
    """Fit every method that the files allow, rank them, and write a report."""
    require_apart(output, config, element, *files)
    from calib_store.atomic import write_atomically
    from receiver.calibrate import compare as methods
    from receiver.config import load_config
    from receiver.text.environment import one_line
    from tools.report.page import render

    with progress("Fitting", None) as advance:
        comparison = methods.compare(files, load_config(config), element, lambda: advance(1))
    write_atomically(output, render(comparison))
    print("  RMS deg    worst  method          model")
    for entry in comparison.ranking:
        errors = f"{entry.held_out.rms_deg:9.3f} {entry.held_out.worst_deg:8.2f}"
        print(f"{errors}  {entry.name:14}  {entry.calibration.description}")
    for name, reason in comparison.refusals.items():
        print(f"{'-':>9} {'-':>8}  {name:14}  {one_line(reason)}")
    print(f"Wrote {output}")
