"""Gives each source of a detection its own response, power, band and time."""

from dataclasses import dataclass

import numpy as np

from dsp.array.manifold import Manifold
from dsp.channelise.filterbank import OVERLAP
from dsp.detect.band import Band
from dsp.doa.subspace import Subspaces
from dsp.doa.waveforms import arrives_before, same_waveform
from dsp.geometry import steering
from dsp.linalg import adjoint
from dsp.thresholds import FAINTEST_DIRECT, SAME_RESPONSE, SIGMAS, SIGNATURE_CHANGE, SKIRT, VALLEY
from dsp.types import Complexes, Detections, Integers, Kind, Mask, Reals


@dataclass(frozen=True)
class Pieces:
    """Where each source of each detection is, in bins and frames. Rows match the subspaces'."""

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
    misfit: Reals
    """Of one plane wave, on the coarse grid."""
    direct: Integers
    """The row of the direct path, if this is an echo of it; otherwise -1."""
    spread: Reals
    """The share by which the response may differ from the transmitter's own."""

    def take(self, rows: Integers) -> "Pieces":
        """Return some of the rows."""
        return Pieces(*(column[rows] for column in vars(self).values()))

    def __add__(self, other: "Pieces") -> "Pieces":
        return Pieces(
            *map(np.concatenate, zip(vars(self).values(), vars(other).values(), strict=True))
        )


def separate(band: Band, detections: Detections, seen: Subspaces, manifold: Manifold) -> Pieces:
    """Describe the pieces. A source that is alone in its detection has all of it."""
    row, channels = seen.signal, detections.values.shape[1]
    rank = detections.sources
    noise = np.sum(detections.values * (np.arange(channels) >= rank[:, None]), 1) / (
        channels - rank
    )
    excess, vectors = detections.values - noise[:, None], np.linalg.inv(detections.basis)
    snr = excess[:, 0] / noise
    # What noise moves out of an eigenvector (Stoica and Nehorai, 1989).
    spread = SIGMAS * (channels - 1) * (snr + 1) / (snr**2 * detections.snapshots + 1e-30)
    bins, frames = band.bins(detections.edges_hz[row]), band.frames(detections.samples[row])
    faint = snr[row] < VALLEY * channels
    pieces = Pieces(
        signal=row,
        kind=detections.kind[row],
        bins=bins,
        frames=frames,
        area=(bins[:, 1] - bins[:, 0]) * np.maximum(frames[:, 1] - frames[:, 0], 1),
        centre=band.bins(detections.frequency_hz[row]),
        energy=excess[row, 0],
        faint=faint,
        response=vectors[row, :, 0],
        beam=detections.basis[row, 0],
        direct=np.full(len(row), -1),
        misfit=seen.misfit,
        spread=spread[row]
        + np.where(
            (rank[row] > 1) | faint, 4 * seen.misfit, np.minimum(seen.misfit, SIGNATURE_CHANGE)
        ),
    )
    for signal in (rank > 1).nonzero()[0].tolist():
        rows = np.flatnonzero(row == signal)
        if 1 < len(rows) <= rank[signal]:
            root = np.sqrt(np.maximum(excess[signal, : rank[signal]], 1e-30))
            basis = detections.basis[signal, : rank[signal]] / root[:, None]
            assumed = _steering_vectors(manifold, seen, rows).T
            mixing = _orthogonal(basis @ assumed)
            pieces.response[rows] = (vectors[signal, :, : rank[signal]] * root @ mixing).T
            pieces.energy[rows], pieces.beam[rows] = (
                root**2 @ np.abs(mixing) ** 2,
                adjoint(mixing) @ basis,
            )
            # Parting sources leans on the manifold, and so on the antenna being as it is thought.
            pieces.spread[rows] += SAME_RESPONSE / 2
            if band.integration.kept and detections.kind[signal] <= Kind.BURST:
                _read_beams(band, pieces, rows, adjoint(mixing) @ basis @ assumed)
    pieces.response[:] /= np.linalg.norm(pieces.response, axis=1, keepdims=True)
    return pieces


def _steering_vectors(manifold: Manifold, seen: Subspaces, rows: Integers) -> Complexes:
    respond = manifold.model.response if manifold.model and seen.sector[rows[0]] >= 0 else steering
    directions = seen.azimuth_deg[rows], seen.elevation_deg[rows]
    vectors = respond(manifold.search.positions_m, seen.frequency_hz[rows[0]], *directions)
    return vectors if seen.gains is None else vectors * seen.gains[rows]


