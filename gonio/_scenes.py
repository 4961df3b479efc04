"""The simulator."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from dsp.errors import InputError
from dsp.types import Reals, Samples
from gonio._station import Name, station

_MOST_BYTES = 4 << 30


@dataclass(frozen=True)
class Simulated:
    """What a simulated radio gave."""

    samples: Samples
    """(channels, time)."""
    sample_rate_hz: float
    center_hz: float
    positions_m: Reals


def _plain(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _plain(item) for key, item in value.items() if item is not None}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    return str(value) if isinstance(value, Path) else value


def simulate(
    scene: Name | Mapping[str, Any],
    seconds: float | None = None,
    *,
    positions_m: ArrayLike | None = None,
) -> Simulated:
    """Return a scene's samples. It is a file, or a dict with the same keys.

    Without `seconds`, it lasts for the scene's `duration_s`, or one second.
    """
    import tomlkit

    from receiver.acquire.scene import load_scene

    positions = None if positions_m is None else station(positions_m, None, None).array.positions
    if isinstance(scene, Mapping):
        simulation = load_scene(Path("scene"), positions, text=tomlkit.dumps(_plain(scene)))
    else:
        simulation = load_scene(Path(scene), positions)
    spec = simulation.scene
    seconds = (spec.duration_s or 1.0) if seconds is None else seconds
    if not 0 < 8 * len(simulation.positions_m) * seconds * spec.sample_rate_hz <= _MOST_BYTES:
        raise InputError("seconds: must be above zero, and give at most 4 GiB of samples")
    samples = np.concatenate([one.samples for one in simulation.blocks(0, seconds)], axis=1)
    return Simulated(samples, spec.sample_rate_hz, spec.center_hz, simulation.positions_m)
