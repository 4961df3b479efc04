"""The page's address, as a phone on the same network needs it."""

import fcntl
import socket
import struct
from contextlib import suppress
from pathlib import Path
from urllib.parse import quote

from receiver.config.outputs import Web, listen_address

_SIOCGIFADDR = 0x8915
_AVAHI = Path("/run/avahi-daemon/socket")


def lasting_name() -> str:
    """Return the name that Avahi gives this machine, which stays when its address changes."""
    return f"{socket.gethostname().partition('.')[0].lower()}.local"


def named_url(spec: Web) -> str | None:
    """Return the page's address by that name, if the network can reach it so."""
    _, host, port, _ = listen_address(spec.listen)
    reachable = host in ("0.0.0.0", "::") and _AVAHI.exists()
    return f"{spec.url.partition(':')[0]}://{lasting_name()}:{port}/" if reachable else None


def own_addresses() -> list[str]:
    """Return this machine's IPv4 addresses but loopback, those of Wi-Fi first."""
    found = []
    with socket.socket() as probe:
        for _, name in sorted(socket.if_nameindex(), key=lambda one: not one[1].startswith("wl")):
            with suppress(OSError):
                answer = fcntl.ioctl(probe, _SIOCGIFADDR, struct.pack("256s", name.encode()))
                found.append(socket.inet_ntoa(answer[20:24]))
    return [one for one in found if not one.startswith("127.")]


def phone_urls(spec: Web, page: str = "") -> list[str]:
    """Return the addresses of a page, each with the token in it. The one that lasts is first."""
    _, host, port, _ = listen_address(spec.listen)
    scheme, token = spec.url.partition(":")[0], spec.token or spec.read_token
    hosts = own_addresses() if host in ("0.0.0.0", "::") else []
    bases = [f"{scheme}://{one}:{port}/" for one in hosts] or [spec.url]
    bases = [*filter(None, [named_url(spec)]), *bases]
    return [base + page + (f"#token={quote(token, safe='')}" if token else "") for base in bases]
