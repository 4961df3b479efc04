"""Looks for radios by what the kernel lists, without opening or connecting to any."""

from collections import Counter
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

_USB = {
    "2500:0020": "b210",
    "2500:0021": "b210",
    "1d50:6108": "lime",
    "2cf0:5250": "bladerf",
}
_DONGLE, _KRAKEN_DONGLES = "0bda:2838", 5
_HEIMDALL_PORTS, _LISTENING = (5000, 8091), "0A"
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
