"""One SoapySDR device and its receive stream."""

import ctypes as c
from typing import Any

from receiver.acquire.radio import RadioError, SetupError
from receiver.acquire.radio.library import ArgInfo, Kwargs, library

TIMEOUT, CORRUPTION, OVERFLOW = -1, -3, -4
SAMPLE_BYTES = 8
_RX, _HAS_TIME = 1, 4


class Device:
    """Raises `RadioError` with the driver's own words when a call fails."""

    def __init__(self, arguments: str, channels: list[int]) -> None:
        self._library, self.channels = library(), channels
        self._stream = None
        self._handle = self._library.SoapySDRDevice_makeStrArgs(arguments.encode())
        if not self._handle:
            raise RadioError(
                f"cannot open ({self._last_error()}); "
                "is it plugged in and free, and is its SoapySDR module installed?"
            )
        self._pointers = (c.c_void_p * len(channels))()
        self._flags, self._time_ns = c.c_int(), c.c_longlong()
        if max(channels) >= (count := self.get("NumChannels", _RX)):
            raise SetupError(f"has {count} receive channels, so none numbered {max(channels)}")

    def get(self, what: str, *arguments: Any) -> Any:
        """Call `SoapySDRDevice_get<what>`."""
        return getattr(self._library, f"SoapySDRDevice_get{what}")(self._handle, *arguments)

    def call(self, name: str, *arguments: Any) -> None:
        """Call a function that returns a status. Text is encoded."""
        encoded = [one.encode() if isinstance(one, str) else one for one in arguments]
        if status := getattr(self._library, f"SoapySDRDevice_{name}")(self._handle, *encoded):
            raise RadioError(f"{name} failed: {self._last_error() or f'error {status}'}")

    def set_each(self, what: str, *arguments: Any) -> None:
        """Set something on every channel."""
        for channel in self.channels:
            self.call(f"set{what}", _RX, channel, *arguments)

    def get_each(self, what: str) -> list[Any]:
        """Read something back from every channel."""
        return [self.get(what, _RX, channel) for channel in self.channels]

    def frequency_range(self) -> list[float]:
        """Return the ends of each range that the driver says it can tune to."""
        count = c.c_size_t()
        ranges = self.get("FrequencyRange", _RX, self.channels[0], c.byref(count))
        ends = [end for n in range(count.value) for end in (ranges[n].minimum, ranges[n].maximum)]
        self._library.SoapySDR_free(ranges)
        return ends

    def describe(self) -> str:
        """Return what the driver says of the hardware, such as the names of its boards."""
        info = self.get("HardwareInfo")
        text = b" ".join(info.vals[index] for index in range(info.size))
        self._library.SoapySDRKwargs_clear(c.byref(info))
        return text.decode(errors="replace")

    def write_setting(self, key: str, value: str) -> None:
        """Write a setting. Drivers report success for keys that they do not have, so check."""
        self.call("writeSetting", key, value)
        if not self.has_setting(key):
            text = self._library.SoapySDRDevice_readSetting(self._handle, key.encode())
            kept = c.string_at(text).decode(errors="replace") if text else ""
            self._library.SoapySDR_free(text)
            if kept != value:
                raise SetupError(f"the driver has no setting {key!r}")

    def has_setting(self, key: str) -> bool:
        """Say whether the driver lists a setting."""
        count = c.c_size_t()
        infos: c._Pointer[ArgInfo] = self.get("SettingInfo", c.byref(count))
        keys = [infos[index].key for index in range(count.value)]
        self._library.SoapySDRArgInfoList_clear(infos, count)
        return key.encode() in keys

    def prepare(self, arguments: dict[str, str]) -> None:
        """Set up one stream of all the channels."""
        keys, values = (
            (c.c_char_p * len(arguments))(*(text.encode() for text in texts))
            for texts in (arguments.keys(), arguments.values())
        )
        channels = (c.c_size_t * len(self.channels))(*self.channels)
        options = Kwargs(len(arguments), keys, values)
        self._stream = self._library.SoapySDRDevice_setupStream(
            self._handle, _RX, b"CF32", channels, len(channels), c.byref(options)
        )
        if not self._stream:
            raise RadioError(f"setupStream failed: {self._last_error()}")

    def start(self, at_ns: int | None) -> None:
        """Start the stream, now or at a time on the device's clock."""
        self.call("activateStream", self._stream, 0 if at_ns is None else _HAS_TIME, at_ns or 0, 0)

    def read(self, buffer: bytearray, start: int, timeout_s: float) -> tuple[int, int | None]:
        """Fill a channel-major buffer from `start`. Return a count or an error, and a time."""
        row = len(buffer) // len(self.channels)
        room = row // SAMPLE_BYTES - start
        if start < 0 or room <= 0:
            raise ValueError("no room in the buffer")
        address = c.addressof(c.c_char.from_buffer(buffer)) + start * SAMPLE_BYTES
        self._pointers[:] = [address + row * index for index in range(len(self.channels))]
        self._flags.value = 0  # Some drivers read it.
        count = self._library.SoapySDRDevice_readStream(
            self._handle,
            self._stream,
            self._pointers,
            room,
            c.byref(self._flags),
            c.byref(self._time_ns),
            round(timeout_s * 1e6),
        )
        if count < 0 and count not in (TIMEOUT, CORRUPTION, OVERFLOW):
            raise RadioError(f"the stream failed: {self._last_error() or f'error {count}'}")
        return count, self._time_ns.value if count > 0 and self._flags.value & _HAS_TIME else None

    def close(self) -> None:
        """Stop and release the device, whatever state it is in."""
        if self._stream:
            self._library.SoapySDRDevice_deactivateStream(self._handle, self._stream, 0, 0)
            self._library.SoapySDRDevice_closeStream(self._handle, self._stream)
        self._library.SoapySDRDevice_unmake(self._handle)

    def _last_error(self) -> str:
        return (self._library.SoapySDRDevice_lastError() or b"").decode(errors="replace")
