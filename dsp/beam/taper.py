"""Real weights for an evenly spaced line, from one end to the other."""

import warnings

import numpy as np
from numpy.polynomial.chebyshev import chebval

from dsp.types import Reals

TAPERS = ("uniform", "chebyshev", "taylor")


def taper(name: str, elements: int, sidelobe_db: float) -> Reals:
    """Return Dolph's or Taylor's taper for sidelobes this far down."""
    from scipy.signal import windows

    if name == "chebyshev":
        with warnings.catch_warnings(action="ignore"):  # About its use in spectral analysis.
            return windows.chebwin(elements, sidelobe_db)
    # The fewest level sidelobes with which the taper still falls toward the ends.
    level = np.ceil(2 * (np.arccosh(10 ** (sidelobe_db / 20)) / np.pi) ** 2 + 0.5)
    return windows.taylor(elements, int(min(level, max(elements // 2, 2))), sidelobe_db)


def riblet(elements: int, reach: Reals, sidelobe_db: float) -> Reals:
    """Return (len(reach), elements) weights that sum to one (Niow, eq. 2.29 to 2.43).

    The sidelobes are level out to `reach`, a phase step between elements: `2 pi d / wavelength`
    at broadside. From pi on, these are Dolph's weights. Niow's eq. 2.42 is printed with half
    the exponent that it needs.
    """
    order, ratio = (elements - 1) // 2, 10 ** (sidelobe_db / 20)
    peak = np.cosh(np.arccosh(ratio) / order)
    steps = np.pi * np.arange(elements) / elements
    x = peak - (peak + 1) * (np.sin(steps) / np.sin(np.minimum(reach, np.pi) / 2)[:, None]) ** 2
    pattern = chebval(x, [0] * order + [1]) / ratio
    return np.fft.fftshift(np.fft.ifft(pattern).real, axes=1)
