"""Addresses, as configs and commands give them."""

from ipaddress import ip_address
from typing import Annotated, NamedTuple
from urllib.parse import urlsplit

from msgspec import Meta

from dsp.errors import InputError

Endpoint = Annotated[str, Meta(max_length=500)]


def check_endpoint(endpoint: str) -> None:
    """Raise `InputError` unless this is a TCP or IPC address for ZeroMQ."""
    scheme, _, address = endpoint.partition("://")
    host, _, port = address.rpartition(":")
    tcp = scheme == "tcp" and host and port.isdecimal() and 0 < int(port) < 65536
    if not (tcp or (scheme == "ipc" and address)) or not endpoint.isprintable():
        raise InputError(f"endpoint {endpoint!r} is neither tcp://HOST:PORT nor ipc://PATH")


def host_and_port(endpoint: str) -> tuple[str, int]:
    """Split a TCP address, or raise `InputError`."""
    if not endpoint.startswith("tcp://"):
        raise InputError(f"endpoint {endpoint!r} is not tcp://HOST:PORT")
    check_endpoint(endpoint)
    host, _, port = endpoint.removeprefix("tcp://").rpartition(":")
    return host.strip("[]"), int(port)


def is_loopback(host: str) -> bool:
    """Say whether a name or an address can only be this machine."""
    try:
        return host == "localhost" or ip_address(host.strip("[]")).is_loopback
    except ValueError:
        return False


class Address(NamedTuple):
    """The parts of a URL."""

    scheme: str
    host: str
    port: int
    path: str


def split_url(url: str, ports: dict[str, int]) -> Address:
    """Split a URL of one of these schemes, each with its usual port, or raise `InputError`."""
    if "@" in url:  # Not quoted, since it may hold a password.
        raise InputError("a user name or password does not go in the address")
    try:
        parts = urlsplit(url)
        port = ports[parts.scheme] if parts.port is None else parts.port
        plain = url.isprintable() and not {" ", "?", "#"} & set(url)
        host = parts.hostname or ""
        if parts.scheme in ports and host.encode("idna") and port and plain:
            return Address(parts.scheme, host, port, parts.path.strip("/"))
    except (ValueError, KeyError):
        pass
    raise InputError(f"{url!r} is not {' or '.join(f'{one}://HOST:PORT' for one in ports)}")
