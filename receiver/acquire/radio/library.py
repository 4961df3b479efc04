"""Loads SoapySDR 0.8's C library, and declares the functions that we call."""

import ctypes as c
import os
from ctypes.util import find_library
from functools import cache

from dsp.errors import InputError


class Kwargs(c.Structure):
    """`SoapySDRKwargs`."""

    _fields_ = (
        ("size", c.c_size_t),
        ("keys", c.POINTER(c.c_char_p)),
        ("vals", c.POINTER(c.c_char_p)),
    )


class ArgInfo(c.Structure):
    """`SoapySDRArgInfo`, of which we read only the key."""

    _fields_ = (
        ("key", c.c_char_p),
        ("texts", c.c_char_p * 4),
        ("type", c.c_int),
        ("range", c.c_double * 3),
        ("option_count", c.c_size_t),
        ("options", c.c_void_p * 2),
    )


class Range(c.Structure):
    """`SoapySDRRange`."""

    _fields_ = (("minimum", c.c_double), ("maximum", c.c_double), ("step", c.c_double))


_POINTER, _TEXT, _SIZE, _TIME = c.c_void_p, c.c_char_p, c.c_size_t, c.c_longlong
_CHANNEL = (_POINTER, c.c_int, _SIZE)
_FUNCTIONS = {
    "_free": (None, _POINTER),
    "_listModules": (c.POINTER(_TEXT), _POINTER),
    "_loadModules": (None,),
    "_getLoaderResult": (Kwargs, _TEXT),
    "_getModuleVersion": (_TEXT, _TEXT),
    "ArgInfoList_clear": (None, _POINTER, _SIZE),
    "Device_lastError": (_TEXT,),
    "Device_makeStrArgs": (_POINTER, _TEXT),
    "Device_unmake": (c.c_int, _POINTER),
    "Device_getNumChannels": (_SIZE, _POINTER, c.c_int),
    "Device_setSampleRate": (c.c_int, *_CHANNEL, c.c_double),
    "Device_getSampleRate": (c.c_double, *_CHANNEL),
    "Device_setFrequency": (c.c_int, *_CHANNEL, c.c_double, _POINTER),
    "Device_setFrequencyComponent": (c.c_int, *_CHANNEL, _TEXT, c.c_double, _POINTER),
    "Device_getFrequencyRange": (c.POINTER(Range), *_CHANNEL, _POINTER),
    "Device_getHardwareInfo": (Kwargs, _POINTER),
    "Kwargs_clear": (None, _POINTER),
    "Device_getFrequency": (c.c_double, *_CHANNEL),
    "Device_setGainMode": (c.c_int, *_CHANNEL, c.c_bool),
    "Device_setGain": (c.c_int, *_CHANNEL, c.c_double),
    "Device_getGainRange": (Range, *_CHANNEL),
    "Device_setBandwidth": (c.c_int, *_CHANNEL, c.c_double),
    "Device_setAntenna": (c.c_int, *_CHANNEL, _TEXT),
    "Device_setClockSource": (c.c_int, _POINTER, _TEXT),
    "Device_setTimeSource": (c.c_int, _POINTER, _TEXT),
    "Device_getHardwareTime": (_TIME, _POINTER, _TEXT),
    "Device_setHardwareTime": (c.c_int, _POINTER, _TIME, _TEXT),
    "Device_getSettingInfo": (c.POINTER(ArgInfo), _POINTER, _POINTER),
    "Device_writeSetting": (c.c_int, _POINTER, _TEXT, _TEXT),
    "Device_readSetting": (_POINTER, _POINTER, _TEXT),
    "Device_setupStream": (_POINTER, _POINTER, c.c_int, _TEXT, _POINTER, _SIZE, _POINTER),
    "Device_closeStream": (c.c_int, _POINTER, _POINTER),
    "Device_activateStream": (c.c_int, _POINTER, _POINTER, c.c_int, _TIME, _SIZE),
    "Device_deactivateStream": (c.c_int, _POINTER, _POINTER, c.c_int, _TIME),
    "Device_readStream": (c.c_int, *[_POINTER] * 3, _SIZE, _POINTER, _POINTER, c.c_long),
}
_INSTALL = (
    "install it and your radio's driver; on Debian: "
    "apt install --no-install-recommends libsoapysdr0.8 soapysdr0.8-module-NAME"
)


@cache
def library() -> c.CDLL:
    """Return the library, or raise `InputError` with what to install."""
    named = os.environ.get("GONIO_SOAPY_LIBRARY")
    loaded = (
        _open(named) if named else _open("libSoapySDR.so.0.8") or _open(find_library("SoapySDR"))
    )
    if loaded is None:
        raise InputError(f"cannot load {named or 'the SoapySDR 0.8 library'}: {_INSTALL}")
    loaded.SoapySDR_getABIVersion.restype, loaded.SoapySDR_getABIVersion.argtypes = _TEXT, []
    version = loaded.SoapySDR_getABIVersion().decode()
    # Version 0.7 has the same names with other arguments, so it would load and then crash.
    if version.partition("-")[0] != "0.8":
        raise InputError(f"SoapySDR is version {version}, and Gonio needs 0.8: {_INSTALL}")
    for name, (result, *arguments) in _FUNCTIONS.items():
        function = getattr(loaded, f"SoapySDR{name}")
        function.restype, function.argtypes = result, arguments
    return loaded


@cache
def driver_versions() -> dict[str, str]:
    """Return the version of each installed driver, by name. No device is looked for."""
    loaded, count, versions = library(), c.c_size_t(), {}
    loaded.SoapySDR_loadModules()
    for path in loaded.SoapySDR_listModules(c.byref(count))[: count.value]:
        drivers = loaded.SoapySDR_getLoaderResult(path)
        version = (loaded.SoapySDR_getModuleVersion(path) or b"").decode(errors="replace")
        for index in range(drivers.size):
            if not drivers.vals[index]:  # Any text is the reason why it did not load.
                versions[drivers.keys[index].decode(errors="replace")] = version
    return versions


def _open(name: str | None) -> c.CDLL | None:
    try:
        loaded = c.CDLL(name) if name else None
    except OSError:
        return None
    return loaded if hasattr(loaded, "SoapySDR_getABIVersion") else None
