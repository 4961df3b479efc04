"""Real sensors' captures, as emitters of a scene."""

import json
import tempfile
from functools import cache
from pathlib import Path

import numpy as np

from tests.support import CENTER_HZ, recordings

SENSORS = {
    "Acurite-5n1_839": "ook",
    "Calibeur-RF104_1": "ook",
    "DSC-Security_2407880": "ook",
    "Danfoss-CFR_4382": "fsk",
    "Fineoffset-WH2_209": "ook",
    "Fineoffset-WHx080_133": "ook",
    "Nexus-TH_181": "ook",
    "WT450-TH_13": "ook",
}
RATE_HZ = 250e3
_FOLDER = tempfile.TemporaryDirectory()


def capture(name):
    """Return a capture's samples from just before it keys up, with unit power while it is on."""
    raw = np.fromfile(recordings("sensors") / f"{name}.cu8", np.uint8) - 127.5
    samples = raw[::2] + 1j * raw[1::2]
    power = np.convolve(abs(samples) ** 2, np.ones(16) / 16, "same")
    on = np.flatnonzero(power > power.max() / 4)
    return samples[max(on[0] - 2000, 0) : on[-1] + 2000] / np.sqrt(power[on].mean())


@cache
def _played(name):
    """Centre a capture, and silence its pauses, whose noise would come from its direction."""
    samples, path = capture(name), Path(_FOLDER.name) / f"{name}.sigmf-meta"
    power = np.convolve(abs(samples) ** 2, np.ones(16) / 16, "same")
    samples = samples * (np.convolve(power > 0.25, np.ones(24), "same") > 0)
    turn = np.angle(np.vdot(samples[:-1], samples[1:]))
    centred = samples * np.exp(-1j * turn * np.arange(len(samples)))
    centred.astype("<c8").tofile(path.with_suffix(".sigmf-data"))
    header = {"core:datatype": "cf32_le", "core:version": "1.2.0", "core:sample_rate": RATE_HZ}
    captures = [{"core:sample_start": 0, "core:frequency": CENTER_HZ}]
    path.write_text(json.dumps({"global": header, "captures": captures}))
    return path


def sensor(name, **more):
    """Return the table of an emitter that sends a capture once."""
    width_hz = 100e3 if SENSORS[name] == "fsk" else 25e3
    table = {"file": _played(name), "bandwidth_hz": width_hz, "loop": False, "start_s": 0.15}
    return table | {"frequency_hz": CENTER_HZ + 2e5} | more
