"""Joins touching segments that are one signal, though their signatures differ."""

import numpy as np

from dsp.detect.band import Band, clusters, over
from dsp.types import Integers


def join(band: Band, spans: Integers) -> Integers:
    """Return the spans of whole signals."""
    if clusters(spans)[-1] < len(spans) - 1:
        return _join_mixtures(band, _join_fringes(band, spans))
    return spans


def _join_fringes(band: Band, spans: Integers) -> Integers:
    """Give each cluster's main signal the weaker pieces that its scatter could have made.

    In the field a signal arrives with diffuse echoes, which show in its lesser
    eigenvalues. Where the direct wave fades, they change its signature.
    """
    cluster, cells = clusters(spans), over(band.usable, spans)
    values, vectors = band.decompose(over(band.planes, spans))
    order = np.lexsort((-values[:, 0], cluster))
    main = order[np.searchsorted(cluster, cluster)]
    density = values / cells[:, None]
    overlap = np.abs(np.sum(vectors[main, :, 0].conj() * vectors[:, :, 0], axis=1)) ** 2
    impurity = (values[main, 1] - values[main, -1]) / values[main, 0]
    alike = (overlap > 1 - np.minimum(4 * impurity, 0.5)) & (density[:, 0] < 2 * density[main, 0])
    drowned = density[:, 0] < 3 * density[main, values.shape[1] // 2]
    fringe = alike | (drowned & (values[:, 0] < 0.1 * values[main, 0]))
    fringe[main] = True
    run = np.cumsum(~fringe)  # Only a fringe with no other signal between it and the main.
    attached = fringe & (run == run[main])
    joined = attached[1:] & attached[:-1] & (cluster[1:] == cluster[:-1])
    return np.stack([spans[np.append(True, ~joined), 0], spans[np.append(~joined, True), 1]], 1)


def _join_mixtures(band: Band, spans: Integers) -> Integers:
    """Make one signal of touching segments that are a few sources in changing shares."""
    cluster = clusters(spans)
    if cluster[-1] == len(spans) - 1:
        return spans
    pieces = np.bincount(cluster)
    last = np.cumsum(pieces) - 1
    whole = np.stack([spans[last - pieces + 1, 0], spans[last, 1]], axis=1)
    cells = over(band.usable, whole)
    values, _ = band.decompose(over(band.planes, whole))
    sources = band.count(values, cells * band.snapshots)
    # A faint segment that the sum would drown is a source of its own.
    sums = over(band.planes, spans)
    level = np.add.reduceat(sums / sums.trace(), last - pieces + 1, axis=-1)
    few = np.minimum.reduceat(over(band.usable, spans), last - pieces + 1)
    drowned = band.count(band.decompose(level)[0], few * pieces * band.snapshots) > sources
    explained = values[:, -1] * band.scale < 2 * over(band.floor.level, whole)
    mixed = (sources <= min(3, len(values[0]) - 2)) & ((cells <= 16 * pieces) | (pieces > 5))
    join = (sources < pieces) & explained & ~drowned & (mixed | (sources == 1))
    joined = np.concatenate([whole[join], spans[~join[cluster]]])
    return joined[np.argsort(joined[:, 0])]
