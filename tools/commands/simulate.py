"""`gonio simulate`."""

import logging
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Annotated

import typer

from dsp.errors import InputError
from receiver.link.lifecycle import stop_on_signals
from tools.options import Seconds
from tools.progress import progress

_RECORDING_S = 1.0


def simulate(
    scene: Annotated[Path, typer.Argument(help="The scene's file.")],
    endpoint: Annotated[str | None, typer.Option(help="Stream IQ here, in real time.")] = None,
    output: Annotated[Path | None, typer.Option(help="Write a SigMF recording.")] = None,
    sweep: Annotated[Path | None, typer.Option(help="Write a sweep of the antenna.")] = None,
    track: Annotated[
        Path | None, typer.Option(help="With --output, also write the route's track, as CSV.")
    ] = None,
    config: Annotated[
        Path | None, typer.Option(help="Take the array from this station, if the scene has none.")
    ] = None,
    seconds: Seconds = None,
    insecure: Annotated[
        bool, typer.Option("--insecure", help="Allow an endpoint that other machines can reach.")
    ] = False,
) -> None:
    """Stream or record a simulated scene."""
    if (endpoint and output) or not (endpoint or output or sweep):
        raise InputError("simulate needs either --endpoint or --output, or else --sweep")
    if track and not output:
        raise InputError("--track goes with --output")
    with stop_on_signals() as stop:
        import zmq
        from msgspec.structs import replace

        from receiver.acquire.scene import load_scene
        from receiver.acquire.sender import open_sender, stream
        from receiver.acquire.sources.replay import Replay
        from receiver.config import Config, load_config
        from receiver.config.endpoint import check_endpoint
        from receiver.files.recorder import Recorder
        from receiver.files.sweep import write_sweep
        from receiver.files.track import write_track
        from receiver.model.block import Block
        from receiver.wire.sockets import is_private

        station = load_config(config) if config else None
        simulation = load_scene(scene, station.array.positions if station else None)
        if array := simulation.scene.array:
            station = replace(station, array=array) if station else Config(array)
        if station and (doubt := station.array.implausibility([simulation.scene.center_hz])):
            logging.getLogger("gonio").warning("warning: %s", doubt)
        if sweep:
            write_sweep(sweep, simulation.sweep())
        if output:
            seconds = seconds or simulation.scene.duration_s or _RECORDING_S
            start_ns = time.time_ns()
            if track:
                times_s = range(-2, int(seconds) + 3)
                write_track(track, [(start_ns / 1e9 + s, *simulation.fix(s)[0]) for s in times_s])
            with (
                Recorder(output, f"Simulated from {scene.name}", station=station) as recorder,
                progress("Simulating", seconds) as advance,
            ):
                for block in simulation.blocks(start_ns, seconds):
                    recorder.write(block)
                    advance(block.length / block.sample_rate_hz)
                    if stop:
                        break
        if endpoint:
            check_endpoint(endpoint)
            if not insecure and not is_private(endpoint):
                raise InputError(f"{endpoint} is open to the network; that needs --insecure")

            def blocks() -> Iterator[Block]:
                yield from simulation.blocks(time.time_ns(), seconds)

            sock = open_sender(endpoint)
            logging.getLogger("gonio").info("streaming on %s", endpoint)
            stream(Replay(str(scene), blocks(), live=True), sock, stop)
            zmq.Context.instance().term()
