"""Where samples come from."""

from receiver.config import Config, FileSource, SimulatorSource
from receiver.sources.base import Source


def open_source(config: Config) -> Source:
    """Return the config's source, or raise `InputError`. Each kind loads only what it needs."""
    spec = config.source
    if isinstance(spec, FileSource):
        from receiver.sources.replay import from_file

        return from_file(spec, config.channels)
    if isinstance(spec, SimulatorSource):
        from receiver.sources.replay import from_scene

        return from_scene(spec, config.array.positions)
    from receiver.sources.stream import StreamSource

    return StreamSource(spec.endpoint, config.channels)
