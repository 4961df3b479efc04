"""Getting bearings from a station, and doing things with them."""

import warnings
from collections.abc import Iterable, Mapping
from typing import TYPE_CHECKING

import msgspec

from dsp.errors import InputError
from gonio._station import Name, checked
from receiver.client import Client
from receiver.config.outputs import Locate
from receiver.model.fix import Fix
from receiver.model.messages import Bearing

if TYPE_CHECKING:
    import pandas


def connect(
    endpoint: str = "tcp://127.0.0.1:5556",
    topics: Iterable[str] = ("bearing", "status"),
    *,
    key: Name | None = None,
    server_key: Name | None = None,
) -> Client:
    """Subscribe to a running station. Use it in a `with` block."""
    return Client(endpoint, topics, key=key, server_key=server_key)


def locate(
    bearings: Iterable[Bearing],
    *,
    stations: Mapping[str, tuple[float, float]] | None = None,
    window_s: float = 1.0,
    extra_sigma_deg: float = 0.0,
) -> list[Fix]:
    """Return each emitter's last fix, or the reason why it has none, in order of frequency.

    `stations` gives the latitude and longitude of those whose bearings lack them.
    """
    from receiver.locate.locator import Locator

    def unplaced(name: str) -> None:
        raise InputError(f"the station {name!r} has no position; give it in stations")

    spec = checked({"window_s": float(window_s), "extra_sigma_deg": float(extra_sigma_deg)}, Locate)
    locator = Locator(spec, dict(stations or {}), unplaced, warnings.warn)
    for bearing in bearings:
        locator.take(bearing, 0.0)
    locator.step()
    return locator.fixes


def to_dataframe(results: Iterable[msgspec.Struct]) -> "pandas.DataFrame":
    """Return a row for each bearing, transmission or fix, with a `time` column. It needs pandas."""
    import pandas

    rows = [msgspec.to_builtins(one) for one in results]
    frame = pandas.DataFrame(rows, columns=None if rows else list(Bearing.__struct_fields__))
    frame.insert(
        0, "time", pandas.to_datetime(frame["time_ns"].astype("int64"), unit="ns", utc=True)
    )
    return frame
