"""Each reader's time and peak memory at a usual size and at ten times that."""

import tempfile
import time
import tracemalloc
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
from scipy.io import savemat

from receiver.files.formats import Raw, open_recording
from receiver.files.sweep import channel_headings, read_sweep
from receiver.files.touchstone import read_touchstone
from receiver.files.track import read_track
from tests.fakes.servers import v1_header
from tests.support import Air


def text(head, row, tail=""):
    def write(path, count):
        moments = (datetime.fromtimestamp(1.8e9 + n, UTC) for n in range(count))
        rows = (row.format(n=n + 1, t=moment) for n, moment in enumerate(moments))
        path.write_text(head + "".join(rows) + tail)

    return write


def recording(path):
    raw = Raw() if path.suffix in (".sigmf-meta", ".iq") else Raw(1e6, 1e8)
    return sum(block.length for block in open_recording([path], 5, raw).blocks())


def frames(path, count):
    path.write_bytes((v1_header() + Air(5, 16_384).samples.tobytes()) * (count // 16_384))


SWEEP = f"frequency_hz,azimuth_deg,{','.join(channel_headings(5))}\n"
POINT = '<trkpt lat="48.1" lon="11.5"><time>{t:%Y-%m-%dT%H:%M:%SZ}</time></trkpt>\n'
GPX = text("<gpx><trk><trkseg>", POINT, "</trkseg></trk></gpx>")
RMC = "$GPRMC,{t:%H%M%S},A,4807.0,N,01131.0,E,2.4,84.4,{t:%d%m%y},,\n"
READERS = {
    "sweep.csv": (
        1000,
        text(SWEEP, "4e8,{n}" + ",0.12345" * 10 + "\n"),
        lambda p: read_sweep(p, 5),
    ),
    "track.csv": (2000, text("time,lat,lon\n", "{t:%d %b %Y %X} UTC,48.1,11.5\n"), read_track),
    "track.gpx": (2000, GPX, read_track),
    "track.nmea": (2000, text("", RMC), read_track),
    "a.s2p": (
        1601,
        text("# MHz S RI\n", "{n}" + " 0.1" * 8 + "\n"),
        lambda p: read_touchstone(p, 2),
    ),
    "r.sigmf-meta": (2**19, lambda path, count: Air(5, count).save(path), recording),
    "r.iq": (2**19, frames, recording),
    "r.npy": (2**19, lambda path, count: np.save(path, Air(5, count).samples), recording),
    "r.mat": (2**19, lambda path, count: savemat(path, {"x": Air(5, count).samples}), recording),
}


def cost(read, path):
    times = []
    for _ in range(3):
        start = time.process_time()
        read(path)
        times.append(time.process_time() - start)
    tracemalloc.start()
    read(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return np.array([min(times), peak])


def main():
    print("reader          usual size   ms   at ten times: time  memory")
    with tempfile.TemporaryDirectory() as folder:
        for name, (count, write, read) in READERS.items():
            costs = []
            for scale in (1, 10):
                write(Path(folder, name), scale * count)
                costs.append(cost(read, Path(folder, name)))
            slower, larger = costs[1] / costs[0]
            print(f"{name:14} {count:11} {1e3 * costs[0][0]:4.0f} {slower:20.1f} {larger:7.1f}")


if __name__ == "__main__":
    main()
