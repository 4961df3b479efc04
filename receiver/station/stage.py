"""One stage in this process. `gonio run` starts each as `python -m receiver.station.stage`."""

import sys
from contextlib import closing
from pathlib import Path
from typing import TYPE_CHECKING

from dsp.errors import InputError
from receiver.link.lifecycle import Stop, follow_parent, notify, stop_on_signals
from receiver.station import STAGES
from receiver.text.environment import one_line, prepare

if TYPE_CHECKING:
    from receiver.config import Config
    from receiver.link.links import Links
    from receiver.station.runner import Runner


def run_stage(name: str, config: "Config", path: Path, stop: Stop) -> None:
    """Run a stage until it is stopped or its samples end."""
    import zmq

    from receiver.link.links import Links

    with closing(Links(config, path)) as links:
        if name == "web":
            from receiver.outputs.web.server import serve

            serve(links, stop)
        elif name == "forward":
            from receiver.station.forward import forward

            forward(links, stop)
        elif name == "watch":
            from receiver.station.watch import watch

            watch(links, stop)
        elif name == "locate":
            from receiver.station.locate import locate

            locate(links, stop)
        elif name == "beam":
            from receiver.station.beam import publish_beams

            publish_beams(links, stop)
        else:
            _runner(name, links, stop).run()
    if name in STAGES:
        zmq.Context.instance().term()  # This waits until the last messages have gone.


def _runner(name: str, links: "Links", stop: Stop) -> "Runner":
    """Each process imports only its own stage, to spare memory."""
    if name == "acquire":
        from receiver.station.acquire import AcquireRunner

        return AcquireRunner(links, stop)
    if name == "dsp":
        from receiver.station.dsp import DspRunner

        return DspRunner(links, stop)
    from receiver.station.estimate import EstimateRunner

    return EstimateRunner(links, stop)


def _main(name: str, path: str) -> int:
    prepare()
    with stop_on_signals() as stop:
        # The config comes from the supervisor, so a restarted stage is not changed by an edit.
        line = sys.stdin.buffer.readline()
        follow_parent()
        from receiver.config import unpack_config

        try:
            if line:
                run_stage(name, unpack_config(line), Path(path), stop)
        except InputError as error:
            notify(f"STATUS={one_line(error)}")
            return 2
    return 0


if __name__ == "__main__":
    sys.exit(_main(*sys.argv[1:]))
