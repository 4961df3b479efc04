"""The demonstration: a calibrated station on a simulated roof, and the truth about it."""

import time
from importlib.resources import files
from pathlib import Path

from dsp.geometry import difference
from receiver.calibrate.sweep import calibrate_sweep
from receiver.config import load_config
from receiver.files.sweep import write_sweep
from receiver.messages import Bearing
from receiver.scene import load_scene
from receiver.wire.sockets import free_port

_CONFIG = """\
[station]
name = "demo"
[array]
positions_m = {positions}
[source]
kind = "simulator"
scene = "scene.toml"
epoch_ns = {epoch_ns}
[publish]
endpoint = "tcp://127.0.0.1:{port}"
"""


class Demo:
    """Writes the files that a user would have into a folder, and calibrates as they would."""

    def __init__(self, folder: Path) -> None:
        scene, sweep, self.path = folder / "scene.toml", folder / "sweep.csv", folder / "demo.toml"
        scene.write_bytes((files("configs") / "scenes" / "roof.toml").read_bytes())
        simulation = load_scene(scene)
        self._emitters, self._epoch_ns = simulation.scene.emitters, time.time_ns()
        positions = simulation.positions_m.tolist()
        self.path.write_text(
            _CONFIG.format(positions=positions, epoch_ns=self._epoch_ns, port=free_port(5556))
        )
        self.config = load_config(self.path)
        write_sweep(sweep, simulation.sweep())
        self.outcome = calibrate_sweep(sweep, self.config)
        self.config.store.use(self.config.store.add(self.outcome.calibration).id)

    def truth(self, bearing: Bearing) -> float:
        """Return the azimuth, at that moment, of the emitter that a bearing is of."""
        time_s = (bearing.time_ns - self._epoch_ns) / 1e9
        nearest = min(self._emitters, key=lambda one: abs(one.frequency_hz - bearing.frequency_hz))
        sharing = (one for one in self._emitters if one.frequency_hz == nearest.frequency_hz)
        azimuths = (emitter.azimuth_at(time_s) for emitter in sharing)
        return min(
            azimuths, key=lambda azimuth: abs(float(difference(azimuth, bearing.azimuth_deg)))
        )
