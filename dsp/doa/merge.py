"""Reports a source once when it shows in several signals that touch."""

import numpy as np

from dsp.doa.music import Estimates
from dsp.doa.sighting import Sightings
from dsp.types import Integers, Reals

_SAME_DEG = 2.0
_BODY = 0.05  # A source's band is where it has this share of its highest density.


def merge(sightings: Sightings, estimates: Estimates) -> tuple[Integers, Reals, Reals]:
    """Return the rows to report, with each source's frequency and bandwidth.

    A wide signal runs on under a narrow one, and a loud one leaks into its neighbours.
    """
    rows = np.flatnonzero(estimates.believed)
    edges_hz = sightings.edges_hz
    frequency_hz, width_hz = sightings.frequency_hz.copy(), edges_hz[:, 1] - edges_hz[:, 0]
    if (np.diff(sightings.cluster[rows]) == 0).any():
        energy = estimates.snr * width_hz
        reported = []
        for chain in _chains(sightings, estimates, rows.tolist()):
            best = max(chain, key=lambda row: (not estimates.poor_fit[row], energy[row]))
            reported.append(best)
            if len(chain) > 1:
                body = np.array(chain)[estimates.snr[chain] >= _BODY * estimates.snr[best]]
                frequency_hz[best] = np.average(frequency_hz[body], weights=energy[body])
                width_hz[best] = np.ptp(edges_hz[body])
        rows = np.sort(reported)
    return rows, frequency_hz[rows], width_hz[rows]


def _chains(sightings: Sightings, estimates: Estimates, rows: list[int]) -> list[list[int]]:
    """Link sightings from one direction, in one signal or in neighbours of one cluster."""
    signal, cluster = sightings.signal.tolist(), sightings.cluster.tolist()
    azimuth, sigma = estimates.azimuth_deg.tolist(), estimates.sigma_deg.tolist()
    snr = estimates.snr.tolist()
    chains: list[list[int]] = []
    near: list[list[int]] = []

    def distance(row: int, chain: list[int]) -> float:
        last = chain[-1]
        apart = abs((azimuth[row] - azimuth[last] + 180) % 360 - 180)
        if signal[row] == signal[last]:  # Two peaks of one null, either side of a border.
            return apart / 0.5
        return float(apart / (_SAME_DEG + min(3 * (sigma[row] + sigma[last]), 15.0)))

    def reaches(row: int, chain: list[int]) -> bool:
        """Say whether the chain ends beside this row, or could have been drowned since."""
        last = chain[-1]
        between = [n for n in range(last, row) if signal[last] < signal[n] < signal[row]]
        drowned = all(snr[n] > 100 * min(snr[last], snr[row]) for n in between)
        return cluster[last] == cluster[row] and drowned

    for row in rows:
        near = [chain for chain in near if signal[row] - signal[chain[-1]] <= 3]
        alike = [chain for chain in near if distance(row, chain) < 1 and reaches(row, chain)]
        if alike:
            alike[0].append(row)
        else:
            chains.append([row])
            near.append(chains[-1])
    return chains