def _orthogonal(columns: Complexes) -> Complexes:
    """Make orthonormal the responses of independent sources, which whitening should leave so.

    The weakest source's column is the longest and the best known, so it is kept as it is.
    """
    order = np.argsort(-np.linalg.norm(columns, axis=0))
    return np.linalg.qr(columns[:, order])[0][:, np.argsort(order)]


def _read_beams(band: Band, pieces: Pieces, rows: Integers, gains: Complexes) -> None:
    """Read each source's band and time from its own beam, and which sources are echoes.

    `gains` are those of each beam toward each source's direction.
    """
    (low, high), (start, end) = pieces.bins[rows[0]].round().astype(int), pieces.frames[rows[0]]
    first, last = max(int(start), band.origin), min(int(np.ceil(end)), band.integration.end)
    beams = band.integration.cells.beams(first, last, low, high, pieces.beam[rows])
    excesses: list[Reals] = []
    for row, cells in zip(rows.tolist(), beams, strict=True):
        weights = pieces.beam[row]
        noise = (weights @ band.floor.shape @ weights.conj()).real * band.floor.level[low:high]
        cells *= np.sqrt(band.usable[low:high] / noise).astype(np.float32)
        gains[len(excesses)] /= np.sqrt(noise.mean())
        excesses.append(snr := cells.real**2 + cells.imag**2 - band.usable[low:high])
        a, b = _outermost(snr.mean(axis=1), high - low)
        spectrum = snr[a:b].mean(axis=0)
        c, d = _outermost(spectrum, b - a)
        inside = np.maximum(spectrum[c:d], 1e-9)
        pieces.centre[row] = low + 0.5 + inside @ np.arange(c, d) / inside.sum()
        pieces.bins[row] = low + c, low + d
        pieces.frames[row] = max(first + a, start), min(first + b, end)
    order = np.argsort(-pieces.energy[rows]).tolist()
    while order:
        best = order.pop(0)
        copies = [
            n for n in order if same_waveform(beams[best], beams[n], excesses[best], excesses[n])
        ]
        order = [n for n in order if n not in copies]
        if copies:
            _choose_direct(
                pieces, rows, [best, *copies], np.tensordot(np.linalg.pinv(gains), beams, 1)
            )


def _choose_direct(pieces: Pieces, rows: Integers, family: list[int], paths: Complexes) -> None:
    """Take the first to arrive where the band tells, and otherwise the strongest.

    `paths` are beams that each pass one direction alone.
    """
    direct, power = family[0], np.mean(np.abs(paths) ** 2, axis=(1, 2))
    for n in family[1:]:
        fits = pieces.misfit[rows[n]] < pieces.misfit[rows[family[0]]] + SAME_RESPONSE / 2
        if (
            fits
            and power[n] > FAINTEST_DIRECT * power[family[0]]
            and arrives_before(paths[n], paths[direct])
        ):
            direct = n
    members, strongest = rows[family], rows[family[0]]
    pieces.direct[members], pieces.direct[rows[direct]] = rows[direct], -1
    # One waveform has one band and one time, whichever path shows them best.
    for column in pieces.bins, pieces.frames, pieces.centre:
        column[members] = column[strongest]


def _outermost(snr: Reals, cells: int) -> tuple[int, int]:
    """Return the stretch that holds every clear value, or all if the signal is too faint."""
    clear = np.flatnonzero(snr > max(SIGMAS * np.sqrt(OVERLAP / cells), 2 * SKIRT * snr.max()))
    if not len(clear) or snr[clear].sum() < 2 / 3 * snr.sum():
        return 0, len(snr)
    return int(clear[0]), int(clear[-1]) + 1


def scattered(pieces: Pieces) -> Integers:
    """Return the signals that are one waveform, by paths that no directions explain.

    Their strongest eigenvector alone is then the better guide.
    """
    echoes = pieces.direct >= 0
    if not echoes.any():
        return pieces.signal[echoes]
    size = pieces.signal.max() + 1
    one = np.bincount(pieces.signal, ~echoes, size) == 1
    direct = np.bincount(pieces.signal, pieces.misfit * ~echoes, size)
    return np.flatnonzero(
        one & (np.bincount(pieces.signal, echoes, size) > 0) & (direct > SAME_RESPONSE)
    )
