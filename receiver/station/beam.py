"""The process that publishes a running station's beams, as bare samples."""

import logging
import time
from collections.abc import Iterable
from contextlib import ExitStack
from functools import cache

from dsp.errors import InputError
from dsp.geometry import difference
from receiver.config.beam import LiveBeam
from receiver.link.lifecycle import Stop, notify
from receiver.link.links import Links
from receiver.link.tap import Tap
from receiver.model.block import Block
from receiver.model.messages import Bearing
from receiver.pipeline.beam import BeamStage, gain_advice
from receiver.station.calibrations import CalibrationWatch
from receiver.text.environment import one_line

_TICK_S = 0.2
_NEAR_DEG, _LOST_S = 20.0, 5.0
_LEAST_TURN_DEG = 0.1
_QUEUE_BLOCKS = 256


class _Live:
    def __init__(self, links: Links, spec: LiveBeam, watch: CalibrationWatch) -> None:
        self._spec, self._announced = spec, 0.0
        self._say = cache(
            lambda text: logging.getLogger("gonio").warning(
                "beam on %s: %s", spec.endpoint, one_line(text)
            )
        )
        self.stage = BeamStage(links.config, spec, watch.current, self._say)
        self.socket = links.bind_open(
            "[[beam]]", spec.endpoint, spec.insecure, sndhwm=_QUEUE_BLOCKS
        )
        self._heard_s = time.monotonic()
        self._emitter: int | None = None

    def follow(self, bearings: list[Bearing]) -> None:
        """Stay with one emitter. Take the one nearest the given direction, or else the loudest."""
        spec, azimuth_deg = self._spec, self.stage.azimuth_deg
        low_hz, high_hz = spec.band_hz or (0, 0)
        heard = [
            one
            for one in bearings
            if spec.follow and low_hz <= one.frequency_hz <= high_hz and "echo" not in one.flags
        ]

        def turn_deg(bearing: Bearing) -> float:
            return abs(float(difference(bearing.azimuth_deg, azimuth_deg or 0)))

        lost = self._emitter is None or time.monotonic() - self._heard_s > _LOST_S
        near = [one for one in heard if azimuth_deg is not None and turn_deg(one) < _NEAR_DEG]
        if own := [one for one in heard if one.emitter == self._emitter]:
            chosen = own[-1]
        elif near and lost:
            chosen = min(near, key=turn_deg)
        elif heard and lost and spec.azimuth_deg is None:
            chosen = max(heard, key=lambda one: one.snr_db)
        else:
            return
        self._emitter = chosen.emitter
        self._heard_s = time.monotonic()
        if (
            azimuth_deg is None
            or abs(difference(chosen.azimuth_deg, azimuth_deg)) > _LEAST_TURN_DEG
        ):
            try:
                self.stage.steer(chosen.azimuth_deg)
            except InputError as error:
                self._say(str(error))

    def take(self, block: Block) -> None:
        if not self.stage.hears(block):
            self._say("silent while the station is tuned elsewhere")
        try:
            self.send(self.stage.process(block))
        except InputError as error:
            self._say(str(error))

    def send(self, blocks: Iterable[Block]) -> None:
        for block in blocks:
            self.socket.send(block.samples.tobytes())
            if block.sample_rate_hz != self._announced:
                self._announced, lowest_db = block.sample_rate_hz, self.stage.gain_db[0]
                self._say(
                    f"cf32 at {block.sample_rate_hz:.10g} S/s; white-noise gain {lowest_db:.1f} dB"
                )
                if advice := gain_advice(self._spec, lowest_db):
                    self._say(advice.replace("--min-gain-db", "min_gain_db ="))


def publish_beams(links: Links, stop: Stop) -> None:
    """Serve until stopped."""
    config = links.config
    if not config.beams:
        raise InputError(f"{links.path}: has no [[beam]]")
    watch = CalibrationWatch(config)
    with ExitStack() as stack:
        beams = [_Live(links, spec, watch) for spec in config.beams]
        for beam in beams:
            stack.enter_context(beam.socket)
        client = stack.enter_context(links.client("bearing"))
        samples = stack.enter_context(Tap(links))
        notify("READY=1")
        while not stop:
            deadline = time.monotonic() + _TICK_S
            while (left_s := deadline - time.monotonic()) > 0 and (block := samples.read(left_s)):
                for beam in beams:
                    beam.take(block)
            bearings = [
                one for one in iter(lambda: client.receive(0), None) if isinstance(one, Bearing)
            ]
            changed = watch.changed()
            for beam in beams:
                beam.follow(bearings)
                beam.send(beam.stage.use(watch.current) if changed else ())
            notify("WATCHDOG=1")
        notify("STOPPING=1")
