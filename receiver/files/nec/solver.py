"""Solves a model: for plane waves that arrive, and for sources at its ports."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from dsp.coupling.sweep import Sweep
from dsp.errors import InputError
from dsp.geometry import SPEED_OF_LIGHT_M_S
from dsp.types import Complexes, Matrices, Reals
from receiver.files.nec.cards import MAX_SEGMENTS, Card, count_segments
from receiver.files.nec.model import load_model
from receiver.text.environment import install_hint

_STEP_DEG = 3.0
# NEC's kind of wave, the tilt of its field from the vertical, and its ratio of axes.
_WAVES = {"vertical": (1, 0, 0), "horizontal": (1, 90, 0), "rhcp": (2, 0, 1), "lhcp": (3, 0, 1)}


class Solver:
    """A model's file, with a load on each port. Every failure raises `InputError`."""

    def __init__(
        self, path: Path, positions_m: Reals, frequencies_hz: Sequence[float] = ()
    ) -> None:
        """Without frequencies, it takes the file's."""
        self.model, self._path, self._positions_m = load_model(path), path, positions_m
        self.hertz = sorted(set(frequencies_hz or self.model.frequencies_hz))
        with self._named():
            if not self.hertz:
                raise ValueError("needs frequencies_hz")
            self._deck = deck = self.model.wires(positions_m, self.hertz[-1])
            if len(deck.ports) != len(positions_m):
                raise ValueError(
                    f"the deck has {len(deck.ports)} EX cards, one for each port, "
                    f"and the array has {len(positions_m)} channels"
                )
            if (segments := count_segments(deck.cards)) > MAX_SEGMENTS:
                raise ValueError(f"needs {segments:g} segments, and the most is {MAX_SEGMENTS}")

    def receive(
        self, elevations_deg: Sequence[float], solved: Callable[[], None] = lambda: None
    ) -> Sweep:
        """Return the voltages on the loads, all round."""
        count, rows = round(360 / _STEP_DEG), []
        kind, tilt_deg, ratio = _WAVES[self.model.wave]
        for hertz in self.hertz:
            with self._named():
                context = self._context(hertz)
                for elevation in elevations_deg:
                    context.ex_card(
                        kind, 1, count, 0, 90 - elevation, 0, tilt_deg, 0, _STEP_DEG, ratio
                    )
                    context.xq_card(0)
                rows.append(
                    self.model.load_ohm
                    * self._currents(context, hertz, count * len(elevations_deg))
                )
            solved()
        grid = np.meshgrid(self.hertz, elevations_deg, np.arange(0, 360, _STEP_DEG), indexing="ij")
        return Sweep(grid[0].ravel(), grid[2].ravel(), grid[1].ravel(), np.concatenate(rows))

    def impedances(self, hertz: float) -> Matrices:
        """Return the ports' impedance matrix."""
        with self._named():
            context, ports = self._context(hertz), self._deck.ports
            for tag, segment in ports:
                context.ex_card(0, tag, segment, 0, 1, 0, 0, 0, 0, 0)
                context.xq_card(0)
            loop = np.linalg.inv(self._currents(context, hertz, len(ports)).T)
        return loop - self.model.load_ohm * np.eye(len(ports))

    def radiate(
        self, hertz: float, volts: Complexes, azimuth_deg: Reals, elevation_deg: Reals
    ) -> Complexes:
        """Return (2, elevations, azimuths): the far field along theta and phi, on an even grid.

        Its square is the gain over isotropic, for the power that the antenna accepts.
        """
        with self._named():
            context, theta = self._context(hertz), 90 - elevation_deg
            for (tag, segment), volt in zip(self._deck.ports, volts.tolist(), strict=True):
                if volt:  # NEC would take no volts for one.
                    context.ex_card(0, tag, segment, 0, volt.real, volt.imag, 0, 0, 0, 0)
            steps = (float(np.diff(one[:2]).sum()) for one in (theta, azimuth_deg))
            context.rp_card(
                0, len(theta), len(azimuth_deg), 1, 0, 0, 0, theta[0], azimuth_deg[0], *steps, 0, 0
            )
            pattern, currents = (
                context.get_radiation_pattern(0),
                self._currents(context, hertz, 1)[0],
            )
            field = np.reshape(
                [pattern.get_e_theta(), pattern.get_e_phi()], (2, len(azimuth_deg), -1)
            )
        accepted_w = np.vdot(currents, volts - self.model.load_ohm * currents).real / 2
        return field.swapaxes(1, 2) / np.sqrt(60 * accepted_w)

    @contextmanager
    def _named(self) -> Iterator[None]:
        try:
            yield
        except InputError:
            raise
        except ImportError:
            raise InputError(
                f"{self._path}: a wire model needs PyNEC: {install_hint('pynec')}"
            ) from None
        except (ValueError, RuntimeError) as error:
            raise InputError(f"{self._path}: {str(error) or 'NEC cannot solve it'}") from None

    def _context(self, hertz: float) -> Any:
        import PyNEC

        context, ended = PyNEC.nec_context(), False
        for one in self._deck.cards:
            if (one.name[0] == "G" and one.name != "GN") == ended:
                raise ValueError(f"the card {one.name} is on the wrong side of GE")
            _apply(context, one)
            ended |= one.name == "GE"
        for tag, segment in self._deck.ports:
            context.ld_card(4, tag, segment, segment, self.model.load_ohm, 0, 0)
        context.fr_card(0, 1, hertz / 1e6, 0)
        return context

    def _currents(self, context: Any, hertz: float, solutions: int) -> Complexes:
        """Return (solutions, ports)."""
        first = context.get_structure_currents(0)
        tags = first.get_current_segment_tag()
        places = [np.flatnonzero((tags == tag) | (tag == 0))[n - 1] for tag, n in self._deck.ports]
        centres = np.array(
            [first.get_current_segment_center_x(), first.get_current_segment_center_y()]
        )
        # NEC gives positions in wavelengths.
        apart = np.hypot(
            *(centres[:, places] - self._positions_m.T[:2] * hertz / SPEED_OF_LIGHT_M_S)
        )
        if apart.max() > 0.1:
            raise ValueError(f"port {apart.argmax()} is not where the config has that element")
        results = map(context.get_structure_currents, range(solutions))
        currents = np.array([result.get_current()[places] for result in results])
        if not np.isfinite(currents).all() or not np.abs(currents).max(axis=1).all():
            raise ValueError("the solution is not finite, or nothing is received; check the wires")
        return currents


def solve_model(
    path: Path,
    positions_m: Reals,
    frequencies_hz: Sequence[float] = (),
    elevations_deg: Sequence[float] = (0.0,),
    solved: Callable[[], None] = lambda: None,
) -> Sweep:
    """Return a model's responses all round, at these frequencies or else the file's."""
    return Solver(path, positions_m, frequencies_hz).receive(elevations_deg, solved)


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
