"""What a host must provide before RTL-SDR dongles can stream, as Linux's own files show it."""

import os
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from receiver.acquire.radio.quirks import QUIRKS, usb_bytes
from receiver.config.source import SoapySource

_REALTEK, _PRODUCTS = "0bda", ("2832", "2838")
_DVB_MODULE = "dvb_usb_rtl28xxu"


class Need(NamedTuple):
    """One thing that the host must provide. `met` is None where that cannot be told."""

    subject: str
    met: bool | None
    text: str


def dongle_needs(spec: SoapySource, root: Path = Path("/")) -> Iterator[Need]:
    """Yield what is known of the dongles on the bus, their permissions, and the kernel."""
    dongles = [
        folder
        for folder in sorted((root / "sys/bus/usb/devices").glob("*"))
        if _read(folder / "idVendor") == _REALTEK and _read(folder / "idProduct") in _PRODUCTS
    ]
    serials = [_read(folder / "serial") for folder in dongles]
    wanted = re.findall(r"serial=\s*([^,\s]+)", ",".join(spec.devices))
    if not dongles:
        yield Need("usb", None, "Linux lists no RTL-SDR on USB; check the cable and the power")
    elif missing := [serial for serial in wanted if serial not in serials]:
        text = f"no dongle has the serial {', '.join(missing)}; there are {', '.join(serials)}"
        yield Need("usb", False, text)
    used = [
        folder
        for folder, serial in zip(dongles, serials, strict=True)
        if serial in wanted or not wanted
    ]
    if used:
        yield _permissions(used, root)
    yield _dvb_module(used, root)
    yield _usb_memory(spec, root)


def _read(path: Path) -> str:
    with suppress(OSError):
        return path.read_text(errors="replace").strip()
    return ""


def _permissions(dongles: list[Path], root: Path) -> Need:
    advice = "install librtlsdr's udev rules, join the group plugdev, and plug the radio in again"
    for folder in dongles:
        bus, device = (_read(folder / name).zfill(3) for name in ("busnum", "devnum"))
        node = root / "dev/bus/usb" / bus / device
        if not os.access(node, os.R_OK | os.W_OK):
            return Need("udev", False, f"this user cannot open {node}; {advice}")
        info = node.stat()
        if not (info.st_mode & 0o002 or (info.st_gid and info.st_mode & 0o020)):
            return Need("udev", None, f"the service's user could not open {node}; {advice}")
    return Need("udev", True, "the dongles can be opened without root")


def _dvb_module(dongles: list[Path], root: Path) -> Need:
    advice = (
        f"put 'blacklist {_DVB_MODULE}' in /etc/modprobe.d/rtlsdr.conf, "
        f"and run: sudo rmmod {_DVB_MODULE}"
    )
    drivers = [link.resolve().name for folder in dongles for link in folder.glob("*:*/driver")]
    if _DVB_MODULE in drivers:
        return Need("dvb module", False, f"the kernel's TV driver holds a dongle; {advice}")
    if (root / "sys/module" / _DVB_MODULE).exists():
        return Need("dvb module", None, f"it will take a dongle that is plugged in; {advice}")
    return Need("dvb module", True, "not loaded")


def _usb_memory(spec: SoapySource, root: Path) -> Need:
    path = Path("sys/module/usbcore/parameters/usbfs_memory_mb")
    count = len(spec.devices)
    needed_mb = count * usb_bytes(QUIRKS["rtlsdr"].stream_args_for(count, spec.stream_args)) / 2**20
    if not (limit := _read(root / path)).isdecimal():
        return Need("usb memory", None, f"cannot read /{path}; the dongles need {needed_mb:g} MB")
    if 0 < int(limit) <= needed_mb:
        text = f"usbfs_memory_mb is {limit}, and the dongles need more than {needed_mb:g}"
        return Need("usb memory", False, f"{text}; run: echo 0 | sudo tee /{path}")
    return Need("usb memory", True, f"{needed_mb:g} MB of {int(limit) or 'an unlimited amount'}")
