"""Parts transmitters that take turns on one channel, with no pause between them."""

import numpy as np

from dsp.channelise.filterbank import OVERLAP
from dsp.detect.band import Band, Patch, over
from dsp.detect.segment import segment
from dsp.linalg import pack, transform, unpack

_LEAST_FRAMES, _MOST_TURNS = 3, 16
_GUARD_FRAMES = 1  # The filter bank mixes the frames either side of a change.
_PURITY = 0.01


def turns(band: Band, patch: Patch) -> list[Patch]:
    """Return a patch with several sources as one patch for each turn, or else as it is."""
    white = pack(transform(band.floor.whitener, unpack(patch.planes)))
    power = white.trace() + np.float32(1e-30)
    each = float(band.usable[patch.low : patch.high].sum()) / OVERLAP
    spans, _ = segment(white / power, power, np.ones(len(power), bool), each)
    spans = spans[spans[:, 1] - spans[:, 0] >= _LEAST_FRAMES]
    if not 1 < len(spans) <= _MOST_TURNS:
        return [patch]
    inner = spans + np.array([_GUARD_FRAMES, -_GUARD_FRAMES])
    snapshots = np.maximum(each * (inner[:, 1] - inner[:, 0]), 2)
    values, vectors = band.decompose(over(patch.planes, inner))
    heard = band.count(values, snapshots) > 0
    spans, inner, values, vectors = spans[heard], inner[heard], values[heard], vectors[heard]
    if len(spans) < 2 or values[:, :2].sum() < 0.5 * power.sum() - len(white) * values[:, -1].sum():
        return [patch]
    # Two carriers that beat slowly also make one signature at a time, but it turns smoothly:
    # a stretch of it is impure by a twelfth of its distance from the next.
    apart = 1 - np.abs(np.sum(vectors[1:, :, 0].conj() * vectors[:-1, :, 0], axis=1)) ** 2
    nearest = np.maximum(np.append(apart, 0), np.append(0, apart))
    spread = (1 + 1.3 * np.sqrt(len(white) / snapshots[heard])) ** 2
    noise = band.floor.level[patch.low : patch.high].mean() / band.scale
    noise = noise * snapshots[heard] / band.snapshots
    if (values[:, 1] - 1.2 * spread * noise > _PURITY * nearest * values[:, 0]).any():
        return [patch]
    return [
        patch._replace(
            frames=patch.frames[first:last],
            planes=patch.planes[..., first:last],
            start=max(patch.frames[start], patch.start),
            end=min(patch.frames[end - 1] + 1, patch.end),
        )
        for (start, end), (first, last) in zip(spans, inner, strict=True)
    ]
