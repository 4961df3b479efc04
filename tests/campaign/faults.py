"""Injects seeded faults into stations. Exits with 1 on a wrong bearing or a late recovery."""

import argparse
import random
import sys
import tempfile
import time
from collections import defaultdict
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

from receiver.client import Bearing
from tests.campaign.setups import SETUPS
from tests.evidence import Evidence, Result
from tests.support import off_by

WRONG_DEG = 2.0
RECOVERY_S = 5.0
HANG_S = 3.0  # The supervisor waits this long before it takes a stage for hung.
_STEADY_S = 1.3  # Longer than it takes to notice a stall, so that no recovery is counted early.


def recover(station, errors):
    """Return the time until bearings came again and kept coming."""
    start_ns, first_s, last_s = time.time_ns(), None, 0.0
    for message in station.messages(30):
        if isinstance(message, Bearing):
            errors.append(abs(off_by(message.azimuth_deg, 77)))
            if errors[-1] > WRONG_DEG:
                print(f"wrong: {message}", file=sys.stderr)
            now_s = (time.time_ns() - start_ns) / 1e9
            if message.time_ns > start_ns:
                first_s = now_s if first_s is None or now_s - last_s > 0.5 else first_s
                last_s = now_s
                if now_s - first_s > _STEADY_S / 2 and now_s > _STEADY_S:
                    return first_s
    return float("inf")


def results(seed=0, only="", only_fault="", scale=1):
    """Run the campaign, with its stations side by side, and return its two results."""
    times, errors, failed = defaultdict(list), [], []

    def run(name):
        (setup, rounds), own = SETUPS[name], []
        rounds, rng = rounds * scale, random.Random(f"{seed} {name}")
        with tempfile.TemporaryDirectory() as folder, setup(Path(folder), rng) as (station, faults):
            recover(station, own)
            for fault in rng.sample(sorted(faults) * rounds, len(faults) * rounds):
                if only_fault not in fault:
                    continue
                time.sleep(rng.uniform(0, 0.2))
                faults[fault]()
                seen = len(own)
                times[fault].append(seconds := recover(station, own))
                worst = max(own[seen:], default=0)
                bad = worst > WRONG_DEG or seconds > RECOVERY_S + HANG_S * ("hang" in fault)
                failed.extend([fault] * bool(bad))
                line = f"{name}: {fault}: back in {seconds:.1f} s, at worst {worst:.2f} degrees"
                print(
                    line + f"  FAILED\n{station.log[-600:]}" * int(bad), file=sys.stderr, flush=True
                )
        errors.extend(own)

    with ThreadPoolExecutor(len(SETUPS)) as pool:
        list(pool.map(run, [name for name in SETUPS if only in name]))
    failures = len(failed)
    slowest = {fault: max(seconds) for fault, seconds in sorted(times.items())}
    hung, other = ([s for f, s in slowest.items() if ("hang" in f) == n] for n in (True, False))
    text = (
        f"{sum(map(len, times.values()))} faults, {failures} failed; the slowest took "
        f"{max(other, default=0):.1f} s, and {max(hung, default=0):.1f} s after a hang"
    )
    limits = [RECOVERY_S, RECOVERY_S + HANG_S]
    plot = Evidence(text, "slowest recovery, s", {"": [*slowest.values()]}, "", [*slowest], limits)
    text = f"{max(errors):.2f} degrees off at worst, of {len(errors)}"
    wrong = Evidence(text, "error, degrees", {"": errors}, "bearing", limits=[WRONG_DEG])
    return [
        Result("Bearings are back within 5 s of a fault, or 8 s of a hang", not failures, [plot]),
        Result("No fault gives a bearing 2 degrees off", max(errors) <= WRONG_DEG, [wrong]),
    ]


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--only", default="", help="run the setups with this in their name")
    parser.add_argument("--fault", default="", help="and only the faults with this in theirs")
    parser.add_argument("--scale", type=int, default=1, help="times 200 faults, about")
    options = parser.parse_args()
    found = results(options.seed, options.only, options.fault, options.scale)
    print(*found, sep="\n")
    return int(not all(result.passed for result in found))


if __name__ == "__main__":
    sys.exit(main())
