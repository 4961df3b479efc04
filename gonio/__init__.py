"""Gonio for notebooks and other programs. The names in `__all__` are public, and stay.

It runs the station's own code, in this process. Bad input raises `InputError`, a `ValueError`.
"""

from calib_store import Calibration
from dsp.errors import InputError
from gonio._bearings import Stream, estimate
from gonio._calibration import calibrate, load_calibration, save_calibration
from gonio._plots import plot_calibration, plot_music, plot_spectrum
from gonio._results import connect, locate, to_dataframe
from gonio._scenes import Simulated, simulate
from receiver.client import Alert, Bearing, Client, Status, Transmission
from receiver.locate.fix import Fix

__all__ = [
    "Alert",
    "Bearing",
    "Calibration",
    "Client",
    "Fix",
    "InputError",
    "Simulated",
    "Status",
    "Stream",
    "Transmission",
    "calibrate",
    "connect",
    "estimate",
    "load_calibration",
    "locate",
    "plot_calibration",
    "plot_music",
    "plot_spectrum",
    "save_calibration",
    "simulate",
    "to_dataframe",
]
