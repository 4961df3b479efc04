import argparse

from receiver.text.environment import prepare
from tests.bench import results

parser = argparse.ArgumentParser(prog="python -m tests.bench")
parser.add_argument("--live-seconds", type=float, default=30, help="0 skips the live run")
parser.add_argument("--no-rates", action="store_true", help="skip the search for the highest rate")
options = parser.parse_args()
prepare()
for result in results(options.live_seconds, not options.no_rates):
    print(result, flush=True)
