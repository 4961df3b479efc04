"""What every source does."""

from abc import ABC, abstractmethod

from receiver.block import Block


class Source(ABC):
    """Gives blocks, and never waits for long."""

    live = True
    """False if the source can wait for a slow station, so that nothing need be dropped."""

    name: str
    """What to call it in a status."""

    @abstractmethod
    def read(self, timeout_s: float) -> Block | None:
        """Return the next block, or None if there is none yet.

        Raises `BadBlockError` for a block to drop, and `EOFError` after the last one.
        """

    def close(self) -> None:  # noqa: B027
        """Release whatever the source holds."""
