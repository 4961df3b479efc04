"""Solves a model for its answers to vertically polarised plane waves."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from dsp.coupling.sweep import Sweep
from dsp.errors import InputError
from dsp.geometry import SPEED_OF_LIGHT_M_S
from dsp.types import Complexes, Reals
from receiver.nec.cards import MAX_SEGMENTS, Card, Deck, count_segments
from receiver.nec.model import load_model

_STEP_DEG = 3.0


def solve_model(
    path: Path,
    positions_m: Reals,
    frequencies_hz: Sequence[float] = (),
    elevations_deg: Sequence[float] = (0.0,),
    solved: Callable[[], None] = lambda: None,
) -> Sweep:
    """Return the voltages on the loads, all round, at these frequencies or else the file's."""
    model = load_model(path)
    frequencies_hz = sorted(set(frequencies_hz or model.frequencies_hz))
    try:
        import PyNEC
    except ImportError:
        raise InputError(f"{path}: a wire model needs PyNEC: pip install 'gonio[nec]'") from None
    try:
        if not frequencies_hz:
            raise ValueError("needs frequencies_hz")
        deck = model.wires(positions_m, max(frequencies_hz))
        if len(deck.ports) != len(positions_m):
            raise ValueError(
                f"the deck has {len(deck.ports)} EX cards, one for each port, "
                f"and the array has {len(positions_m)} channels"
            )
        if (segments := count_segments(deck.cards)) > MAX_SEGMENTS:
            raise ValueError(f"needs {segments:g} segments, and the most is {MAX_SEGMENTS}")
        rows = []
        for hertz in frequencies_hz:
            context = PyNEC.nec_context()
            rows.append(_receive(context, deck, model.load_ohm, hertz, elevations_deg, positions_m))
            solved()
    except (ValueError, RuntimeError) as error:
        raise InputError(f"{path}: {str(error) or 'NEC cannot solve it'}") from None
    grid = np.meshgrid(frequencies_hz, elevations_deg, np.arange(0, 360, _STEP_DEG), indexing="ij")
    return Sweep(grid[0].ravel(), grid[2].ravel(), grid[1].ravel(), np.concatenate(rows))


def _receive(
    context: Any,
    deck: Deck,
    load_ohm: float,
    frequency_hz: float,
    elevations_deg: Sequence[float],
    positions_m: Reals,
) -> Complexes:
    ended = False
    for one in deck.cards:
        if (one.name[0] == "G" and one.name != "GN") == ended:
            raise ValueError(f"the card {one.name} is on the wrong side of GE")
        _apply(context, one)
        ended |= one.name == "GE"
    for tag, segment in deck.ports:
        context.ld_card(4, tag, segment, segment, load_ohm, 0, 0)
    context.fr_card(0, 1, frequency_hz / 1e6, 0)
    count = round(360 / _STEP_DEG)
    for elevation in elevations_deg:
        context.ex_card(1, 1, count, 0, 90 - elevation, 0, 0, 0, _STEP_DEG, 0)
        context.xq_card(0)
    first = context.get_structure_currents(0)
    tags = first.get_current_segment_tag()
    places = [
        np.flatnonzero((tags == tag) | (tag == 0))[segment - 1] for tag, segment in deck.ports
    ]
    centres = np.array([first.get_current_segment_center_x(), first.get_current_segment_center_y()])
    # NEC gives positions in wavelengths.
    apart = np.hypot(*(centres[:, places] - positions_m.T[:2] * frequency_hz / SPEED_OF_LIGHT_M_S))
    if apart.max() > 0.1:
        raise ValueError(f"port {apart.argmax()} is not where the config has that element")
    results = map(context.get_structure_currents, range(count * len(elevations_deg)))
    voltages = load_ohm * np.array([result.get_current()[places] for result in results])
    if not np.isfinite(voltages).all() or not np.abs(voltages).max(axis=1).all():
        raise ValueError("the solution is not finite, or nothing is received; check the wires")
    return voltages


def _apply(context: Any, card: Card) -> None:
    name, values = card
    geometry, whole = context.get_geometry(), [int(value) for value in values]
    if name in ("GW", "GA", "GH") and (whole[1] < 1 or not values[{"GA": 5}.get(name, 8)] > 0):
        raise ValueError(f"the wire with tag {whole[0]} needs segments and a radius")
    actions = {
        "GW": lambda: geometry.wire(*whole[:2], *values[2:9], 1, 1),
        "GA": lambda: geometry.arc(*whole[:2], *values[2:6]),
        "GH": lambda: geometry.helix(*whole[:2], *values[2:9]),
        "GM": lambda: geometry.move(*values[2:8], whole[8], whole[1], whole[0]),
        "GR": lambda: geometry.generate_cylindrical_structure(*whole[:2]),
        "GS": lambda: geometry.scale(values[2]),
        "GX": lambda: geometry.gx_card(*whole[:2]),
        "GE": lambda: context.geometry_complete(whole[0]),
        "GN": lambda: context.gn_card(*whole[:2], *values[4:]),
        "LD": lambda: context.ld_card(*whole[:4], *values[4:7]),
        "EK": lambda: context.set_extended_thin_wire_kernel(whole[0] == 0),
        "TL": lambda: context.tl_card(*whole[:4], *values[4:]),
        "NT": lambda: context.nt_card(*whole[:4], *values[4:]),
    }
    actions[name]()
