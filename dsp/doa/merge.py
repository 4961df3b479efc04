"""Reports a source once when it shows in several signals that touch."""

import numpy as np

from dsp.doa.music import Estimates
from dsp.doa.sighting import Sightings
from dsp.geometry import difference, wrap
from dsp.types import Integers, Reals

_SAME_DEG = 2.0
_BODY = 0.05  # A source's band is where it has this share of its highest density.


def merge(sightings: Sightings, estimates: Estimates) -> tuple[Integers, Reals, Reals]:
    """Return the rows to report, with each source's frequency and bandwidth.

    A wide signal runs on under a narrow one, and a loud one leaks into its neighbours. The
    estimate in a row that stands for several is replaced by their weighted mean.
    """
    rows = np.flatnonzero(estimates.believed)
    edges_hz = sightings.edges_hz
    frequency_hz, width_hz = sightings.frequency_hz.copy(), edges_hz[:, 1] - edges_hz[:, 0]
    cluster = sightings.cluster[rows]
    if (cluster[1:] == cluster[:-1]).any():
        energy = estimates.snr * width_hz * (sightings.samples[:, 1] - sightings.samples[:, 0])
        alone = (np.bincount(cluster + 1)[cluster + 1] == 1) | (cluster < 0)
        reported = rows[alone].tolist()
        for chain in _chains(sightings, estimates, rows[~alone].tolist()):
            best = max(chain, key=lambda row: (not estimates.poor_fit[row], energy[row]))
            reported.append(best)
            if len(chain) > 1:
                body = np.array(chain)[estimates.snr[chain] >= _BODY * estimates.snr[best]]
                frequency_hz[best] = np.average(frequency_hz[body], weights=energy[body])
                width_hz[best] = np.ptp(edges_hz[body])
                _average(sightings, estimates, best, body)
        rows = np.sort(reported)
    return rows, frequency_hz[rows], width_hz[rows]


def _average(sightings: Sightings, estimates: Estimates, best: int, rows: Integers) -> None:
    """Noise is independent from signal to signal, and the calibration's error is not."""
    clean = (sightings.sources[rows] == 1) & (sightings.signal[rows] != sightings.signal[best])
    rows = np.append(rows[clean & ~estimates.poor_fit[rows]], best)
    weights = 1 / (np.maximum(estimates.sigma_deg**2 - sightings.error_deg**2, 0)[rows] + 1e-12)
    offsets = difference(estimates.azimuth_deg[rows], estimates.azimuth_deg[best])
    estimates.azimuth_deg[best] = wrap(
        estimates.azimuth_deg[best] + offsets @ weights / weights.sum()
    )
    estimates.sigma_deg[best] = np.sqrt(1 / weights.sum() + sightings.error_deg[best] ** 2)


def _chains(sightings: Sightings, estimates: Estimates, rows: list[int]) -> list[list[int]]:
    """Link sightings from one direction and time, in one signal or in neighbours of one cluster."""
    signal, column = sightings.signal.tolist(), sightings.column.tolist()
    cluster, (start, end) = sightings.cluster.tolist(), sightings.samples.T.tolist()
    azimuth, sigma = estimates.azimuth_deg.tolist(), estimates.sigma_deg.tolist()
    snr = estimates.snr.tolist()
    chains: list[list[int]] = []
    near: list[list[int]] = []

    def together(a: int, b: int) -> bool:
        shared = min(end[a], end[b]) - max(start[a], start[b])
        return bool(shared > min(end[a] - start[a], end[b] - start[b]) / 2)

    def follows(row: int, last: int) -> bool:
        apart = abs((azimuth[row] - azimuth[last] + 180) % 360 - 180)
        if signal[row] == signal[last]:  # Two peaks of one null, either side of a border.
            return bool(apart < 0.5)
        if apart > _SAME_DEG + min(3 * (sigma[row] + sigma[last]), 15.0) or not together(row, last):
            return False
        # It ends beside this row, or could have been drowned since.
        between = (n for n in range(last, row) if column[last] < column[n] < column[row])
        return all(snr[n] > 100 * min(snr[last], snr[row]) for n in between if together(n, row))

    for row in rows:
        near = [
            chain
            for chain in near
            if cluster[chain[-1]] == cluster[row] and column[row] - column[chain[-1]] <= 3
        ]
        for chain in near:
            if any(
                follows(row, last) for last in reversed(chain) if column[row] - column[last] <= 3
            ):
                chain.append(row)
                break
        else:
            chains.append([row])
            near.append(chains[-1])
    return chains
