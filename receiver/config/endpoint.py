"""Addresses, as configs and commands give them."""

from typing import Annotated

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
