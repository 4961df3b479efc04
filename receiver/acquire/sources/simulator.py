"""The `simulator` source."""

import time
from collections.abc import Iterator

from dsp.errors import InputError
from dsp.types import Reals
from receiver.acquire.gpsd import fix_line
from receiver.acquire.scene import example, load_scene
from receiver.acquire.sources.base import Source
from receiver.acquire.sources.replay import Replay
from receiver.config.source import SimulatorSource
from receiver.model.block import Block
from receiver.model.tuning import Tuning


class Simulator(Source):
    """Plays a scene; without one, an example on the station's array."""

    name = "the simulator"

    def __init__(self, spec: SimulatorSource, positions_m: Reals) -> None:
        self._simulation = (
            load_scene(spec.scene, positions_m, tunable=True)
            if spec.scene
            else example(positions_m, spec.example_hz)
        )
        self._epoch_ns, self._fix_s = spec.epoch_ns, 0
        scene = self._simulation.scene
        self.rate_hz = scene.sample_rate_hz
        usable_hz = (one for one in spec.named_hz if 2 * one > self.rate_hz)
        self.tune(Tuning(next(usable_hz, spec.first_hz) or scene.center_hz))

    def read(self, timeout_s: float) -> Block | None:
        return self._replay.read(timeout_s)

    def fix(self) -> bytes | None:
        second = int(time.time())
        if (
            len(self._simulation.scene.route.points_m) < 2
            or not self._epoch_ns
            or second == self._fix_s
        ):
            return None
        self._fix_s = second
        return fix_line(second, *self._simulation.fix(second - self._epoch_ns / 1e9))

    def tune(self, tuning: Tuning) -> None:
        if tuning.gain_db is not None or not tuning.center_hz:
            raise InputError("the simulator has no gain to set")
        self.require_tunable(tuning.center_hz)
        self._replay = Replay(self.name, self._blocks(tuning.center_hz), live=True)

    def require_tunable(self, center_hz: float) -> None:
        if 2 * center_hz <= self._simulation.scene.sample_rate_hz:
            raise InputError(f"the band at {center_hz:g} Hz would reach below zero")

    def _blocks(self, center_hz: float) -> Iterator[Block]:
        now_ns = time.time_ns()
        self._epoch_ns = self._epoch_ns or now_ns
        skip_s, duration_s = (now_ns - self._epoch_ns) / 1e9, self._simulation.scene.duration_s
        if not duration_s or duration_s > skip_s:
            left_s = duration_s and duration_s - skip_s
            yield from self._simulation.tuned(center_hz).blocks(now_ns, left_s, skip_s)
