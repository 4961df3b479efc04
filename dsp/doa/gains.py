"""A channel whose noise is far quieter or louder than the others', on an uncalibrated array."""

import numpy as np

from dsp.types import Matrices, Reals

_ODD = 2.0  # In amplitude. Receivers of one kind differ by less.


def odd_gains(basis: Matrices, noise: Matrices) -> Reals | None:
    """Return (signals, channels): the gains to expect, or None if the channels are all alike.

    The noise shows a gain only if the signal is off by as much. Otherwise it is a noisy receiver.
    """
    level = np.sqrt(noise.diagonal().real)
    if level.max() < _ODD * level.min():
        return None
    level = level / np.median(level)
    gains = np.where(np.abs(np.log(level)) > np.log(_ODD), level, 1)
    sizes = np.log(np.abs(np.linalg.inv(basis)[:, :, 0]) + 1e-30)
    explained = np.std(sizes - np.log(gains), axis=1) < np.std(sizes, axis=1)
    return np.where(explained[:, None], gains, 1) if explained.any() else None
