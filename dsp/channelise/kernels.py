"""Chooses the form of the loops that touch every sample.

The vector forms are quicker by a fifth to four times, but rest on numba's internals. If a release
of numba or a processor cannot compile them, the plain forms give the same results.
"""

import os
import warnings
from collections.abc import Callable
from importlib import import_module
from types import ModuleType

from dsp.channelise.layout import BATCH_FRAMES, WIDTH
from dsp.jit import kernel
from dsp.types import Reals


def _forms() -> ModuleType:
    try:
        if not os.environ.get("GONIO_PLAIN_KERNELS"):
            return import_module("dsp.channelise.vector")
    except Exception as error:  # What a change in numba raises cannot be foreseen.
        cause = type(error).__name__
        warnings.warn(f"the vector kernels fail ({cause}); using slower ones", stacklevel=1)
    return import_module("dsp.channelise.plain")


_FORMS = _forms()
fold: Callable[..., None] = _FORMS.fold
correlate: Callable[..., None] = _FORMS.correlate
drain: Callable[..., None] = _FORMS.drain
copy: Callable[..., None] = _FORMS.copy
combine: Callable[..., None] = _FORMS.combine
butterflies: Callable[..., None] | None = getattr(_FORMS, "butterflies", None)
"""Without them, FFTW does the whole of a long transform."""


@kernel("in3 f4[:,:,::1] i8")
def keep_centre(spectra: Reals, centre: Reals, row: int) -> None:
    """Copy a batch's middle bins, from `row` on."""
    first = (spectra.shape[2] - WIDTH) // 2 - 2
    for channel in range(len(centre)):
        for frame in range(BATCH_FRAMES):
            for k in range(centre.shape[2]):
                centre[channel, row + frame, k] = spectra[channel, frame, first + k]
