"""What each driver needs, and which of its answers cannot be believed."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Quirks:
    """The defaults suit a driver of which nothing is known."""

    timestamps: bool = True
    """Whether a jump in the time of a read means lost samples."""
    timed: bool = False
    """Whether to start and tune at a set time, so that all channels do it together."""
    stream_args: dict[str, str] = field(default_factory=dict)
    timestamps_need: tuple[str, str] | None = None
    """A stream argument without which the timestamps are flagged valid but mean nothing."""
    dithers: bool = False
    """Whether the tuner's phase wanders unless its `dithering` setting is off."""


QUIRKS = {
    # The time is counted on the host, and in release 0.3.3 runs twice as fast between buffers.
    "rtlsdr": Quirks(timestamps=False, dithers=True),
    # Two or more channels refuse to start at once.
    "uhd": Quirks(timed=True),
    # Never reports an overflow: only the jump in time shows it.
    "lime": Quirks(stream_args={"alignPhase": "true"}),
    "bladerf": Quirks(stream_args={"meta": "meta"}, timestamps_need=("meta", "meta")),
    "plutosdr": Quirks(timestamps=False),
}
