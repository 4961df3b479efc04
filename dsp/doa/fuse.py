"""Makes one estimate for each source, from those of its pieces."""

from dataclasses import replace

import numpy as np

from dsp.doa.estimates import Estimates
from dsp.doa.subspace import Sources, Subspaces
from dsp.geometry import difference, wrap

_OWN_COLUMNS = "leader", "frequency_hz", "bandwidth_hz", "samples", "power", "response", "kind"


def fuse(seen: Subspaces, sources: Sources, found: Estimates) -> tuple[Sources, Estimates]:
    """Return the sources and then the echoes that were fitted to them, each with its estimate.

    Noise is independent from piece to piece, and the other errors are not.
    """
    rows, best = np.flatnonzero(sources.owner >= 0), sources.leader
    owner, count = sources.owner[rows], len(best)
    several = len(rows) > count
    if several:
        # A source that had to be parted from another is measured less well than one alone.
        variance = np.abs(found.sigma_deg[rows] ** 2 - found.calibration_deg[rows] ** 2) + 1e-12
        weight = np.where(found.spare[rows], 1e-9, 1) / variance / seen.sources[rows] ** 4
        order = np.argsort(-weight)
        best = rows[order[np.unique(owner[order], return_index=True)[1]]]
    fused = found.take(best)
    fused.snr[:] = np.bincount(owner, found.snr[rows] * sources.share[rows], count)
    if several:
        offset = difference(found.azimuth_deg[rows], fused.azimuth_deg[owner])
        weight *= np.abs(offset) < 2 + 5 * found.sigma_deg[rows]  # Not another lobe.
        weight /= np.bincount(owner, weight)[owner]
        noise = np.bincount(owner, (weight * found.sigma_noise_deg[rows]) ** 2)
        # Sub-bands that disagree by more than noise show an echo, even if each fits well.
        spread = np.bincount(owner, weight * (offset**2 - 4 * found.sigma_noise_deg[rows] ** 2))
        for sigma in fused.sigma_deg, fused.cautious_sigma_deg:
            lasting = np.maximum(sigma**2 - fused.sigma_noise_deg**2, 0)
            sigma[:] = np.sqrt(lasting + np.maximum(spread, 0) + noise)
        fused.sigma_noise_deg[:] = np.sqrt(noise)
        fused.azimuth_deg[:] = wrap(fused.azimuth_deg + np.bincount(owner, weight * offset))
    if len(found.snr) == len(seen.signal):
        return sources, fused
    further = np.arange(len(seen.signal), len(found.snr))
    echoes = found.take(further[np.isin(found.subspace[further], best)])
    parent = sources.owner[echoes.subspace]
    echoes.snr[:] *= fused.snr[parent] / (found.snr[echoes.subspace] + 1e-30)
    every = np.append(np.arange(count), parent)
    columns = {name: getattr(sources, name)[every] for name in _OWN_COLUMNS}
    direct = np.where(sources.direct[parent] < 0, parent, sources.direct[parent])
    return replace(sources, direct=np.append(sources.direct, direct), **columns), fused + echoes
