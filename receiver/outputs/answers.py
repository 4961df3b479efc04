"""The locating stage's answers to the pages."""

from typing import Any

import msgspec
import numpy as np

from dsp.locate.earth import frames
from dsp.locate.posterior import probability_map
from receiver.link.questions import Question
from receiver.locate.locator import Locator, Signal
from receiver.locate.pursuit import advice
from receiver.locate.targets import Target
from receiver.locate.windows import BEARING, LATITUDE, LONGITUDE, SIGMA, SNR
from receiver.outputs import maps

_MAP_CELLS, _TRAIL_POINTS, _MOST_LINES = 72, 60, 24


def answer(locator: Locator, question: Question) -> bytes:
    """Return the document that is asked for."""
    hertz, about = question.frequency_hz, question.about
    signal = None if hertz is None else locator.signal(hertz)
    if about in maps.WRITERS:
        targets = locator.targets if hertz is None else signal.targets.all if signal else []
        return maps.WRITERS[about](targets, locator.stations, _trail(signal))
    content: object = {}
    if about == "picture":
        content = {"stations": locator.stations, "fixes": [_shown(one) for one in locator.targets]}
    elif about == "hunts":
        content = sorted({one.frequency_hz for one in locator.hunts()})
    elif about == "hunt":
        content = _hunt(locator.hunt(hertz or 0))
    elif about == "heat":
        content = signal and _heat(signal, *question.bounds_deg)
    else:
        locator.reset(hertz or 0)
    return msgspec.json.encode(content)


def _shown(target: Target) -> dict[str, Any]:
    path, rows = target.path, target.rows[:_MOST_LINES]
    return msgspec.structs.asdict(target.fix) | {
        "path": [place for _, *place in path[:: -(len(path) // _TRAIL_POINTS + 1)]],
        "lines": rows[:, LATITUDE:SIGMA].round(6).tolist(),
    }


def _trail(signal: Signal | None) -> list[list[float]]:
    trails = signal.trails.values() if signal else ()
    columns = [LATITUDE, LONGITUDE, BEARING, SIGMA, SNR]
    return [row[columns].round(6).tolist() for trail in trails for row in trail.strongest()]


def _hunt(signal: Signal | None) -> dict[str, Any]:
    if not signal or not signal.targets.all:
        return {"fix": None, "trail": _trail(signal), "advice": None}
    target = signal.targets.all[-1]
    trails = [one for one in signal.trails.values() if one.places]
    code, way_deg = advice(trails[0], target.fix) if len(trails) == 1 else (None, None)
    way = {"code": code, "bearing_deg": way_deg} if code else None
    return {"fix": _shown(target), "trail": _trail(signal), "advice": way}


def _heat(signal: Signal, north: float, south: float, west: float, east: float) -> object:
    """Return rows from north to south, of each cell's log density below the highest."""
    if not signal.plane or not signal.fixes or not (best := signal.fixes[0].place):
        return None
    middles, frame = (np.arange(_MAP_CELLS) + 0.5) / _MAP_CELLS, signal.plane.frame
    grid = np.meshgrid(
        north + (south - north) * middles, west + (east - west) * middles, indexing="ij"
    )
    points_m, best_m = ((frames(*at)[..., 0, :] - frame[0]) @ frame[1:].T for at in (grid, best))
    return probability_map(signal.plane, points_m, best_m).round(1).tolist()
