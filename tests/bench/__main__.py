import argparse
import tempfile
from pathlib import Path

from receiver.process.environment import prepare


def main():
    parser = argparse.ArgumentParser(prog="python -m tests.bench")
    parser.add_argument("--signals", type=int, default=16)
    parser.add_argument("--live-seconds", type=float, default=60, help="0 skips the live run")
    options = parser.parse_args()
    prepare()
    from tests.bench import live, load, offline

    with tempfile.TemporaryDirectory(prefix="gonio-bench-") as name:
        folder, count = Path(name), options.signals
        load.prepare(folder, count)
        ours_s, floor_s, start_s, ours_deg = offline.gonio_s(folder, count)
        peer_s, peer_deg = offline.peer_s(folder, count)
        print(f"CPU time for 5 channels of 2^20 samples (437 ms at 2.4 MS/s), {count} signals")
        for label, seconds, note in [
            ("FFT floor", floor_s, ""),
            ("Gonio", ours_s, f"{ours_deg:.3f} degrees RMS, calibrated; start-up {start_s:.1f} s"),
            (
                "peer",
                peer_s,
                f"{peer_deg:.3f} degrees RMS; {peer_s / ours_s:.0f} times Gonio's time",
            ),
        ]:
            print(f"  {label:9} {1e3 * seconds:8.1f} ms {seconds / floor_s:7.1f} floors  {note}")
        if options.live_seconds:
            live.report(folder, count, options.live_seconds)


main()
