"""`gonio weights`."""

import logging
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from dsp.errors import InputError
from tools import options
from tools.commands.calibrate import impedance
from tools.designs import Azimuth, Elevation, Method, MinGain, Nulls, Sidelobes, Taper, TaperOption
from tools.options import ConfigOption

if TYPE_CHECKING:
    from dsp.types import Reals


def weights(
    config: ConfigOption,
    azimuth: Azimuth,
    frequency: Annotated[str, typer.Option(metavar="HZ|LOW:HIGH:COUNT", help="One, or a band.")],
    method: Annotated[
        Method, typer.Option(help="Not mvdr, which needs samples.")
    ] = Method.CONVENTIONAL,
    elevation: Elevation = None,
    taper: TaperOption = Taper.UNIFORM,
    sidelobe_db: Sidelobes = -30.0,
    null: Nulls = None,
    min_gain_db: MinGain = None,
    calibration: Annotated[Path | None, typer.Option(help="Use this and not the config's.")] = None,
    transmit: Annotated[
        str | None,
        typer.Option(metavar="niow|sato", help="Give source voltages, through this network."),
    ] = None,
    ports: Annotated[
        Path | None, typer.Option(metavar="X.sNp", help="S-parameters, for --transmit.")
    ] = None,
    model: Annotated[
        Path | None, typer.Option(metavar="MODEL.toml", help="A wire model of the array.")
    ] = None,
    load_ohm: Annotated[str, typer.Option(help="With --ports: the sources' impedance.")] = "50",
    isolated_ohm: Annotated[
        str | None, typer.Option(help="For sato on a ring: one element's alone.")
    ] = None,
    sweep: Annotated[
        Path | None, typer.Option(help="Draw the patterns through these responses.")
    ] = None,
    filters: Annotated[
        Path | None, typer.Option(metavar="F.json", help="Write rational filters for a band.")
    ] = None,
    plot: Annotated[Path | None, typer.Option(help="A .png, .svg or .pdf of the patterns.")] = None,
    form: Annotated[str, typer.Option("--format", metavar="csv|json")] = "csv",
) -> None:
    """Print receive or transmit weights for a direction. Gonio itself never transmits."""
    from calib_store.atomic import write_atomically
    from calib_store.calibration import nearest
    from dsp.beam.response import RealArray
    from dsp.beam.transmit import NETWORKS
    from dsp.beam.weights import Design
    from dsp.coupling.methods.inputs import Ports
    from receiver.calibrate import beams as study
    from receiver.config import load_config
    from receiver.config.beam import Beam
    from receiver.files.nec.solver import Solver
    from receiver.files.sweep import read_sweep
    from receiver.pipeline.beam import gain_advice, model_for
    from tools.report import beams

    hertz, log = _frequencies(frequency), logging.getLogger("gonio")
    for refused, cause in [
        (method is Method.MVDR, "mvdr needs samples; see gonio beam, or give --null"),
        (form not in ("csv", "json"), f"--format: {form!r} is neither csv nor json"),
        (transmit not in (None, *NETWORKS), f"--transmit: {transmit!r} is neither niow nor sato"),
        (transmit and not (ports or model), "--transmit needs --ports or --model"),
        (
            ports and not transmit,
            "--ports is for --transmit; to receive, use gonio calibrate ports",
        ),
        (calibration and (ports or model), "give --calibration, or else --ports or --model"),
        (
            filters and (len(hertz) < 17 or not len(hertz) % 2),
            "--filters needs an odd COUNT of 17 or more",
        ),
    ]:
        if refused:
            raise InputError(cause)
    for output in (plot, filters):
        options.require_apart(output, config, calibration, ports, model, sweep)
    settings = load_config(config)
    settings.array.require_plausible(hertz, "--frequency")
    positions_m = settings.array.positions
    level = settings.estimator.elevation_range_deg[0] if elevation is None else elevation
    design: Design = options.checked(
        Beam,
        method=method.value,
        azimuth_deg=azimuth,
        elevation_deg=level,
        taper=taper.value,
        sidelobe_db=sidelobe_db,
        nulls_deg=null or [],
        min_gain_db=min_gain_db,
    )
    design.check(positions_m)
    solver = model and Solver(model, positions_m, hertz.tolist())
    if transmit:
        load = impedance(load_ohm, "--load-ohm") if ports or not solver else solver.model.load_ohm
        alone = None if isolated_ohm is None else impedance(isolated_ohm, "--isolated-ohm")
        measured = study.read_ports(ports, hertz, settings.channels) if ports else None
        matrices = (
            [solver.impedances(f) for f in hertz] if solver and measured is None else measured
        )
        assert matrices is not None
        circuits = [Ports(positions_m, one, load, alone) for one in matrices]
        antenna = study.from_ports(positions_m, hertz, circuits, transmit, level)
    else:
        stored = None if model else nearest(settings.load_calibrations(calibration), hertz.mean())
        fitted = model_for(stored, hertz, azimuth, lambda text: log.warning("warning: %s", text))
        antenna = study.from_calibration(RealArray(settings.search, fitted), hertz, level, stored)
    if solver:
        antenna = study.with_responses(antenna, solver.receive([level]), level, str(model))
        antenna = antenna if transmit else study.fitted_to_responses(antenna, level)
    result = study.study(settings, design, azimuth, antenna, filtered=bool(filters))
    if sweep:
        table = read_sweep(sweep, settings.channels, settings.station.heading_deg)
        antenna = study.with_responses(antenna, table, level, str(sweep))
        result = study.redrawn(result, antenna)
    if plot:
        beams.save(beams.plot(result, azimuth, antenna.basis), plot)
    if filters:
        write_atomically(filters, beams.filters_json(result))
    print((beams.as_json if form == "json" else beams.as_csv)(result, azimuth), end="", flush=True)
    for line in beams.summary(result, azimuth, antenna.basis):
        log.info("%s", line)
    if advice := gain_advice(design, float(result.gain_db.min())):
        log.warning("warning: %s", advice)


def _frequencies(text: str) -> "Reals":
    import numpy as np

    *edges, count = text.split(":")
    if not edges:
        return np.array([options.frequency(count)])
    if len(edges) == 2 and count.isdecimal() and len(count) < 4 and int(count) > 1:
        low_hz, high_hz = map(options.frequency, edges)
        if low_hz < high_hz:
            return np.linspace(low_hz, high_hz, int(count))
    raise InputError(f"--frequency: {text!r} is not such as 433.92M, or 500M:1.5G:41")
