"""A station with something to listen to. Public: `Rig`'s methods, and `FAULTS`."""

import json
import subprocess
import time
from contextlib import ExitStack
from pathlib import Path
from typing import Self

import pytest

from receiver.acquire.scene import load_scene
from receiver.check.verify import Known, judge
from receiver.client import Bearing, Status
from receiver.config import load_config
from receiver.station import STAGES
from receiver.testing import sender
from receiver.testing.station import LiveStation
from receiver.wire.sockets import free_port

FAULTS = (*(f"{what}_{stage}" for what in ("kill", "hang") for stage in STAGES), *sender.FAULTS)


class Rig:
    """Without a config, the station listens to the simulator; with one, to that config's source."""

    def __init__(self, folder: Path, config: Path | None, player: list[str]) -> None:
        self._folder, self._config, self._player = folder, config, player
        self._cleanup = ExitStack()
        self._station: LiveStation | None = None
        self._sender: sender.Sender | None = None
        self._endpoint = f"tcp://127.0.0.1:{free_port()}"
        self._since_ns = 0

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._cleanup.close()
        if self._sender:
            self._sender.close()

    @property
    def station(self) -> LiveStation:
        """The running station. Internal."""
        assert self._station, "play a scene first"
        return self._station

    def play(self, scene: str | Path, settings: str = "") -> None:
        """Put a scene on the air: TOML text, or a file. The first one starts the station.

        On the simulator, the station has the first scene's array, and `settings` is more TOML
        for its config. On a real radio, the player is run; without a player, the scene is taken
        to describe what is on the air already.
        """
        if isinstance(scene, str):
            (self._folder / "scene.toml").write_text(scene, "utf-8")
            scene = self._folder / "scene.toml"
        config = self._config
        if config is None:
            simulation, config = load_scene(scene), self._folder / "station.toml"
            if self._sender:
                self._sender.close()
            self._sender = sender.Sender(simulation, self._endpoint)
            if self._station is None:
                config.write_text(
                    f"[array]\npositions_m = {json.dumps(simulation.positions_m.tolist())}\n"
                    f'[source]\nendpoint = "{self._endpoint}"\n'
                    f'[publish]\nendpoint = "tcp://127.0.0.1:{free_port()}"\n{settings}',
                    "utf-8",
                )
        elif self._player:
            load_scene(scene, load_config(config).array.positions)
            subprocess.run([*self._player, scene], check=True)
        self._station = self._station or self._cleanup.enter_context(LiveStation(config))
        self._since_ns = time.time_ns()

    def inject(self, fault: str) -> None:
        """Cause one of `FAULTS`. On a real radio, a fault of the sender skips the test."""
        if fault not in FAULTS:
            raise ValueError(f"{fault!r} is not one of {', '.join(FAULTS)}")
        if fault not in sender.FAULTS:
            what, stage = fault.split("_")
            process = self.station.stages()[stage]
            process.kill() if what == "kill" else process.suspend()
        elif self._sender:
            self._sender.inject(fault)
        else:
            pytest.skip(f"{fault} can be injected only into the simulator")
        self._since_ns = time.time_ns()

    def bearings(
        self, count: int, frequency_hz: float | None = None, timeout_s: float = 30.0
    ) -> list[Bearing]:
        """Return the next bearings from samples taken since the last scene or fault."""
        return self.station.wait_for_bearings(count, frequency_hz, timeout_s, self._since_ns)

    def expect(
        self,
        frequency_hz: float,
        azimuth_deg: float | None = None,
        tolerance_deg: float = 2.0,
        count: int = 5,
        timeout_s: float = 30.0,
        *,
        bearing_deg: float | None = None,
    ) -> list[Bearing]:
        """Wait for bearings on a frequency, and assert that they are at this azimuth or bearing."""
        known = Known(frequency_hz, azimuth_deg, bearing_deg, "", tolerance_deg, min_bearings=count)
        found = self.bearings(count, frequency_hz, timeout_s)
        where = f"bearing {bearing_deg:g}" if azimuth_deg is None else f"azimuth {azimuth_deg:g}"
        (result,) = judge([known], found, allow_others=True)
        assert result.passed, f"{result.name}, expected at {where}: {result.text}"
        return found

    def status(self, timeout_s: float = 30.0) -> Status:
        """Return a status that is late enough to count the last fault."""
        return self.station.wait_for_status(
            lambda status: status.time_ns > self._since_ns + 10**9 and "acquire" in status.load,
            timeout_s,
        )
