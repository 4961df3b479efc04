"""The pairs that a station keeps, and the calibration that it offers from them."""

from pathlib import Path
from typing import Literal, TypeVar

import msgspec

from calib_store.atomic import write_atomically
from calib_store.file import decode
from dsp.errors import InputError
from receiver.config import Config
from receiver.config.station import state_path
from receiver.model.traffic import Pair

T = TypeVar("T")
_MAX_BYTES = 64 << 20


class _Kept(msgspec.Struct):
    version: Literal[1]
    positions_m: list[list[float]]
    pairs: list[Pair]


class Offer(msgspec.Struct, kw_only=True):
    """What came of the station's latest fit."""

    version: Literal[1] = 1
    verdict: str
    calibration: str | None = None
    """The content of its file, if held-out senders have proved it better."""
    replaces: list[str] = []
    """The calibrations that were in use."""
    heading_deg: float = 0.0
    """The config's, at the time."""
    senders: int = 0
    before_deg: float | None = None
    after_deg: float | None = None
    notes: list[str] = []
    applied: str | None = None
    """The id of the last one that was put in use."""

    def holds(self, config: Config) -> bool:
        """Say whether the station is still as it was."""
        now = config.store.active(), config.station.heading_deg
        return not config.calibration.file and (self.replaces, self.heading_deg) == now


def _read(path: Path, kind: type[T]) -> T | None:
    try:
        with path.open("rb") as file:
            return msgspec.json.decode(file.read(_MAX_BYTES), type=kind)
    except FileNotFoundError:
        return None
    except OSError as error:
        raise InputError(f"{path}: cannot read: {error.strerror}") from None
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: is damaged, or from a later release: {error}") from None


class TrafficFiles:
    """Both lie beside the config, and are written whole or not at all."""

    def __init__(self, config: Config, config_path: Path) -> None:
        self._positions_m = config.array.positions.round(4).tolist()
        self.pairs_path = state_path(config_path, "pairs.json")
        self.offer_path = state_path(config_path, "offer.json")
        self.forget_path = state_path(config_path, "forget")
        """While this file is there, the pairs are to be dropped."""

    def pairs(self) -> list[Pair]:
        """Return the pairs, or raise `InputError`."""
        if self.forget_path.exists() or not (kept := _read(self.pairs_path, _Kept)):
            return []
        if kept.positions_m != self._positions_m:
            raise InputError(f"{self.pairs_path}: its pairs are for another [array]")
        for number, pair in enumerate(kept.pairs):
            report = pair.report
            sane = (
                0 < pair.frequency_hz < 1e12 and pair.spread >= 0 and abs(report.latitude_deg) <= 90
            )
            if (
                not sane
                or len(pair.response) != len(self._positions_m)
                or not any(pair.response[0] + pair.response[1])
            ):
                raise InputError(f"{self.pairs_path}: pair {number} is damaged")
        return kept.pairs

    def keep(self, pairs: list[Pair]) -> None:
        """Replace the pairs, or raise `InputError`."""
        write_atomically(self.pairs_path, msgspec.json.encode(_Kept(1, self._positions_m, pairs)))

    def offer(self) -> Offer | None:
        """Return the offer. A damaged one is none, since the next fit makes it again."""
        try:
            return _read(self.offer_path, Offer)
        except InputError:
            return None

    def propose(self, offer: Offer) -> None:
        """Replace the offer, or raise `InputError`."""
        write_atomically(self.offer_path, msgspec.json.encode(offer))

    def accept(self, config: Config) -> str:
        """Put the offered calibration in use, and return its id; or raise `InputError`."""
        offer = self.offer()
        if not offer or not offer.calibration or not offer.holds(config):
            raise InputError("no better calibration is on offer now")
        identity = config.store.add(decode(offer.calibration.encode(), str(self.offer_path))).id
        # It is noted first, so that after a kill the station waits for its owner.
        self.propose(msgspec.structs.replace(offer, applied=identity))
        config.use_calibration(identity)
        return identity
