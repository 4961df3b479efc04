"""How a radio's channels differ, and the weights that undo it.

Whole samples of delay are shifted out at once. The rest is the skew. It travels with the samples,
so that the filter bank can undo it with one product for each cell.
"""

from dataclasses import dataclass

import numpy as np
from numpy.polynomial.chebyshev import chebvander

from dsp.types import Complexes, Integers, Reals

EDGE = 0.48
"""Of the sample rate, to either side. A response is measured this far from the centre."""
_MOST_BOOST = 10.0


@dataclass(frozen=True)
class Alignment:
    """How each channel differs from channel 0. Frequencies are in cycles per sample."""

    lags: Integers
    """Whole samples by which each channel is late."""
    fractions: Reals
    """The rest of the delay."""
    series: Complexes
    """(terms, channels): the logarithm of the remaining response, as a Chebyshev series."""
    error_deg: float
    """The largest standard error of phase in the inner 80 % of the band."""

    def response(self, frequency: Reals) -> Complexes:
        """Return (channels, frequencies), with the whole samples left out."""
        terms = chebvander(np.clip(frequency / EDGE, -1, 1), len(self.series) - 1)
        return np.exp((terms @ self.series).T - 2j * np.pi * np.outer(self.fractions, frequency))

    def change_deg(self, other: "Alignment") -> float:
        """Return the largest difference of phase from another alignment."""
        frequency = np.linspace(-0.4, 0.4, 33)
        slip = np.exp(-2j * np.pi * np.outer(self.lags - other.lags, frequency))
        ratio = self.response(frequency) * slip / other.response(frequency)
        return float(np.abs(np.angle(ratio, deg=True)).max())

    @property
    def skew(self) -> bytes:
        """The fractions and the series, in a form that can be compared, cached and sent."""
        return np.vstack([self.fractions, self.series]).astype("<c8").tobytes()


def deskewing(skew: bytes, channels: int, frequency: Reals) -> Complexes:
    """Return (channels, frequencies): the weights that undo a skew."""
    rows = np.frombuffer(skew, "<c8").reshape(-1, channels).astype(complex)
    inverse = 1 / Alignment(np.zeros(channels, int), rows[0].real, rows[1:], 0).response(frequency)
    return inverse / np.maximum(np.abs(inverse) / _MOST_BOOST, 1)
