"""Several devices as one radio: opened, timed, tuned and started together."""

import subprocess
import time
from collections.abc import Sequence
from itertools import zip_longest

import msgspec
import numpy as np

from dsp.types import Samples
from receiver.acquire.radio import RadioError, SetupError
from receiver.acquire.radio.crew import Crew, Waiting
from receiver.acquire.radio.merge import Merger
from receiver.acquire.radio.quirks import QUIRKS, Quirks
from receiver.config.source import NoiseReference, NoReference, Reference, SoapySource, driver_of
from receiver.model.block import Block, is_clipped
from receiver.model.tuning import in_steps

_OPEN_S = 120.0  # Loading an FPGA over USB 2 can take this long.
_LEAD_NS = 200_000_000
_COMMAND_S = 5.0
_FULL_SCALE = 0.99


class Radio:
    """Gives unaligned blocks. Any step may raise `RadioError`, after which only `close` works."""

    def __init__(self, spec: SoapySource, reference: Reference) -> None:
        self._spec, self._reference, self._settle_s = spec, reference, reference.settle_s
        self._noise = reference if isinstance(reference, NoiseReference) else None
        self._drivers = [spec.quirks or driver_of(device) for device in spec.devices]
        self._crew = Crew(spec.devices)
        self.in_step = len(spec.devices) == 1 or bool(spec.time_source)
        """Whether the hardware itself matches the channels' samples."""
        self._quirks = QUIRKS.get(self._drivers[0], Quirks())
        self._timed = self.in_step and self._quirks.timed
        self._tuned_hz = [0.0] * len(spec.devices)
        self._trusted_from = self.center_hz = self.rate_hz = 0.0
        self.gain_range_db = 0.0, 0.0
        self.range_hz: tuple[float, float] | None = None

    def open(self) -> Waiting[None]:
        """Open the devices, and give them one time if they share a pulse."""
        spec = msgspec.to_builtins(self._spec)
        spec["must_repeat"] = isinstance(self._reference, NoReference)
        spec["lowest_hz"], opened = min(self._spec.named_hz), []
        # One at a time: a driver may open every device to find its own, and a claim is exclusive.
        for index, device in enumerate(self._spec.devices):
            command = ["open", device, self._drivers[index], spec]
            opened += yield from self._crew.ask_each({index: command}, _OPEN_S)
        rates = np.ravel(opened)
        if np.ptp(rates) > 1e-9 * rates[0] or abs(rates[0] / self._spec.sample_rate_hz - 1) > 0.05:
            raise SetupError(
                f"asked for {self._spec.sample_rate_hz:g} samples a second, "
                f"the radio gives {', '.join(f'{rate:g}' for rate in np.unique(rates))}"
            )
        self.rate_hz = float(rates[0])
        ((low_db, high_db),) = yield from self._crew.ask("gain_range", only=0)
        self.gain_range_db = low_db, high_db
        (ends_hz,) = yield from self._crew.ask("frequency_range", only=0)
        self.range_hz = (min(ends_hz), max(ends_hz)) if ends_hz else None
        if self._spec.time_source and len(opened) > 1:
            yield from self._share_time()
        yield from self.switch_noise(on=False)

    def start(self) -> Waiting[None]:
        """Start the streams."""
        yield from self._crew.ask("prepare")
        together = self._timed or (self.in_step and len(self._drivers) > 1)
        yield from self._crew.ask("start", (yield from self._soon()) if together else None)
        merger = Merger(len(self._drivers), self.rate_hz, shared_time=self.in_step)
        self._crew.expect_samples(merger, 1.0)
        self._disturbed()

    def tune(self, center_hz: float, each_hz: Sequence[float] = ()) -> Waiting[None]:
        """Tune every channel to the centre, or each device to a frequency of its own."""
        wanted_hz = list(each_hz) or [center_hz] * len(self._tuned_hz)
        routes = [
            in_steps(before * self._quirks.tunes_in_steps, hertz)
            for before, hertz in zip(self._tuned_hz, wanted_hz, strict=True)
        ]
        for left in reversed(list(zip_longest(*(route[::-1] for route in routes)))):
            at_ns = (yield from self._soon()) if self._timed else None
            commands: dict[int, Sequence[object]] = {
                device: ["tune", hertz, at_ns] for device, hertz in enumerate(left) if hertz
            }
            tuned = np.array((yield from self._crew.ask_each(commands)))
        self._tuned_hz = wanted_hz
        if np.abs(tuned.T - wanted_hz).max() > 0.01 * self.rate_hz:
            raise RadioError(
                f"asked for {wanted_hz[0] / 1e6:g} MHz, the radio went to {tuned[0, 0] / 1e6:g}"
            )
        self.center_hz = center_hz if each_hz else float(tuned[0, 0])
        self._disturbed(_LEAD_NS / 1e9 * self._timed)

    def set_gain(self, gain_db: float | None) -> Waiting[None]:
        """Set every channel's gain, if one is given."""
        if gain_db is not None:
            yield from self._crew.ask("gain", gain_db)
            self._disturbed()

    def switch_noise(self, *, on: bool) -> Waiting[None]:
        """Switch the noise source, if there is one."""
        noise = self._noise
        if noise and noise.setting:
            value = noise.on if on else noise.off
            yield from self._crew.ask("setting", noise.setting, value, only=noise.device)
        elif noise:
            yield from self._run(noise.on_command if on else noise.off_command)
        self._disturbed()

    def take_loss(self) -> str:
        """Return what was lost since the last call, if anything."""
        loss, self._crew.loss = self._crew.loss, ""
        return loss

    def match_again(self) -> None:
        """Forget how the devices' streams line up, which unreported losses may have changed."""
        if self._crew.merger:
            self._crew.merger.restart()

    def read(self) -> Block | None:
        """Wait a moment for samples. Those from before the last change had settled are dropped."""
        self.wait()
        if (merged := self.pull()) is None:
            return None
        index, time_s, samples = merged
        skip = max(0, round((self._trusted_from - time_s) * self.rate_hz))
        if skip >= samples.shape[1]:
            return None
        self._trusted_from = 0.0
        block = self.block(index, time_s, self.center_hz, samples)
        return block.part(skip, block.length)

    def wait(self, seconds: float = 0.05) -> None:
        """Take in what the devices have sent, or wait this long for it."""
        self._crew.pump(round(1000 * min(max(seconds, 0), 0.05)))

    def pull(self) -> tuple[int, float, Samples] | None:
        """Return what all devices have, settled or not: its index, its time and the samples."""
        return self._crew.merger.pull() if self._crew.merger else None

    def keep_samples(self, *, keeping: bool) -> None:
        """Keep the samples that come during a command, or drop them."""
        self._crew.keeping = keeping

    def block(self, index: int, time_s: float, center_hz: float, samples: Samples) -> Block:
        """Return samples that began at a time on the monotonic clock."""
        parts = samples.view(np.float32)
        clipped = bool(max(parts.max(), -parts.min()) >= _FULL_SCALE) or is_clipped(parts)
        time_ns = time.time_ns() - round((time.monotonic() - time_s) * 1e9)
        return Block(index, time_ns, center_hz, self.rate_hz, samples, clipped)

    def close(self) -> None:
        """Release the devices, with the noise source off if a setting switches it."""
        noise = self._noise
        off = noise and noise.setting and {noise.device: ["setting", noise.setting, noise.off]}
        self._crew.close(dict(off or {}))

    def _disturbed(self, delay_s: float = 0.0) -> None:
        # Drivers queue samples, so those that come after a change may be from before it.
        self._trusted_from = max(self._trusted_from, time.monotonic() + delay_s + self._settle_s)

    def _soon(self) -> Waiting[int]:
        (now_ns,) = yield from self._crew.ask("clock", "", only=0)
        return int(now_ns) + _LEAD_NS

    def _next_pulse(self) -> Waiting[list[int]]:
        """Wait until every device has seen a new pulse, and return the times that they gave it."""
        before = yield from self._crew.ask("clock", "PPS")
        deadline = time.monotonic() + 1.5
        while True:
            yield from self._crew.idle(0.02)
            times = yield from self._crew.ask("clock", "PPS")
            waiting = [
                n for n, pair in enumerate(zip(before, times, strict=True)) if pair[0] == pair[1]
            ]
            if not waiting:
                return times
            if time.monotonic() > deadline:
                raise RadioError(f"{self._spec.devices[waiting[0]]}: sees no PPS; check its cable")

    def _share_time(self) -> Waiting[None]:
        times = yield from self._next_pulse()
        # A whole second that no device's clock would have reached by itself at that pulse.
        yield from self._crew.ask("set_clock_at_pulse", (max(times) // 10**9 + 10) * 10**9)
        if len(set((yield from self._next_pulse()))) > 1:
            raise RadioError("the devices did not take their time from the same PPS edge")

    def _run(self, command: list[str]) -> Waiting[None]:
        try:
            process = subprocess.Popen(command, stdin=subprocess.DEVNULL, stdout=2)
        except OSError as error:
            raise SetupError(f"cannot run {command[0]}: {error.strerror}") from None
        deadline = time.monotonic() + _COMMAND_S
        try:
            while process.poll() is None and time.monotonic() < deadline:
                self.wait()
                if not self._crew.keeping:
                    self.pull()
                yield None
        finally:
            process.kill()
        if process.wait():
            raise RadioError(f"the noise source's command {command[0]} failed or hung")
