"""Gives each source of a detection its own response, power, band and time."""

from dataclasses import dataclass

import numpy as np

from dsp.array.manifold import Manifold
from dsp.channelise.filterbank import OVERLAP
from dsp.detect.band import Band
from dsp.doa.sighting import Sightings
from dsp.geometry import steering
from dsp.linalg import adjoint
from dsp.thresholds import SAME_RESPONSE, SIGMAS, SKIRT, VALLEY
from dsp.types import Complexes, Integers, Kind, Mask, Reals, Signals


@dataclass(frozen=True)
class Parts:
    """One row for each sighting. Places are in bins and frames."""

    signal: Integers
    kind: Integers
    bins: Reals
    """(rows, 2)."""
    frames: Reals
    """(rows, 2)."""
    centre: Reals
    area: Reals
    """The cells of its whole detection."""
    energy: Reals
    """Above the noise, in the units of the band's planes."""
    faint: Mask
    """Whether it is too near the noise for its edges in time and frequency to be sure."""
    response: Complexes
    """(rows, channels), with unit length."""
    beam: Complexes
    """(rows, channels): weights that pass this source, and not the others of its detection."""
    spread: Reals
    """The share by which the response may differ from the transmitter's own."""

    def take(self, rows: Integers) -> "Parts":
        """Return some of the rows."""
        return Parts(*(column[rows] for column in vars(self).values()))

    def __add__(self, other: "Parts") -> "Parts":
        return Parts(
            *map(np.concatenate, zip(vars(self).values(), vars(other).values(), strict=True))
        )


def separate(band: Band, signals: Signals, seen: Sightings, manifold: Manifold) -> Parts:
    """Describe the sightings. A source that is alone in its detection has all of it."""
    row, channels = seen.signal, signals.values.shape[1]
    rank = signals.sources
    noise = np.sum(signals.values * (np.arange(channels) >= rank[:, None]), 1) / (channels - rank)
    excess, vectors = signals.values - noise[:, None], np.linalg.inv(signals.basis)
    snr = excess[:, 0] / noise
    # What noise moves out of an eigenvector (Stoica and Nehorai, 1989).
    spread = SIGMAS * (channels - 1) * (snr + 1) / (snr**2 * signals.snapshots + 1e-30)
    bins, frames = band.bins(signals.edges_hz[row]), band.frames(signals.samples[row])
    parts = Parts(
        signal=row,
        kind=signals.kind[row],
        bins=bins,
        frames=frames,
        area=(bins[:, 1] - bins[:, 0]) * np.maximum(frames[:, 1] - frames[:, 0], 1),
        centre=band.bins(signals.frequency_hz[row]),
        energy=excess[row, 0],
        faint=snr[row] < VALLEY * channels,
        response=vectors[row, :, 0],
        beam=signals.basis[row, 0],
        spread=spread[row],
    )
    for signal in (rank > 1).nonzero()[0].tolist():
        rows = np.flatnonzero(row == signal)
        if 1 < len(rows) <= rank[signal]:
            root = np.sqrt(np.maximum(excess[signal, : rank[signal]], 1e-30))
            basis = signals.basis[signal, : rank[signal]] / root[:, None]
            assumed = _steering_vectors(manifold, seen, rows).T
            mixing = _orthogonal(basis @ assumed)
            parts.response[rows] = (vectors[signal, :, : rank[signal]] * root @ mixing).T
            parts.energy[rows], parts.beam[rows] = (
                root**2 @ np.abs(mixing) ** 2,
                adjoint(mixing) @ basis,
            )
            # Parting sources leans on the manifold, and so on the antenna being as it is thought.
            shares = np.abs(signals.basis[signal] @ assumed) ** 2
            parts.spread[rows] += (
                4 * shares[rank[signal] :].sum() / shares.sum() + SAME_RESPONSE / 2
            )
            if band.integration.kept and signals.kind[signal] <= Kind.BURST:
                _own_extents(band, parts, rows)
    parts.response[:] /= np.linalg.norm(parts.response, axis=1, keepdims=True)
    return parts


def _steering_vectors(manifold: Manifold, seen: Sightings, rows: Integers) -> Complexes:
    respond = manifold.model.response if manifold.model and seen.sector[rows[0]] >= 0 else steering
    directions = seen.azimuth_deg[rows], seen.elevation_deg[rows]
    return respond(manifold.search.positions_m, seen.frequency_hz[rows[0]], *directions)


def _orthogonal(columns: Complexes) -> Complexes:
    """Make orthonormal the responses of independent sources, which whitening should leave so.

    The weakest source's column is the longest and the best known, so it is kept as it is.
    """
    order = np.argsort(-np.linalg.norm(columns, axis=0))
    return np.linalg.qr(columns[:, order])[0][:, np.argsort(order)]


def _own_extents(band: Band, parts: Parts, rows: Integers) -> None:
    """Read each source's band and time from the spectrogram of its own beam."""
    (low, high), (start, end) = parts.bins[rows[0]].round().astype(int), parts.frames[rows[0]]
    first, last = max(int(start), band.origin), min(int(np.ceil(end)), band.integration.end)
    beams = band.integration.cells.beams(first, last, low, high, parts.beam[rows])
    for row, cells in zip(rows.tolist(), beams, strict=True):
        weights = parts.beam[row]
        noise = (weights @ band.floor.shape @ weights.conj()).real * band.floor.level[low:high]
        snr = (cells.real**2 + cells.imag**2) * (band.usable[low:high] / noise).astype(np.float32)
        snr -= band.usable[low:high]
        a, b = _outermost(snr.mean(axis=1), high - low)
        spectrum = snr[a:b].mean(axis=0)
        c, d = _outermost(spectrum, b - a)
        inside = np.maximum(spectrum[c:d], 1e-9)
        parts.centre[row] = low + 0.5 + inside @ np.arange(c, d) / inside.sum()
        parts.bins[row] = low + c, low + d
        parts.frames[row] = max(first + a, start), min(first + b, end)


def _outermost(snr: Reals, cells: int) -> tuple[int, int]:
    """Return the stretch that holds every clear value, or all if the signal is too faint."""
    clear = np.flatnonzero(snr > max(SIGMAS * np.sqrt(OVERLAP / cells), 2 * SKIRT * snr.max()))
    if not len(clear) or snr[clear].sum() < 2 / 3 * snr.sum():
        return 0, len(snr)
    return int(clear[0]), int(clear[-1]) + 1
