"""Stations to break. Each gives a running station, and a function for each fault.

A fault returns when it is over, and recovery is timed from then.
"""

import time
from contextlib import contextmanager
from functools import partial

from receiver.config import load_config
from receiver.link.control import Remote, Request
from receiver.link.links import Links
from receiver.station import STAGES
from receiver.testing.rig import FAULTS, Rig
from receiver.testing.station import LiveStation
from tests.fakes.radio import World
from tests.fakes.servers import UNUSABLE, Heimdall
from tests.support import CENTER_HZ, endpoint, ring

SCENE = """
center_hz = 434e6
sample_rate_hz = 6e5
array = { shape = "ring", elements = 5, radius_m = 0.2 }
emitter = [{ frequency_hz = 434.1e6, azimuth_deg = 77 }]
"""


def _common(station, rng):
    def tune(**request):
        with Remote(Links(load_config(station.config), station.config)) as remote:
            assert not remote.ask(Request(**request)).refusal

    return {
        "kill a stage": lambda: station.stages()[rng.choice(STAGES)].kill(),
        "hang a stage": lambda: station.stages()[rng.choice(STAGES)].suspend(),
        "retune": lambda: tune(center_hz=CENTER_HZ + 1e4 * rng.randrange(-100, 100)),
        # Above 33 dB the fake dongles' reference needs another gain, which turns their phases.
        "change gain": lambda: tune(gain_db=float(rng.randrange(10, 34))),
    }


@contextmanager
def _radio(world, config, rng, silent=False):
    def for_a_while(begin, end):
        begin()
        time.sleep(rng.uniform(0.2, 2))
        end()

    def lasting(name):
        device = rng.randrange(world.devices)
        for_a_while(partial(world.fault, device, name), partial(world.fault, device, name, -1))

    def drift():  # Alternately out and back, as with temperature.
        rate = -0.5 if world.get("drift_deg") > 0 else 0.5
        for_a_while(partial(world.drift, rate), partial(world.drift, 0))

    with LiveStation(config) as station:
        faults = _common(station, rng) | {
            "overflow": lambda: world.fault(rng.randrange(world.devices), "overflows"),
            "driver crash": lambda: world.fault(rng.randrange(world.devices), "crashes"),
            "stall": partial(lasting, "stalled"),
            "stall inside the driver": partial(lasting, "hung"),
            "unplug": partial(lasting, "unplugged"),
            "drift": drift,
            "clipping": lambda: for_a_while(
                partial(world.set, boost=15), partial(world.set, boost=1)
            ),
        }
        if silent:  # As RTL-SDR dongles do on a busy USB bus.
            faults["buffers lost in silence"] = lambda: world.fault(
                rng.randrange(world.devices), "lost_buffers", rng.choice([1, 2, 10])
            )
        yield station, faults


def dongles(folder, rng):
    world = World(folder)
    world.set(most_offset=60_000)
    return _radio(world, world.config(endpoint()), rng, silent=True)


def usrps(folder, rng):
    world = World(folder, "uhd", 2, ring(4))
    rest = '[alignment]\nreference = "none"\n'
    return _radio(world, world.config(endpoint(), 'time_source = "external"', rest), rng)


@contextmanager
def heimdall(version, folder, rng):
    mock, config = Heimdall(version), folder / "station.toml"
    config.write_text(
        f'[array]\npositions_m = {ring(5).tolist()}\n[publish]\nendpoint = "{endpoint()}"\n'
        f"{mock.source()}center_hz = {CENTER_HZ}\n"
    )

    def play(frames):
        mock.script.extend(frames)
        while mock.script:
            time.sleep(0.01)

    def restart():
        mock.data.stop()
        time.sleep(rng.uniform(0.2, 2))
        mock.data.start()

    try:
        with LiveStation(config) as station:
            faults = _common(station, rng) | {
                "unusable frames": lambda: play(
                    [rng.choice(UNUSABLE[version])] * rng.randint(1, 40)
                ),
                "garbage": lambda: play([rng.randbytes(rng.randint(1, 5000))]),
                "sender restart": restart,
            }
            yield station, faults
    finally:
        mock.stop()


@contextmanager
def stream(folder, rng):
    with Rig(folder, None, []) as rig:
        rig.play(SCENE)
        faults = {name.replace("_", " "): partial(rig.inject, name) for name in FAULTS[6:]}
        common = _common(rig.station, rng)
        yield rig.station, faults | {name: common[name] for name in common if "stage" in name}


SETUPS = {
    "five dongles": (dongles, 6),
    "two USRPs on PPS": (usrps, 3),
    "heimdall": (partial(heimdall, 1), 4),
    "heimdall_v2": (partial(heimdall, 2), 4),
    "ZeroMQ stream": (stream, 6),
}
"""Each with the number of times that it gets each of its faults."""
