"""Radios, through SoapySDR. Each device has a process of its own."""


class RadioError(Exception):
    """A radio failed, and may work if it is opened again."""


class SetupError(RadioError):
    """The radio cannot do what the config asks."""
