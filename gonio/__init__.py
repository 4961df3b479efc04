"""Gonio for notebooks and other programs. The names in `__all__` are public, and stay.

It runs the station's own code, in this process. Bad input raises `InputError`, a `ValueError`.
"""

from calib_store import Calibration
from dsp.errors import InputError
from gonio._arrays import music_bearings, music_spectrum, steering_vectors
from gonio._bearings import Bearings, Stream, estimate
from gonio._calibration import calibrate, load_calibration, save_calibration
from gonio._plots import plot_calibration, plot_music, plot_spectrum
from gonio._results import connect, locate, to_dataframe
from gonio._scenes import Simulated, simulate
from receiver.client import Alert, Bearing, Client, Status, Transmission
from receiver.model.fix import Fix

__all__ = [
    "Alert",
    "Bearing",
    "Bearings",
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
    "music_bearings",
    "music_spectrum",
    "plot_calibration",
    "plot_music",
    "plot_spectrum",
    "save_calibration",
    "simulate",
    "steering_vectors",
    "to_dataframe",
]
