"""Where samples come from."""

from receiver.acquire.sources.base import Source
from receiver.config import Config
from receiver.config.source import (
    FileSource,
    GnuRadioSource,
    HeimdallSource,
    SimulatorSource,
    SoapySource,
)


def open_source(config: Config) -> Source:
    """Return the config's source, or raise `InputError`. Each kind loads only what it needs."""
    spec = config.tuned_source
    if isinstance(spec, FileSource):
        from receiver.acquire.sources.replay import from_file

        return from_file(spec, config.array)
    if isinstance(spec, SimulatorSource):
        from receiver.acquire.sources.simulator import Simulator

        return Simulator(spec, config.array.positions)
    if isinstance(spec, HeimdallSource):
        from receiver.acquire.sources.heimdall import Heimdall

        return Heimdall(spec, config.channels)
    if isinstance(spec, SoapySource):
        from receiver.acquire.sources.soapy import Soapy

        return Soapy(spec, config)
    if isinstance(spec, GnuRadioSource):
        from receiver.acquire.sources.gnuradio import GnuRadio

        return GnuRadio(spec, config.channels)
    from receiver.acquire.sources.stream import StreamSource

    return StreamSource(spec, config)
