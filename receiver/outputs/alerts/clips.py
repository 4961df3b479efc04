"""Keeps an emitter's sound or samples, from a little before its alert."""

import logging
from collections import deque
from contextlib import ExitStack, suppress
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

from dsp.audio.decimate import Downconverter
from dsp.audio.demodulate import guess_mode
from dsp.errors import InputError
from dsp.types import Reals
from receiver.config import Config
from receiver.config.watch import History, Rule
from receiver.files.recorder import Recorder
from receiver.files.sound import SoundFile
from receiver.model.block import Block
from receiver.model.messages import Bearing
from receiver.outputs.alerts.mishaps import Mishaps
from receiver.outputs.alerts.shelf import Shelf
from receiver.pipeline.audio import AudioStage, Wanted
from receiver.text.environment import one_line

_MOST_AT_ONCE, _AFTER_NS, _LATE_S = 3, 10**9, 0.5
_LEAST_WIDTH_HZ = 50e3
_SHARE = 0.25  # Of `max_clip_bytes` for one clip, and of a clip that is cut short for its lead-in.
_SOUND_BYTES, _SAMPLE_BYTES = 2, 8

log = logging.getLogger("gonio")


class _Clip:
    def __init__(self, config: Config, rule: Rule, cause: Bearing, stem: Path, room: int) -> None:
        self.cause, self.name, self._heard_ns = cause, stem.name, cause.time_ns
        self._end_ns = cause.time_ns + round(1e9 * rule.keep_s)
        self._after_ns = _AFTER_NS * (3 if config.moves else 1)
        mode = guess_mode(cause.frequency_hz, cause.bandwidth_hz, cause.modulation)
        wanted = Wanted(cause.frequency_hz, mode, cause.azimuth_deg)
        self._audio = AudioStage(config, config.load_calibrations(), wanted)
        self._width_hz = max(3 * cause.bandwidth_hz, _LEAST_WIDTH_HZ)
        sound_rate = _SOUND_BYTES * self._audio.rate_hz
        iq_rate = _SAMPLE_BYTES * config.channels * self._width_hz * (rule.keep == "iq")
        sound_room = min(sound_rate * (rule.before_s + rule.keep_s + 1), room / (1 + bool(iq_rate)))
        self._sound_left = int(sound_room // _SOUND_BYTES)
        self._iq_left = int((room - sound_room) // (_SAMPLE_BYTES * config.channels))
        before_s = min(rule.before_s, _SHARE * room / (sound_rate + 2 * iq_rate))
        self._start_ns = cause.time_ns - round(1e9 * before_s)
        self.alert, self.cut_short = rule.name, False
        self._files = ExitStack()
        self._sound = self._files.enter_context(
            SoundFile(stem.with_suffix(".wav"), self._audio.rate_hz)
        )
        self._recorder = None
        if rule.keep == "iq":
            self._recorder = self._files.enter_context(
                Recorder(stem, f"Alert: {rule.name}", station=config)
            )
        self._last: Block | None = None
        self._down: Downconverter | None = None
        self._count = 0

    def follow(self, bearings: list[Bearing]) -> None:
        self._audio.follow(bearings)
        times_ns = (one.time_ns for one in bearings if one.emitter == self.cause.emitter)
        self._heard_ns = max([self._heard_ns, *times_ns])

    def take(self, block: Block) -> bool:
        """Return whether more is wanted."""
        if block.time_at(block.length) >= self._start_ns:
            for sound in self._audio.process(block):
                self._write_sound(sound)
            if self._recorder and self._iq_left and self._audio.hears(block):
                self._record(self._recorder, block)
        stepped_back = self._last is not None and block.time_ns < self._last.time_ns - _AFTER_NS
        self._last = block
        end_ns = min(self._end_ns, self._heard_ns + self._after_ns)
        return block.time_ns < end_ns and self._sound_left > 0 and not stepped_back

    def close(self) -> None:
        with self._files:
            for sound in self._audio.flush():
                self._write_sound(sound)

    def _write_sound(self, sound: Reals) -> None:
        self.cut_short |= len(sound) > self._sound_left
        self._sound.write(kept := sound[: self._sound_left])
        self._sound_left -= len(kept)

    def _write_samples(self, recorder: Recorder, block: Block) -> None:
        self.cut_short |= block.length >= self._iq_left
        recorder.write(kept := block.part(0, self._iq_left))
        self._iq_left -= kept.length

    def _record(self, recorder: Recorder, block: Block) -> None:
        # The emitter is kept off the middle, where it would be taken for a radio's DC offset.
        width_hz = self._width_hz
        center_hz, rate_hz = round(self.cause.frequency_hz - width_hz / 5), block.sample_rate_hz
        if (
            2 * abs(center_hz - block.center_hz) + 1.2 * width_hz > rate_hz
            and 4 * width_hz > rate_hz
        ):
            self._write_samples(recorder, block.unpacked())
            return
        if not (self._down and self._last and block.continues(self._last)):
            self._down = Downconverter(
                center_hz - block.center_hz, width_hz, width_hz / 5, rate_hz, 0
            )
            self._count += bool(self._count)
        samples, rate_hz = self._down.feed(block.unpacked().samples), self._down.rate_hz
        if samples.size:
            narrow = Block(self._count, block.time_ns, center_hz, rate_hz, samples, block.clipped)
            self._write_samples(recorder, replace(narrow, usable_share=width_hz / rate_hz))
            self._count += samples.shape[1]


class Clips:
    """Holds the last seconds of samples, and writes up to three clips at a time."""

    def __init__(self, config: Config, spec: History, mishaps: Mishaps) -> None:
        self._config, self._spec, self._mishaps = config, spec, mishaps
        self._held_s = (
            max(rule.before_s for rule in config.alerts if rule.keep) + _LATE_S + 1.6 * config.moves
        )
        self._blocks: deque[Block] = deque()
        self._bearings: deque[Bearing] = deque(maxlen=5000)
        self._open: list[_Clip] = []
        self._seconds = 0.0
        self._shelf = Shelf(spec)

    def start(self, rule: Rule, cause: Bearing) -> str | None:
        """Begin a clip, and return its name without an ending; None if it cannot be kept."""
        moment = datetime.fromtimestamp(cause.time_ns / 1e9, UTC)
        name = f"{moment:%Y%m%dT%H%M%S%fZ}-{cause.emitter}-{self._config.alerts.index(rule)}"
        try:
            if len(self._open) >= _MOST_AT_ONCE:
                raise InputError(f"{_MOST_AT_ONCE} are being kept already")
            self._spec.clips.mkdir(exist_ok=True)
            room = int(_SHARE * self._spec.max_clip_bytes)
            clip = _Clip(self._config, rule, cause, self._spec.clips / name, room)
            self._open.append(clip)
        except (InputError, OSError) as error:
            log.warning("alert: no clip: %s", one_line(error))
            self._mishaps.note(rule.name, "clip_skipped", error)
            return None
        clip.follow(list(self._bearings))
        self._feed(clip, list(self._blocks))
        return name

    def take(self, blocks: list[Block], bearings: list[Bearing]) -> None:
        """Take what has come."""
        self._bearings += bearings
        self._blocks += blocks
        self._seconds += sum(one.length / one.sample_rate_hz for one in blocks)
        while self._seconds > self._held_s and self._blocks:
            oldest = self._blocks.popleft()
            self._seconds -= oldest.length / oldest.sample_rate_hz
        for clip in list(self._open):
            clip.follow(bearings)
            self._feed(clip, blocks)
        if self._shelf.due:
            self._tidy()

    def close(self) -> None:
        """End the clips that are open."""
        for clip in list(self._open):
            self._end(clip)
        self._tidy()

    def _feed(self, clip: _Clip, blocks: list[Block]) -> None:
        try:
            if all(map(clip.take, blocks)):
                return
        except (InputError, OSError) as error:
            log.warning("alert: a clip is cut short: %s", one_line(error))
            self._mishaps.note(clip.alert, "clip_cut_short", error)
        self._end(clip)

    def _end(self, clip: _Clip) -> None:
        self._open.remove(clip)
        with suppress(InputError, OSError):  # It has been told already, or will be by the next.
            clip.close()
        if clip.cut_short:
            log.warning("alert: clip %s is cut short at a quarter of max_clip_bytes", clip.name)
            self._mishaps.note(clip.alert, "clip_cut_short", "it took a quarter of the clips' room")
        self._tidy()

    def _tidy(self) -> None:
        self._shelf.tidy({clip.name for clip in self._open})
