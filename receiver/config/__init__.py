"""The station's config file. `docs/reference/config.md` describes each key."""

from receiver.config.station import Config, load_config, pack_config, unpack_config

__all__ = ["Config", "load_config", "pack_config", "unpack_config"]
