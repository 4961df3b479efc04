"""What each driver needs, and which of its answers cannot be believed."""

from dataclasses import dataclass, field

_TRANSFER_BYTES, _TRANSFERS = 262144, 15  # librtlsdr's defaults.
_USB_BUDGET_BYTES = 13 << 20  # Linux allows 16 MiB by default, for all programs together.


def _number(stream_args: dict[str, str], key: str, default: int) -> int:
    text = stream_args.get(key, "")
    return (text.isdecimal() and int(text)) or default


def usb_bytes(stream_args: dict[str, str]) -> int:
    """Return the kernel memory that one RTL-SDR's transfers take."""
    size = _number(stream_args, "bufflen", _TRANSFER_BYTES)
    return size * _number(stream_args, "asyncBuffs", _TRANSFERS)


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
    tunes_rf: bool = False
    """Whether tuning the channels in turn can leave them on different digital offsets."""
    repeat_need: tuple[str, float, str] | None = None
    """A board, and a frequency below which its phases repeat only with this device argument."""
    dithers: bool = False
    """Whether the tuner's phase wanders unless its `dithering` setting is off."""
    tunes_in_steps: bool = False
    """Whether a very large jump of frequency can hang the tuner."""
    long_buffers: bool = False
    """Whether samples come so seldom that a command should not wait for the next ones."""
    shares_usb_memory: bool = False
    """Whether the devices' transfers together can exceed what the kernel allows."""

    def stream_args_for(self, devices: int, given: dict[str, str]) -> dict[str, str]:
        """Return one device's stream arguments. Those that the user gives come first."""
        if not self.shares_usb_memory:
            return self.stream_args | given
        fitting = _USB_BUDGET_BYTES // (devices * _number(given, "bufflen", _TRANSFER_BYTES))
        return self.stream_args | {"asyncBuffs": str(min(max(fitting, 2), _TRANSFERS))} | given


QUIRKS = {
    # The time is counted on the host, and in release 0.3.3 runs twice as fast between buffers.
    "rtlsdr": Quirks(
        timestamps=False,
        dithers=True,
        tunes_in_steps=True,
        long_buffers=True,
        shares_usb_memory=True,
    ),
    # Two or more channels refuse to start at once.
    "uhd": Quirks(timed=True, repeat_need=("UBX", 1e9, "dboard_clock_rate=20e6")),
    # Never reports an overflow: only the jump in time shows it.
    "lime": Quirks(stream_args={"alignPhase": "true"}, tunes_rf=True),
    # Release 0.4.1 has no such key, ignores it, and is always in metadata mode.
    "bladerf": Quirks(stream_args={"meta": "meta"}, timestamps_need=("meta", "meta")),
    "plutosdr": Quirks(timestamps=False),
}
