"""What a calibration is, its file format, and the versioned store.

Public: the names in `__all__`, and of a `Calibration` its `id`, `method` and `positions_m`.
"""

from calib_store.calibration import Calibration
from calib_store.file import load, save

__all__ = ["Calibration", "load", "save"]
