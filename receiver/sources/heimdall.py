"""The `heimdall` source: samples that KrakenSDR's own firmware has aligned."""

import threading
import time
from collections.abc import Generator
from concurrent.futures import Future
from contextlib import closing

from dsp.errors import InputError
from receiver.block import Block, at_full_scale, to_complex
from receiver.config.endpoint import host_and_port
from receiver.config.source import HeimdallSource
from receiver.heimdall.connection import Bytes, Connection
from receiver.heimdall.control import control
from receiver.heimdall.frames import Header
from receiver.messages import Alignment
from receiver.sources.base import Source, Tuning
from receiver.wire.iq import BadBlockError

_RETRY_S = 0.5
_CONTROL_RETRY_S = 2.0
_TUNER_HZ = 24e6, 1766e6
# Version 2 sets its flags when it gives a command, not when the samples show the effect.
_AFTER_NOISE_S, _AFTER_RETUNE_S = 0.1, 4.0


class Heimdall(Source):
    """Follows the server through restarts, and passes on only its usable frames."""

    def __init__(self, spec: HeimdallSource, channels: int) -> None:
        self.name, self._spec, self._channels = f"heimdall at {spec.endpoint}", spec, channels
        self.tuning = self._working = Tuning(spec.first_hz, spec.gain_db)
        self._may_control = self.tuning != Tuning()
        self._sent: Tuning | None = None
        self._job: tuple[Tuning, Future[None]] | None = None
        self._control_at, self._control_trouble = 0.0, ""
        self._last: Header | None = None
        self._next_sample = 0
        self._noise_hold_s = self._retune_hold_s = 0.0
        self._life = self._live()

    def read(self, timeout_s: float) -> Block | None:
        result = next(self._life)
        if isinstance(result, BadBlockError):
            raise result
        return result

    def tune(self, tuning: Tuning) -> None:
        if not self._may_control:
            raise InputError(
                "the station leaves heimdall's control port alone, "
                "unless [source] sets center_hz or gain_db"
            )
        low, high = _TUNER_HZ
        if tuning.center_hz and not low <= tuning.center_hz <= high and not self._wideband:
            raise InputError(f"a KrakenSDR tunes from {low / 1e6:g} to {high / 1e6:g} MHz")
        self.tuning, self.settled, self.refusal = tuning.over(self.tuning), False, ""
        self._control_at = 0.0

    @property
    def _wideband(self) -> bool:
        """Version 2 may have a converter in front, and itself refuses what it cannot tune."""
        return self._last is not None and not self._last.sample_rate_hz

    def alignment(self) -> Alignment:
        return Alignment(aligned=self.giving and bool(self._last), reference="heimdall")

    def close(self) -> None:
        self._life.close()

    def _live(self) -> Generator[Block | BadBlockError | None, None, None]:
        version = None if self._spec.version == "auto" else self._spec.version
        while True:
            self._last = self._sent = None
            with closing(Connection(*host_and_port(self._spec.endpoint), version)) as connection:
                try:
                    for frame in connection.frames():
                        if frame:
                            self._steer(connection.version or 1, frame[0].channels)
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
        unusable = header.unusable
        if not header.sample_rate_hz:
            unusable = self._hold(header, last, header.samples / rate_hz) or unusable
        if unusable or last is None:
            self._next_sample = 0
        elif header.sample_rate_hz and self._next_sample:
            missed = (header.counter - last.counter - 1) % 2**32
            self._next_sample = self._next_sample + missed * header.samples if missed < 2**31 else 0
        if unusable:
            self.trouble = "aligning", unusable
            return None
        if header.channels != self._channels:
            return BadBlockError(
                f"it has {header.channels} channels, and the array {self._channels}"
            )
        wanted_hz = self.tuning.center_hz or header.center_hz
        self.settled = self._sent == self.tuning and abs(header.center_hz - wanted_hz) < 1e3
        self.trouble = ("running", self._control_trouble) if self._control_trouble else None
        parts = payload.view("<f4") if header.sample_rate_hz else payload
        parts = parts.reshape(header.channels, 2 * header.samples)
        end_ns = header.end_time_ms * 10**6 or time.time_ns()
        block = Block(
            self._next_sample,
            max(end_ns - round(header.samples * 1e9 / rate_hz), 0),
            float(header.center_hz),
            float(rate_hz),
            to_complex(parts),
            header.clipped or at_full_scale(parts),
        )
        self._next_sample = block.end_sample
        return block

    def _hold(self, header: Header, last: Header | None, length_s: float) -> str:
        """Return why a version 2 packet is not to be trusted yet, though it says that it is."""
        self._noise_hold_s = _AFTER_NOISE_S if header.noise else self._noise_hold_s - length_s
        self._retune_hold_s -= length_s
        if last and (header.counter, header.center_hz) != (last.counter, last.center_hz):
            self._retune_hold_s = _AFTER_RETUNE_S
        if not header.converged:  # It has noticed, and will say when it is done.
            self._retune_hold_s = 0.0
        if header.unusable or max(self._noise_hold_s, self._retune_hold_s) <= 0:
            return ""
        return "heimdall is settling"

    def _steer(self, version: int, channels: int) -> None:
        """Send the tuning from a thread, because frames must be taken while it is answered."""
        if self._job and self._job[1].done():
            (tuning, job), self._job = self._job, None
            self._control_trouble = ""
            if (error := job.exception()) is None:
                self._sent = self._working = tuning
            elif isinstance(error, InputError):
                self._sent = self.tuning = self._working
                self.refusal = self._control_trouble = str(error)
            else:
                cause = getattr(error, "strerror", None) or error
                self.refusal = self._control_trouble = f"heimdall's control port: {cause}"
                self._control_at = time.monotonic() + _CONTROL_RETRY_S
        if not self._may_control:
            self._sent = self.tuning
        if self._job or self._sent == self.tuning or time.monotonic() < self._control_at:
            return
        host, port = host_and_port(self._spec.endpoint)
        named = self._spec.control_endpoint
        address = host_and_port(named) if named else (host, port % 65535 + 1)
        self._job = tuning, job = self.tuning, Future()

        def work() -> None:
            try:
                control(address, version, channels, tuning.center_hz, tuning.gain_db)
                job.set_result(None)
            except (OSError, ValueError) as error:
                job.set_exception(error)

        threading.Thread(target=work, daemon=True).start()
