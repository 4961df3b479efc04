"""The tables for clients of the output stream: `[web]`, `[mqtt]`, `[tak]` and `[locate]`."""

import re
from pathlib import Path
from typing import Annotated

from msgspec import Meta, Struct

from receiver.config.endpoint import Address, Endpoint, check_endpoint, is_loopback, split_url
from receiver.config.source import Frequency, Text

_SHORTEST_TOKEN = 8


def listen_address(text: str) -> Address:
    """Split HOST:PORT, or raise `ValueError`."""
    try:
        address = split_url(f"http://{text.removeprefix('http://')}", {"http": 0})
        if not address.path:
            return address
    except ValueError:
        pass
    raise ValueError(f"{text!r} is not HOST:PORT")


def broker_address(url: str) -> Address:
    """Split a broker's URL. Its path is the first part of every topic."""
    address = split_url(url, {"mqtt": 1883, "mqtts": 8883})
    if re.search(r"^\$|\+", address.path):
        raise ValueError(f"{address.path!r} cannot start a topic")
    return address._replace(path=address.path or "gonio")


class Web(Struct, frozen=True):
    listen: Endpoint = "127.0.0.1:8090"
    token: Text | None = None
    read_token: Text | None = None
    hosts: list[Text] = []
    signal_hz: Frequency | list[Frequency] = []
    kraken_listen: Endpoint | None = None
    insecure: bool = False
    tiles: Text | None = None
    tiles_credit: str = ""
    tiles_file: Path | None = None
    tls: bool = False
    cert_file: Path | None = None
    key_file: Path | None = None

    def __post_init__(self) -> None:
        tokens = [token for token in (self.token, self.read_token) if token]
        if any(len(one) < _SHORTEST_TOKEN or not re.fullmatch("[ -~]*", one) for one in tokens):
            raise ValueError(f"a token needs {_SHORTEST_TOKEN} or more ASCII characters")
        if not is_loopback(listen_address(self.listen).host) and not tokens:
            raise ValueError(f"{self.listen} is open to the network, so it needs a token")
        if self.hosts and not tokens:
            raise ValueError("hosts lets other machines in, so it needs a token")
        kraken = self.kraken_listen
        if kraken and not is_loopback(listen_address(kraken).host) and not self.insecure:
            raise ValueError(f"{kraken} would serve without a token; that needs insecure = true")
        if self.tiles and not (self.tile_origin and all(f"{{{c}}}" in self.tiles for c in "zxy")):
            raise ValueError("tiles must be an http or https address with {z}, {x} and {y}")
        if self.tiles and self.tiles_file:
            raise ValueError("give tiles or tiles_file, not both")
        if self.key_file and not self.cert_file:
            raise ValueError("key_file needs cert_file")

    @property
    def secure(self) -> bool:
        """Whether the page is served over TLS."""
        return self.tls or self.cert_file is not None

    @property
    def tile_origin(self) -> str:
        """The server of the user's own street map."""
        match = re.match(r"https?://[\w.:\[\]-]+(?=/)", self.tiles or "", re.ASCII)
        return match[0] if match else ""

    @property
    def url(self) -> str:
        """The page's address, on this machine."""
        _, host, port, _ = listen_address(self.listen)
        host = {"0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
        return f"http{'s' * self.secure}://{f'[{host}]' if ':' in host else host}:{port}/"


class Certified(Struct, frozen=True, kw_only=True):
    """A connection that may use TLS."""

    ca_file: Path | None = None
    cert_file: Path | None = None
    key_file: Path | None = None

    def check_files(self, tls: bool) -> None:
        """Refuse certificates that would go unused."""
        if (self.ca_file or self.cert_file) and not tls:
            raise ValueError("certificates are given, but the address is not one with TLS")
        if self.key_file and not self.cert_file:
            raise ValueError("key_file needs cert_file")


class Mqtt(Certified, frozen=True, kw_only=True):
    broker: Endpoint
    username: Text | None = None
    password: Text | None = None
    password_file: Path | None = None
    insecure: bool = False

    def __post_init__(self) -> None:
        scheme, host, *_ = broker_address(self.broker)
        self.check_files(scheme == "mqtts")
        if self.password and self.password_file:
            raise ValueError("give password or password_file, not both")
        if self.password or self.password_file:
            if not self.username:
                raise ValueError("a password needs a username")
            if scheme == "mqtt" and not is_loopback(host) and not self.insecure:
                raise ValueError("the password would go in the clear: use mqtts://, or insecure")


class Tak(Certified, frozen=True, kw_only=True):
    endpoint: Endpoint
    period_s: Annotated[float, Meta(ge=0.1, le=3600)] = 2.0
    range_m: Annotated[float, Meta(ge=1, le=1e6)] = 10e3

    def __post_init__(self) -> None:
        self.check_files(self.address.scheme == "tls")

    @property
    def stale_s(self) -> float:
        """How long an event stands."""
        return max(5 * self.period_s, 10.0)

    @property
    def address(self) -> Address:
        """Where events go."""
        return split_url(self.endpoint, {"udp": 0, "tcp": 0, "tls": 0})


class Locate(Struct, frozen=True):
    sources: list[Endpoint] = []
    server_keys: list[Path] = []
    window_s: Annotated[float, Meta(ge=1e-3, le=3600)] = 1.0
    tolerance_hz: Annotated[float, Meta(ge=0)] = 1500.0
    extra_sigma_deg: Annotated[float, Meta(ge=0, le=45)] = 0.0
    memory_s: Annotated[float, Meta(gt=0)] = 3600.0
    band_hz: tuple[Frequency, Frequency] | None = None

    def __post_init__(self) -> None:
        brokers = [broker_address(one) for one in self.sources if one.startswith("mqtt")]
        for source in self.sources:
            if not source.startswith("mqtt"):
                check_endpoint(source)
        if len(self.server_keys) not in (0, 1, len(self.sources) - len(brokers)):
            raise ValueError("give one server key for all the ZeroMQ sources, or one for each")
        if self.band_hz and self.band_hz[0] >= self.band_hz[1]:
            raise ValueError("the band must give its lower frequency first")
