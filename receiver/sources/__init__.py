"""Where samples come from."""

from receiver.config import Config
from receiver.config.source import (
    FileSource,
    GnuRadioSource,
    HeimdallSource,
    SimulatorSource,
    SoapySource,
)
from receiver.sources.base import Source


def open_source(config: Config) -> Source:
    """Return the config's source, or raise `InputError`. Each kind loads only what it needs."""
    spec = config.source
    if isinstance(spec, FileSource):
        from receiver.sources.replay import from_file

        return from_file(spec, config.array)
    if isinstance(spec, SimulatorSource):
        from receiver.sources.simulator import Simulator

        return Simulator(spec, config.array.positions)
    if isinstance(spec, HeimdallSource):
        from receiver.sources.heimdall import Heimdall

        return Heimdall(spec, config.channels)
    if isinstance(spec, SoapySource):
        from receiver.sources.soapy import Soapy

        return Soapy(spec, config)
    if isinstance(spec, GnuRadioSource):
        from receiver.sources.gnuradio import GnuRadio

        return GnuRadio(spec, config.channels)
    from receiver.sources.stream import StreamSource

    return StreamSource(spec, config)
