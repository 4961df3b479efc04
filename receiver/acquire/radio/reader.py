"""The process that reads one device: `python -m receiver.acquire.radio.reader ADDRESS`.

A driver may block or crash, and shares no interpreter lock with the rest of the station here.
It takes commands as `[name, *arguments]`, and sends `["done", result]`, `["failed", text,
is_setup]`, or `["samples", index, count, arrival, breaks]` with the samples in a second frame.
"""

import sys
import time
from contextlib import suppress
from fractions import Fraction
from typing import Any

import zmq
from msgspec import msgpack

from receiver.acquire.radio import RadioError, SetupError
from receiver.acquire.radio.device import SAMPLE_BYTES, TIMEOUT, Device
from receiver.acquire.radio.quirks import QUIRKS, Quirks
from receiver.link.lifecycle import follow_parent

_CHUNK_S = 0.01
_QUEUE_CHUNKS = 150
_READ_S = 0.05
_BRIEF_READ_S, _BRIEF_FOR_S = 0.005, 0.5  # In a sweep, one command is soon followed by the next.
_SAME_HZ = 1e3


class Reader:
    """Carries out commands, and sends samples in between."""

    def __init__(self, link: zmq.Socket[Any]) -> None:
        self._link = link
        self._device: Device | None = None
        self._streaming = False
        self._floor_hz, self._floor_cause = 0.0, ""
        self._brief_until = 0.0
        self._index = self._filled = self._breaks = 0
        self._stamp: tuple[int, int] | None = None
        """The time and the length of the last read."""

    def serve(self) -> None:
        """Run until told to close."""
        while True:
            try:
                if self._link.poll(0 if self._streaming else None):
                    name, *arguments = msgpack.decode(self._link.recv())
                    self._link.send(msgpack.encode(["done", getattr(self, name)(*arguments)]))
                    self._brief_until = time.monotonic() + _BRIEF_FOR_S
                    if name == "close":
                        return
                else:
                    self._read()
            except RadioError as error:
                self._streaming = False
                self._link.send(msgpack.encode(["failed", str(error), type(error) is SetupError]))

    @property
    def device(self) -> Device:
        """The open device."""
        if self._device is None:
            raise RadioError("is not open")
        return self._device

    def open(self, arguments: str, driver: str, spec: dict[str, Any]) -> list[float]:
        """Open and set up the device, and return each channel's true sample rate."""
        self._quirks = quirks = QUIRKS.get(driver, Quirks())
        self._stream_args = quirks.stream_args_for(len(spec["devices"]), spec["stream_args"])
        needed = quirks.timestamps_need
        self._timestamps = quirks.timestamps and (not needed or needed in self._stream_args.items())
        self._device = Device(arguments, spec["channels"])
        if quirks.repeat_need and spec["must_repeat"]:
            self._make_repeatable(arguments, spec, *quirks.repeat_need)
        device = self._device
        if quirks.dithers:  # Before any tuning, which is when it takes effect.
            if not device.has_setting("dithering"):
                raise SetupError(
                    "the driver cannot turn dithering off, so the tuners' phases would wander; "
                    "build SoapyRTLSDR against krakenrf's librtlsdr, or use the heimdall source"
                )
            device.write_setting("dithering", "false")
        for key, value in spec["settings"].items():
            device.write_setting(key, value)
        for name, key in [("setClockSource", "clock_source"), ("setTimeSource", "time_source")]:
            if spec[key]:
                device.call(name, spec[key])
        device.set_each("SampleRate", spec["sample_rate_hz"])
        for name, key in [("Bandwidth", "bandwidth_hz"), ("Antenna", "antenna")]:
            if spec[key]:
                device.set_each(name, spec[key])
        with suppress(RadioError):  # Not every radio has an AGC to turn off.
            device.set_each("GainMode", False)
        rates = device.get_each("SampleRate")
        self._rate_hz = rates[0]
        # A LimeSDR reports the rate of its PLL, but stamps time at the rate that was asked for.
        self._stamp_rates_hz = self._rate_hz, spec["sample_rate_hz"]
        return rates

    def tune(self, center_hz: float, at_ns: int | None) -> list[float]:
        """Tune, now or at a time on the device's clock; return each channel's true frequency."""
        if center_hz < self._floor_hz:
            raise RadioError(self._floor_cause)
        if self._quirks.tunes_rf:
            return self._tune_oscillator(center_hz)
        if at_ns is not None:
            self.device.call("setHardwareTime", at_ns, "CMD")
        try:
            self.device.set_each("Frequency", center_hz, None)
        finally:
            if at_ns is not None:
                self.device.call("setHardwareTime", 0, "CMD")
        return self.device.get_each("Frequency")

    def gain(self, gain_db: float) -> None:
        """Set every channel's gain."""
        self.device.set_each("Gain", gain_db)

    def gain_range(self) -> tuple[float, float]:
        """Return the lowest and the highest gain."""
        limits = self.device.get_each("GainRange")[0]
        return limits.minimum, limits.maximum

    def frequency_range(self) -> list[float]:
        """Return the ends of the ranges of frequency, if the driver knows them."""
        return self.device.frequency_range()

    def setting(self, key: str, value: str) -> None:
        """Write a setting."""
        self.device.write_setting(key, value)

    def clock(self, what: str) -> int:
        """Return the device's time now, or with "PPS", at the last pulse."""
        return int(self.device.get("HardwareTime", what.encode()))

    def set_clock_at_pulse(self, time_ns: int) -> None:
        """Set the time that the next pulse will have."""
        self.device.call("setHardwareTime", time_ns, "PPS")

    def prepare(self) -> None:
        """Set the stream up, which may take longer than a timed start can wait."""
        self.device.prepare(self._stream_args)

    def start(self, at_ns: int | None) -> None:
        """Start the stream."""
        self.device.start(at_ns)
        self._length = max(256, round(_CHUNK_S * self._rate_hz))
        self._buffer = bytearray(self._length * SAMPLE_BYTES * len(self.device.channels))
        self._streaming = True

    def close(self) -> None:
        """Release the device."""
        if self._device:
            self._device.close()

    def _make_repeatable(
        self, arguments: str, spec: dict[str, Any], board: str, below_hz: float, needed: str
    ) -> None:
        """Open the device again with an argument that its boards need.

        It could change the phases that a stored calibration holds, so it is added only if needed.
        """
        if needed.partition("=")[0] in arguments or board not in self.device.describe():
            return
        if spec["lowest_hz"] < below_hz:
            self.close()
            self._device = None
            self._device = Device(f"{arguments},{needed}", spec["channels"])
        else:
            self._floor_hz = below_hz
            self._floor_cause = (
                f"below {below_hz / 1e6:g} MHz, a {board} board's phases repeat only with {needed} "
                "in the device's arguments"
            )

    def _tune_oscillator(self, center_hz: float) -> list[float]:
        """Tune the oscillator that the channels share, with no digital offset in any of them."""
        with suppress(RadioError):
            self.device.set_each("FrequencyComponent", "RF", center_hz, None)
            self.device.set_each("FrequencyComponent", "BB", 0.0, None)
        if any(abs(one - center_hz) > _SAME_HZ for one in self.device.get_each("Frequency")):
            # Below the oscillator's range the offset is needed. The second round makes it equal.
            for _ in range(2):
                self.device.set_each("Frequency", center_hz, None)
        return self.device.get_each("Frequency")

    def _read(self) -> None:
        brief = self._quirks.long_buffers and time.monotonic() < self._brief_until
        timeout_s = _BRIEF_READ_S if brief else _READ_S
        count, time_ns = self.device.read(self._buffer, self._filled, timeout_s)
        if count in (0, TIMEOUT):
            return
        if count < 0:  # An unknown number of samples is gone.
            self._index, self._filled = self._index + self._filled, 0
            self._breaks, self._stamp = self._breaks + 1, None
            return
        if time_ns is not None and self._timestamps and self._jumped(time_ns, count):
            # Exactly, since a clock set to Unix time is past what a float can count.
            ticks = time_ns * Fraction(self._rate_hz) / 10**9
            self._index, self._filled = round(ticks) + count, 0
            self._breaks += 1
            return
        if time_ns is None and self._stamp:
            self._stamp = self._stamp[0], self._stamp[1] + count
        self._filled += count
        if self._filled == self._length:
            header = ["samples", self._index, self._length, time.monotonic(), self._breaks]
            with suppress(zmq.Again):  # The jump in the index tells of the drop.
                self._link.send_multipart([msgpack.encode(header), self._buffer], zmq.NOBLOCK)
            self._index, self._filled = self._index + self._length, 0

    def _jumped(self, time_ns: int, count: int) -> bool:
        """Say whether a read does not follow on from the last. Small errors do not add up."""
        last, self._stamp = self._stamp, (time_ns, count)
        return last is None or all(
            abs((time_ns - last[0]) * rate_hz / 1e9 - last[1]) > 0.75
            for rate_hz in self._stamp_rates_hz
        )


def _main(address: str) -> None:
    follow_parent()
    with zmq.Context() as context, context.socket(zmq.PAIR) as link:
        link.sndhwm, link.linger = _QUEUE_CHUNKS, 200
        link.connect(address)
        Reader(link).serve()


if __name__ == "__main__":
    _main(sys.argv[1])
