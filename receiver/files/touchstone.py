"""A network analyser's file, as impedance matrices."""

import io
import warnings
from pathlib import Path

import numpy as np

from dsp.errors import InputError
from dsp.types import Matrices, Reals
from receiver.text.decoding import read_text

_ONE_WAY, _NOISE, _ZERO = 0.1, 1e-3, 1e-7


def read_touchstone(
    path: Path, channels: int, *, symmetric: bool = False
) -> tuple[Reals, Matrices]:
    """Return the frequencies above zero, in order, and the impedances at each.

    With `symmetric`, two like antennas were measured from the first port alone.
    """
    # Not `skrf.Network`, which may try to unpickle a file.
    from skrf.io.touchstone import Touchstone
    from skrf.network import s2z

    text = io.StringIO(read_text(path, 64 << 20))
    text.name = path.name.lower()
    try:
        with warnings.catch_warnings(action="ignore"):
            file = Touchstone(text)
            hertz, scattering = file.get_sparameter_arrays()
            if symmetric and scattering.shape[1] == 2:
                scattering[:, :, 1] = scattering[:, ::-1, 0]
            impedance = s2z(scattering, file.z0)
    except Exception as error:  # Its parser raises whatever a bad line happens to cause.
        raise InputError(f"{path}: not a readable Touchstone file: {str(error)[:200]}") from None
    if impedance.shape[1] != channels:
        raise InputError(f"{path}: has {impedance.shape[1]} ports, and the array has {channels}")
    if symmetric and channels != 2:
        raise InputError(f"{path}: --symmetric completes two ports, and this has {channels}")
    hertz, first = np.unique(hertz, return_index=True)
    used = first[hertz > 0]
    if not len(used) or not np.isfinite(hertz).all() or not np.isfinite(impedance[used]).all():
        raise InputError(f"{path}: has no frequencies, or values that are not finite")
    if np.linalg.norm(scattering[used], 2, axis=(1, 2)).max() > 1.5:
        raise InputError(f"{path}: gives out more power than it takes, so it is no passive antenna")
    _require_measured(path, scattering[used])
    return hertz[hertz > 0], impedance[used]


def _require_measured(path: Path, scattering: Matrices) -> None:
    """Refuse parameters that were filled in. An antenna is reciprocal, and each port reflects."""
    size = np.sqrt(np.mean(np.abs(scattering) ** 2, axis=0))
    one_way = (size < _ONE_WAY * size.T) & (size.T > _NOISE)
    silent = np.diag((size.diagonal() < _ZERO) & (size.diagonal().max() > _NOISE))
    if len(missing := np.argwhere(one_way | silent) + 1):
        names = ", ".join(f"S{row}{column}" for row, column in missing[:4])
        advice = ", or for two like antennas give calibrate ports --symmetric" * (len(size) == 2)
        raise InputError(
            f"{path}: has no measurement of {names}, as from a one-path analyser; "
            f"measure from every port{advice}"
        )
