"""Makes one estimate for each source, from those of its sightings."""

from dataclasses import fields

import numpy as np

from dsp.doa.music import Estimates
from dsp.doa.sighting import Sightings, Sources
from dsp.geometry import difference, wrap
from dsp.types import Integers


def fuse(seen: Sightings, sources: Sources, found: Estimates) -> tuple[Integers, Estimates]:
    """Return each source's best sighting, and its estimate from all of them.

    Noise is independent from sighting to sighting, and the other errors are not.
    """
    rows, best = np.flatnonzero(sources.owner >= 0), sources.leader
    owner, count = sources.owner[rows], len(best)
    several = len(rows) > count
    if several:
        # A source that had to be parted from another is measured less well than one alone.
        weight = 1 / (found.sigma_deg**2 - seen.error_deg**2 + 1e-12) / seen.sources**4
        weight = np.abs(weight[rows]) * np.where(found.spare[rows], 1e-9, 1)
        order = np.argsort(-weight)
        best = rows[order[np.unique(owner[order], return_index=True)[1]]]
    fused = Estimates(*(getattr(found, field.name)[best] for field in fields(found)))
    fused.snr[:] = np.bincount(owner, (found.snr * sources.share)[rows], count)
    if several:
        offset = difference(found.azimuth_deg[rows], fused.azimuth_deg[owner])
        weight *= np.abs(offset) < 2 + 5 * found.sigma_deg[rows]  # Not another lobe.
        weight /= np.bincount(owner, weight)[owner]
        noise = np.bincount(owner, (weight * found.sigma_noise_deg[rows]) ** 2)
        for sigma in fused.sigma_deg, fused.cautious_sigma_deg:
            sigma[:] = np.sqrt(np.maximum(sigma**2 - fused.sigma_noise_deg**2, 0) + noise)
        fused.sigma_noise_deg[:] = np.sqrt(noise)
        fused.azimuth_deg[:] = wrap(fused.azimuth_deg + np.bincount(owner, weight * offset))
    return best, fused
