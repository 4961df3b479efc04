"""The speed figures. `make bench` prints them, and `make qualify` plots them."""

import tempfile
from pathlib import Path


def results(live_seconds=30, rates=True):
    from numpy import median

    from tests.bench import live, offline, watch

    with tempfile.TemporaryDirectory(prefix="gonio-bench-") as name:
        folder, found = Path(name), []
        for result in offline.results(folder):
            found.append(result)
            yield result
        yield watch.listener()
        yield watch.history(folder)
        if live_seconds:
            yield live.usual(folder, live_seconds, median(found[0].evidence[0].series[""]))
        if rates:
            yield live.highest_rates(folder)
