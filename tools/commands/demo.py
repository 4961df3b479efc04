"""`gonio demo`."""

import sys
import tempfile
from pathlib import Path

from receiver.process.lifecycle import stop_on_signals
from tools.options import Seconds


def demo(seconds: Seconds = None) -> None:
    """Calibrate a simulated roof array, and show its station's bearings beside the truth."""
    with stop_on_signals() as stop, tempfile.TemporaryDirectory(prefix="gonio-demo-") as folder:
        from receiver.client import Bearing, Client
        from receiver.demo import Demo
        from receiver.process.supervisor import Supervisor
        from tools import lines
        from tools.options import Format
        from tools.outcome import report
        from tools.watch import watch

        print("Calibrating five coupled dipoles from a simulated sweep.", file=sys.stderr)
        station = Demo(Path(folder))
        endpoint = station.config.publish.endpoint
        print(report(station.outcome), file=sys.stderr)
        print(
            f"\nStarting the station on {endpoint}. Ctrl-C stops it.\n"
            "The very first start compiles the DSP, and takes longer.\n",
            file=sys.stderr,
        )

        def error(bearing: Bearing) -> str:
            return f"{(bearing.azimuth_deg - station.truth(bearing) + 180) % 360 - 180:+.2f}"

        columns: list[lines.Column] = [
            lines.TIME,
            *lines.SIGNAL,
            ("truth", 6, lambda bearing: lines.angle(station.truth(bearing))),
            ("error", 6, error),
            lines.SIGMA,
            lines.SECTOR,
            lines.NOTES,
        ]
        with (
            Client(endpoint) as client,
            Supervisor(station.config, station.path) as supervisor,
            watch(client, endpoint, Format.TABLE, columns) as show,
        ):
            supervisor.run(stop, seconds, show)
