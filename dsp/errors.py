"""The errors that mean "the input is wrong", as opposed to "Gonio is wrong"."""


class InputError(ValueError):
    """Bad input. The message is one line that names the file, the place and the cause."""


class BadSamplesError(Exception):
    """The integration cannot give a bearing; the message says why."""
