"""Measures the array's raw response to the signal on one frequency."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from dsp.channelise.integrator import Integration, Integrator
from dsp.detect.detector import Detector
from dsp.errors import BadSamplesError, InputError
from dsp.frequency import named_reach_hz
from dsp.types import Complexes, Kind
from receiver.config import Config
from receiver.model.block import Block
from receiver.pipeline.detection import detector_for


class Point(NamedTuple):
    """One integration. Without a usable signal, its SNR is zero."""

    time_s: float
    snr: float
    sources: int
    response: Complexes


def listen(
    blocks: Iterable[Block], config: Config, frequency_hz: float | None
) -> Iterator[tuple[Point, float]]:
    """Yield each integration's point and its signal's frequency. None takes the strongest."""
    last, parts = None, None
    start = 0

    def points(
        done: Iterable[Integration], block: Block, detector: Detector
    ) -> Iterator[tuple[Point, float]]:
        for integration in done:
            middle = integration.edges.mean() + start - block.first_sample
            yield _point(integration, block, detector, block.time_at(middle) / 1e9, frequency_hz)

    for block in blocks:
        if frequency_hz and abs(frequency_hz - block.center_hz) >= block.sample_rate_hz / 2:
            continue
        if last is None or parts is None or not block.continues(last):
            if last and parts:
                yield from points(parts[0].flush(), last, parts[1])
            rate_hz, start = block.sample_rate_hz, block.first_sample
            # At a low rate, take longer, so that the DC spike hides less of the band.
            length = max(rate_hz * config.estimator.integration_s, min(9000, rate_hz / 2))
            bins = config.detector.bins(rate_hz)
            parts = (
                Integrator(config.channels, bins, length),
                detector_for(config, block.center_hz, rate_hz),
            )
        last = block
        yield from points(parts[0].feed(block.samples), block, parts[1])
    if last and parts:
        yield from points(parts[0].flush(), last, parts[1])


def require_in_band(block: Block, frequency_hz: float, name: object) -> None:
    """Raise `InputError` unless a block's band holds a frequency."""
    if abs(frequency_hz - block.center_hz) >= block.usable_share * block.sample_rate_hz / 2:
        raise InputError(
            f"{name}: {frequency_hz / 1e6:g} MHz is outside its "
            f"{block.sample_rate_hz / 1e6:g} MHz around {block.center_hz / 1e6:g} MHz"
        )


def _point(
    integration: Integration,
    block: Block,
    detector: Detector,
    time_s: float,
    frequency_hz: float | None,
) -> tuple[Point, float]:
    nothing = Point(time_s, 0.0, 0, np.zeros(len(block.samples), complex)), 0.0
    try:
        detections = None if block.clipped else detector.detect(integration, block.usable_share)
    except BadSamplesError:
        return nothing
    if detections is None:
        return nothing
    values = detections.values
    energy = values[:, 0] * (detections.kind < Kind.IMAGE)
    if frequency_hz:
        low, high = detections.edges_hz.T
        slack_hz = named_reach_hz(frequency_hz, 0.0)
        energy = energy * ((low - slack_hz < frequency_hz) & (frequency_hz < high + slack_hz))
    if not energy.any():
        return nothing
    row = energy.argmax()
    noise = max(values[row, detections.sources[row] :].mean(), 1e-7 * values[row, 0])
    snr = (values[row, 0] / noise - 1) / values.shape[1]
    # Only a second source that is strong enough to bend the response counts.
    sources = int(np.sum(values[row, : detections.sources[row]] > 0.01 * values[row, 0]))
    response = np.linalg.inv(detections.basis[row])[:, 0]
    return Point(time_s, float(snr), sources, response), float(detections.frequency_hz[row])


def mean_response(points: list[Point]) -> Complexes:
    """Return the response that several points have in common."""
    rows = np.array([point.response / np.linalg.norm(point.response) for point in points])
    return np.linalg.svd(rows, full_matrices=False)[2][0]
