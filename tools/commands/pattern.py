"""`gonio pattern`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from tools.options import require_apart

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from receiver.files.nec.radiation import Radiation


def pattern(
    model: Annotated[Path, typer.Argument(metavar="MODEL.toml", help="The antenna's wires.")],
    config: Annotated[Path | None, typer.Option(help="The array; without it, one element.")] = None,
    plot: Annotated[Path | None, typer.Option(help="A .png, .svg or .pdf of the pattern.")] = None,
) -> None:
    """Show a wire model's gain, beamwidth, axial ratio and impedance, with its ports in phase."""
    import numpy as np

    from receiver.config import load_config
    from receiver.files.nec.radiation import radiation
    from receiver.files.nec.solver import Solver
    from tools.report.beams import save

    require_apart(plot, model, config)
    array = load_config(config).array if config else None
    solver = Solver(model, array.positions if array else np.zeros((1, 3)))
    if array:
        array.require_plausible(solver.hertz, model)
    results = {hertz: radiation(solver, hertz) for hertz in solver.hertz}
    if plot:
        save(_figure(results, solver.model.wave), plot)
    if helix := solver.model.helix:
        print(f"Volume {1e6 * helix.volume_m3(solver.model.length_m or 0):.1f} cm3 for each helix.")
        if helix.effective > 1:
            print(
                f"The core is an approximation: an effective permittivity of {helix.effective:g}."
            )
    print("      MHz  gain dBi  front/back dB  width x-z  width y-z  axial ratio dB  impedance ohm")
    for hertz, one in results.items():
        widths = "".join(f"{width:11.0f}" if width else f"{'-':>11}" for width in one.widths_deg)
        print(
            f"{hertz / 1e6:9g}{one.gain_db:10.1f}{one.front_to_back_db:15.1f}{widths}"
            f"{one.axial_ratio_db[0, one.look]:16.1f}{one.impedance:15.0f}"
        )


def _figure(results: dict[float, "Radiation"], wave: str) -> "Figure":
    import numpy as np
    from matplotlib.figure import Figure

    from receiver.files.nec.radiation import ZENITH_DEG, decibels

    hertz = list(results)[len(results) // 2]
    one, figure = results[hertz], Figure((11, 4), layout="constrained")
    top_db = 5 * np.ceil(decibels(one.wanted).max() / 5)
    ratios = figure.add_subplot(
        1, 3, 3, xlabel="From the zenith, degrees", ylabel="Axial ratio, dB"
    )
    for plane, name in enumerate(["x-z", "y-z"]):
        axes = figure.add_subplot(1, 3, plane + 1, projection="polar", title=f"{name} plane, dBi")
        for field, label in (one.wanted, wave), (one.crossed, "crossed"):
            axes.plot(
                np.radians(ZENITH_DEG), np.maximum(decibels(field[plane]), top_db - 30), label=label
            )
        axes.set(
            theta_zero_location="N",
            theta_direction=-1,
            ylim=(top_db - 30, top_db),
            yticks=top_db - np.array([20, 10, 0]),
        )
        ratios.plot(ZENITH_DEG, one.axial_ratio_db[plane], label=name, color=f"C{plane + 2}")
    ratios.set(xlim=(-90, 90), ylim=(0, 20))
    ratios.grid(alpha=0.3)
    ratios.legend()
    figure.legend(*axes.get_legend_handles_labels(), loc="lower left", frameon=False)
    figure.suptitle(f"{hertz / 1e6:g} MHz")
    return figure
