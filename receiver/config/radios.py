"""The radios that a page offers. They are looked for by what the kernel lists, and never opened."""

import tomllib
from collections import Counter
from contextlib import suppress
from importlib.resources import files
from pathlib import Path
from typing import Any, NamedTuple

from dsp.errors import InputError
from receiver.config.source import HeimdallSource, SimulatorSource, SoapySource, Source, driver_of

_USB = {
    "2500:0020": "b210",
    "2500:0021": "b210",
    "1d50:6108": "lime",
    "2cf0:5250": "bladerf",
}
_DONGLE, _KRAKEN_DONGLES = "0bda:2838", 5
_HEIMDALL_PORTS, _LISTENING = (5000, 8091), "0A"
BESIDE_HZ = 200e3
"""A radio is deaf in the very middle of its band, so it is tuned this far below a signal."""
_DRIVERS = {"rtlsdr": "kraken-soapy", "uhd": "b210", "bladerf": "bladerf", "lime": "lime"}
_NAMES = {
    "kraken": "KrakenSDR, through its firmware heimdall",
    "kraken-soapy": "KrakenSDR, read directly",
    "b210": "USRP B210",
    "bladerf": "bladeRF 2.0",
    "lime": "LimeSDR",
    "simulator": "No radio: try the simulator",
}


class Radio(NamedTuple):
    """One that the set-up page offers."""

    preset: str
    name: str
    evidence: str
    """Why it seems to be there, or empty."""
    port: int | None


def find_radios(root: Path = Path("/")) -> list[Radio]:
    """Return every kind, with those that seem to be there first and then the simulator."""
    devices, ports = Counter[str](), set[int]()
    for folder in root.glob("sys/bus/usb/devices/*"):
        with suppress(OSError):
            devices[
                ":".join((folder / name).read_text().strip() for name in ("idVendor", "idProduct"))
            ] += 1
    for table in root.glob("proc/net/tcp*"):
        with suppress(OSError, ValueError, IndexError):
            rows = map(str.split, table.read_text().splitlines()[1:])
            ports |= {int(row[1].rpartition(":")[2], 16) for row in rows if row[3] == _LISTENING}
    evidence = {preset: "found on USB" for identity, preset in _USB.items() if devices[identity]}
    port = next((one for one in _HEIMDALL_PORTS if one in ports), None)
    if port:
        evidence["kraken"] = f"a program listens on its port, {port}"
    elif devices[_DONGLE] >= _KRAKEN_DONGLES:
        evidence["kraken"] = "found on USB; start heimdall before the check"
        evidence["kraken-soapy"] = "found on USB"
    radios = [
        Radio(preset, name, evidence.get(preset, ""), port if preset == "kraken" else None)
        for preset, name in _NAMES.items()
    ]
    return sorted(radios, key=lambda one: (not one.evidence, one.preset != "simulator"))


def preset_text(name: object) -> str:
    """Return a radio's own part of a config, or raise `InputError`."""
    if not isinstance(name, str) or name not in _NAMES:
        raise InputError(f"radio: {name!r} is not one of {', '.join(_NAMES)}")
    return (files("configs") / "stations" / f"{name}.toml").read_text("utf-8")


def preset_of(source: Source) -> str:
    """Return which of these radios a source is, or nothing."""
    if isinstance(source, SoapySource):
        return _DRIVERS.get(driver_of(source.devices[0]), "")
    return {HeimdallSource: "kraken", SimulatorSource: "simulator"}.get(type(source), "")


def tuned_to(name: str, center_hz: float) -> dict[str, Any]:
    """Return the changes that give a radio's preset this centre."""
    tables, changes = tomllib.loads(preset_text(name)), dict[str, Any]()
    changes["source.center_hz"] = center_hz
    if name == "simulator":
        changes["source.example_hz"] = center_hz + BESIDE_HZ
    if pilot_hz := tables.get("alignment", {}).get("frequency_hz"):
        changes["alignment.frequency_hz"] = pilot_hz + center_hz - tables["source"]["center_hz"]
    if port := next(one.port for one in find_radios() if one.preset == name):
        changes["source.endpoint"] = f"tcp://127.0.0.1:{port}"
    return changes
