"""Text that users write and read: encodings, TOML, units and log lines."""
