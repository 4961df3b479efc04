"""The identities of the emitters that stations number, which join them across stations."""

from collections.abc import Iterator

import numpy as np

from dsp.types import Reals
from receiver.locate.windows import EMITTER, OBSERVER
from receiver.model.messages import Bearing, Transmission
from receiver.model.reading import sender_of

_MOST = 50_000


class Senders:
    """Remembers who each station's numbers are."""

    def __init__(self) -> None:
        self._known: dict[tuple[int, int], str] = {}

    def learn(self, observer: int, one: Bearing) -> None:
        """Note a sender, also under the number that its bearings had before it was named."""
        if sender := sender_of(one.identity):
            for number in filter(
                None, [one.emitter, isinstance(one, Transmission) and one.heard_as]
            ):
                self._known.pop((observer, number), None)
                self._known[observer, number] = sender
            while len(self._known) > _MOST:
                del self._known[next(iter(self._known))]

    def of(self, rows: Reals) -> str | None:
        """Return the one sender that some rows name, if they name just one."""
        named = set(filter(None, self._each(rows))) if self._known else set()
        return named.pop() if len(named) == 1 else None

    def parted(self, table: Reals) -> Iterator[Reals]:
        """Yield the rows of each sender that several stations name, and then the rest."""
        senders = np.array(self._each(table) if self._known else [], object)
        rest = np.ones(len(table), bool)
        if len(named := dict.fromkeys(filter(None, senders))) > 1:
            for sender in named:
                if np.ptp(table[own := senders == sender, OBSERVER]) > 0:
                    rest &= ~own
                    yield table[own]
        if rest.any():
            yield table[rest]

    def _each(self, rows: Reals) -> list[str | None]:
        keys = rows[:, [OBSERVER, EMITTER]].astype(int).tolist()
        return [self._known.get((observer, number)) for observer, number in keys]
