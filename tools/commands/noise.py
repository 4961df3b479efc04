"""`gonio calibrate noise`."""

from pathlib import Path
from typing import Annotated

import typer

from dsp.errors import InputError
from tools.commands.calibrate import impedance
from tools.options import ConfigOption, Output, positive, require_apart


def noise(
    config: ConfigOption,
    calibration: Annotated[
        Path | None, typer.Option(help="Add to this calibration, and not to the one in use.")
    ] = None,
    output: Output = None,
    quiet: Annotated[
        Path | None, typer.Option(help="A recording of a quiet band, on the antennas.")
    ] = None,
    terminated: Annotated[
        Path | None, typer.Option(help="A recording with loads in place of the antennas.")
    ] = None,
    sky_kelvin: Annotated[
        float | None,
        typer.Option(
            help="Or an isotropic field, as one element alone hears it.", callback=positive
        ),
    ] = None,
    noise_ohm: Annotated[
        float, typer.Option(help="With that, the amplifier's noise resistance.", callback=positive)
    ] = 50.0,
    noise_siemens: Annotated[
        float, typer.Option(min=0, max=1e3, help="Its noise conductance.")
    ] = 0.0,
    correlation_siemens: Annotated[str, typer.Option(help="Its correlation admittance.")] = "0",
    input_ohm: Annotated[str, typer.Option(help="Its input impedance.")] = "50",
    antenna_ohm: Annotated[str, typer.Option(help="One element's impedance.")] = "50",
) -> None:
    """Add a model of the noise to a calibration."""
    if (quiet is None) == (sky_kelvin is None):
        raise InputError("noise needs either --quiet or --sky-kelvin")
    require_apart(output, config, quiet, terminated)
    import numpy as np

    from dsp.coupling.noise import amplifier_w_hz
    from receiver.calibrate.noise import from_field, from_recordings
    from receiver.config import load_config
    from tools.outcome import keep

    settings = load_config(config)
    bases = settings.load_calibrations(calibration)
    if len(bases) != 1:
        raise InputError(
            f"{config}: has {len(bases)} calibrations in use; name one with --calibration"
        )
    if quiet:
        made = from_recordings(bases[0], quiet, terminated)
    else:
        try:
            admittance = complex(correlation_siemens.replace(" ", ""))
        except ValueError:
            raise InputError("--correlation-siemens: not a number such as 0.001+0.002j") from None
        ohms = impedance(antenna_ohm, "--antenna-ohm"), impedance(input_ohm, "--input-ohm")
        own = amplifier_w_hz(*ohms, noise_ohm, noise_siemens, admittance)
        if not 0 < own < 1:
            raise InputError("these amplifier data give no positive noise power")
        made = from_field(bases[0], sky_kelvin or 0, own, terminated)
    assert made.noise
    middle = len(made.noise.frequency_hz) // 2
    unit = "full scale" if quiet else "W"
    print(f"Noise at {made.noise.frequency_hz[middle] / 1e6:g} MHz, in {unit} per hertz:")
    print("channel  uncoupled    coupled")
    powers = np.column_stack(
        [made.noise.uncoupled[middle], made.noise.coupled[middle].diagonal().real]
    )
    for channel, (own, coupled) in enumerate(powers):
        print(f"{channel:7} {own:10.3e} {coupled:10.3e}")
    print(keep(made, settings, output))
