"""The `heimdall` source: samples that KrakenSDR's own firmware has aligned."""

import time
from collections.abc import Generator
from contextlib import closing
from dataclasses import replace
from typing import Any

from msgspec import structs
from numpy.typing import NDArray

from dsp.errors import InputError
from dsp.packed import pack, to_complex
from dsp.types import Samples
from receiver.acquire.sources.base import Source
from receiver.acquire.steering import TUNER_HZ, Steering
from receiver.config.endpoint import host_and_port
from receiver.config.source import HeimdallSource
from receiver.model.block import Block, is_clipped
from receiver.model.messages import Alignment
from receiver.model.tuning import Look, Tuning
from receiver.wire.heimdall.connection import Bytes, Connection
from receiver.wire.heimdall.frames import Header
from receiver.wire.heimdall.trust import Trust
from receiver.wire.iq import BadBlockError

_RETRY_S = 0.5
_QUEUED_S = 0.3  # Version 2 stamps a packet when it sends it, so the first may be of the last look.


class Heimdall(Source):
    """Follows the server through restarts, and passes on only its usable frames."""

    def __init__(self, spec: HeimdallSource, channels: int) -> None:
        self.name, self._spec, self._channels = f"heimdall at {spec.endpoint}", spec, channels
        host, port = host_and_port(spec.endpoint)
        named = spec.control_endpoint
        address = host_and_port(named) if named else (host, port % 65535 + 1)
        self._steering = Steering(address, Tuning(spec.first_hz, spec.gain_db), scans=spec.scans)
        self.rate_hz, self._gain_db = spec.sample_rate_hz, spec.gain_db
        self._look: Look | None = None
        self._stale_s, self._spreads = 0.0, True
        self._trust = Trust()
        self._last: Header | None = None
        self._next_sample = 0
        self._life = self._live()

    def read(self, timeout_s: float) -> Block | None:
        result = next(self._life)
        if isinstance(result, BadBlockError):
            raise result
        return result

    def tune(self, tuning: Tuning) -> None:
        if not self._steering.allowed:
            raise InputError(
                "the station leaves heimdall's control port alone, "
                "unless [source] sets center_hz or gain_db"
            )
        if tuning.center_hz:
            self.require_tunable(tuning.center_hz)
        self._steering.ask(tuning)
        self.settled, self.refusal, self._look = False, "", None

    def look(self, look: Look) -> None:
        for center_hz in look.tuners_hz:
            self._require_in_range(center_hz)
        super().look(look)
        self._look, self._stale_s = look, _QUEUED_S
        self._gain_db = None if look.gain_db is None else look.gain_db + look.attenuation_db

    def require_tunable(self, center_hz: float) -> None:
        # Version 2 may have a converter in front, and itself refuses what it cannot tune.
        if self._last is None or self._last.version != 2:
            self._require_in_range(center_hz)

    def _require_in_range(self, center_hz: float) -> None:
        low, high = TUNER_HZ
        if not low <= center_hz <= high:
            raise InputError(f"a KrakenSDR tunes from {low / 1e6:g} to {high / 1e6:g} MHz")

    def alignment(self) -> Alignment:
        return Alignment(aligned=self.giving and bool(self._last), reference="heimdall")

    def close(self) -> None:
        self._steering.close(self._gain_db if self._look else None)
        self._life.close()

    def _live(self) -> Generator[Block | BadBlockError | None, None, None]:
        version = None if self._spec.version == "auto" else self._spec.version
        while True:
            self._last = None
            self._steering.reconnect()
            with closing(Connection(*host_and_port(self._spec.endpoint), version)) as connection:
                try:
                    while True:
                        frame = connection.read()
                        yield frame and self._take(*frame)
                except OSError as error:
                    self.trouble = "no_radio", f"{self.name}: {error.strerror or error}"
                except BadBlockError as error:  # The stream has no way back into step.
                    yield error
            retry_at = time.monotonic() + _RETRY_S
            while time.monotonic() < retry_at:
                time.sleep(0.05)
                yield None

    def _take(self, header: Header, payload: Bytes) -> Block | BadBlockError | None:
        last, self._last = self._last, header
        rate_hz = header.sample_rate_hz or self._spec.sample_rate_hz
        if last is None:
            self._trust.resume(header)

        def parts() -> NDArray[Any]:
            values = payload.view("<f4") if header.version == 1 else payload
            return values.reshape(header.channels, 2 * header.samples)

        def samples() -> Samples:
            return to_complex(parts())

        steering, length_s = self._steering, header.samples / rate_hz
        unusable = self._trust.doubt(header, length_s, samples)
        if spread := steering.wanted.side_by_side:  # Power needs no calibration.
            unusable = "heimdall's noise source is on" * self._trust.noise_lingers
            header = replace(header, unusable=unusable)
        steering.follow(header, length_s, calibrated=spread or self._trust.calibrated)
        if spread and steering.settled:
            # A KrakenSDR with a converter in front acknowledges the mode, and does not enter it.
            self._spreads, self._stale_s = bool(header.tuners_hz), self._stale_s - length_s
            unusable = unusable or "tuning heimdall" * (self._stale_s > 0 or not self._spreads)
        self.tuners = header.channels if header.version == 2 and self._spreads else 1
        self.settled, self.refusal = steering.settled, steering.refusal
        if unusable or steering.under_way:
            reasons = unusable or "tuning heimdall", steering.notice
            self.trouble, self._next_sample = ("aligning", "; ".join(filter(None, reasons))), 0
            return None
        if last is None:
            self._next_sample = 0
        elif header.version == 1 and self._next_sample:
            missed = (header.counter - last.counter - 1) % 2**32
            self._next_sample = self._next_sample + missed * header.samples if missed < 2**31 else 0
        if header.channels != self._channels:
            return BadBlockError(
                f"it has {header.channels} channels, and the array {self._channels}"
            )
        self.trouble = ("running", steering.notice) if steering.notice else None
        end_ns = header.end_time_ms * 10**6 or time.time_ns()
        block = Block(
            self._next_sample,
            max(end_ns - round(length_s * 1e9), 0),
            float(header.center_hz),
            float(rate_hz),
            pack(parts()),
            header.clipped or (header.version == 2 and is_clipped(parts())),
        )
        self._next_sample = block.end_sample
        if spread and self._look:
            return replace(block, look=structs.replace(self._look, tuners_hz=header.tuners_hz))
        return block
