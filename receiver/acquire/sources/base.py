"""What every source does."""

from abc import ABC, abstractmethod

from dsp.errors import InputError
from receiver.model.block import Block
from receiver.model.messages import Alignment
from receiver.model.tuning import Failure, Look, Tuning


class Source(ABC):
    """Gives blocks that are fit for bearings, and never waits for long."""

    live = True
    """False if the source can wait for a slow station, so that nothing need be dropped."""

    name: str
    """What to call it in a status."""

    trouble: tuple[str, str] | None = None
    """A state and a reason, while the source knows that something is wrong."""

    settled = True
    """Whether the blocks now given have the tuning that was last asked for."""

    refusal = ""
    """Why the last tuning that was asked for did not come about."""
    rate_hz = 0.0
    """The sample rate that a source which can be tuned expects to have."""
    tuners = 1
    """How many channels can listen side by side, each on a band of its own."""
    wants_look: bool | None = None
    """Whether a source that times a scan's looks itself is ready for the next; otherwise None."""

    @property
    def giving(self) -> bool:
        """False while the source knows that it has no blocks to give."""
        return self.trouble is None or self.trouble[0] == "running"

    @abstractmethod
    def read(self, timeout_s: float) -> Block | None:
        """Return the next block, or None if there is none yet.

        Raises `BadBlockError` for a block to drop, and `EOFError` after the last one. A jump
        forward in `first_sample` counts as a loss, so after a pause that is no loss, the count
        starts again from zero.
        """

    def tune(self, tuning: Tuning) -> None:
        """Begin to retune, or raise `InputError`."""
        raise InputError(f"the source, {self.name}, cannot be tuned")

    def look(self, look: Look) -> None:
        """Begin a look of a scan, or raise `InputError`."""
        self.tune(Tuning(look.center_hz, look.gain_db, bool(look.tuners_hz)))

    def take_failures(self) -> list[Failure]:
        """Return the looks that have failed since the last call."""
        return []

    def require_tunable(self, center_hz: float) -> None:  # noqa: B027
        """Raise `InputError` if a frequency is known to be beyond the source's range."""

    def check_alignment(self) -> None:  # noqa: B027
        """Bring the next check of the alignment forward, if the source makes any."""

    def alignment(self) -> Alignment | None:
        """Return the state of the channels' alignment, if the source has a hand in it."""
        return None

    def fix(self) -> bytes | None:
        """Return a report in gpsd's format, if the source knows of a new position."""
        return None

    def close(self) -> None:  # noqa: B027
        """Release whatever the source holds."""
