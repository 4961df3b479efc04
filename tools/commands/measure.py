"""`gonio calibrate measure`."""

import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from dsp.errors import InputError
from receiver.text.environment import one_line
from tools.options import ConfigOption, frequency, positive, require_apart

if TYPE_CHECKING:
    from receiver.calibrate.measure import Notebook
    from receiver.link.links import Links


def measure(
    config: ConfigOption,
    output: Annotated[Path, typer.Option(help="The sweep table to write, or to carry on with.")],
    frequencies: Annotated[
        list[float] | None,
        typer.Option(
            "--frequency", metavar="HZ", parser=frequency, help="Once for each frequency."
        ),
    ] = None,
    step: Annotated[
        float, typer.Option(metavar="DEG", min=0.1, callback=positive, help="In azimuth.")
    ] = 5.0,
    symmetric: Annotated[
        bool, typer.Option("--symmetric", help="Only the wedge that symmetry needs.")
    ] = False,
    seconds: Annotated[float, typer.Option(callback=positive, help="For each measurement.")] = 1.0,
    recordings: Annotated[
        Path | None,
        typer.Option(help="Instead of asking, read a table of recordings and their angles."),
    ] = None,
) -> None:
    """Measure a sweep, guided step by step or from recordings."""
    if not (frequencies or recordings) or (recordings and len(frequencies or []) > 1):
        raise InputError("measure needs --frequency, or --recordings with at most one")
    require_apart(output, config, recordings)
    import numpy as np

    from dsp.coupling.symmetry import plan_azimuths
    from receiver.calibrate.measure import Notebook, from_recordings
    from receiver.config import load_config
    from receiver.link.links import Links

    settings = load_config(config)
    for hertz in frequencies or []:
        settings.array.require_plausible([hertz], "--frequency")
    notebook, search = Notebook(output, settings), settings.search
    if recordings:
        for line in from_recordings(
            recordings, notebook, settings, frequencies[0] if frequencies else None
        ):
            print(one_line(line), file=sys.stderr)
    else:
        azimuths = np.arange(0, 360, step) + search.azimuth_range_deg[0]
        azimuths = azimuths[(search.outside(azimuths) < 1e-6) & ~search.behind(azimuths)] % 360
        azimuths = plan_azimuths(search, step) if symmetric else azimuths
        _guide(Links(settings, config), notebook, frequencies or [], azimuths.tolist(), seconds)
    print(
        f"{output} has {len(notebook)} rows. Next: gonio calibrate sweep {output} --config {config}"
    )


def _guide(
    links: "Links",
    notebook: "Notebook",
    frequencies: list[float],
    azimuths: list[float],
    seconds: float,
) -> None:
    from receiver.acquire.sources.feed import open_feed
    from receiver.calibrate.measure import NotHeardError, fresh_samples
    from receiver.link.control import Remote, Request, retune

    station, elevation = links.config.station, links.config.estimator.elevation_range_deg[0]
    # Walking is slower than turning a dial, so every frequency is done at each place.
    steps = [(a, f) for a in azimuths for f in frequencies if not notebook.has(f, a, elevation)]
    while steps:
        azimuth, hertz = steps[0]
        with Remote(links) as remote:
            reply = remote.ask(Request())
        if reply is None:
            raise InputError(
                f"{links.path}: no station with this config is running; start gonio run"
            )
        center_hz, rate_hz = reply.status.center_hz, reply.status.sample_rate_hz
        if center_hz and rate_hz and abs(hertz - center_hz) > 0.4 * rate_hz:
            retune(links, hertz - rate_hz / 8, None)
        print(
            f"[{len(steps)} to go] Send on {hertz / 1e6:g} MHz from compass bearing "
            f"{(station.heading_deg - azimuth) % 360:g} (azimuth {azimuth:g}). "
            "Enter, s to skip, q to stop: ",
            end="",
            file=sys.stderr,
            flush=True,
        )
        answer = (sys.stdin.readline() or "q").strip().lower()
        if answer.startswith("q"):
            return
        try:
            if not answer.startswith("s"):
                with open_feed(links) as feed:
                    snr_db = notebook.measure(
                        fresh_samples(feed, hertz, seconds), hertz, azimuth, elevation
                    )
                print(f"  {snr_db:.0f} dB", file=sys.stderr)
            steps.pop(0)
        except NotHeardError as error:
            print(f"  {one_line(error)}; try again", file=sys.stderr)
