"""The speed figures. `make bench` prints them, and `make qualify` plots them."""

import tempfile
from pathlib import Path


def results(live_seconds=30, rates=True):
    from tests.bench import identify, live, offline, owners, watch

    with tempfile.TemporaryDirectory(prefix="gonio-bench-") as name:
        folder = Path(name)
        if live_seconds:
            yield live.usual(folder, live_seconds)
            yield live.usual(folder, live_seconds, 100)
            yield owners.heimdall(folder, live_seconds)
            yield owners.soapy(folder, live_seconds)
        yield from offline.results(folder)
        yield identify.modulations(folder)
        yield identify.decoders()
        yield watch.listener()
        yield watch.history(folder)
        if rates:
            yield live.highest_rates(folder)
