"""Arguments that several commands share."""

import re
from enum import StrEnum
from math import inf
from pathlib import Path
from typing import Annotated, Any, TypeVar

import typer

from dsp.errors import InputError
from receiver.text.units import hertz

T = TypeVar("T")


class Format(StrEnum):
    """How bearings are printed."""

    TABLE = "table"
    JSONL = "jsonl"
    CSV = "csv"


class By(StrEnum):
    """What a line is about."""

    BEARING = "bearing"
    TRANSMISSION = "transmission"
    EMITTER = "emitter"


def positive(value: float | None) -> float | None:
    """Refuse a number that is not above zero."""
    if value is not None and not 0 < value < inf:
        raise typer.BadParameter("must be a number above zero")
    return value


ConfigArgument = Annotated[Path, typer.Argument(metavar="CONFIG", help="The station's config.")]
ConfigOption = Annotated[Path, typer.Option("--config", help="The station's config.")]
FormatOption = Annotated[Format, typer.Option("--format", help="How to print bearings.")]
ByOption = Annotated[By, typer.Option("--by", help="What each line is about.")]
All = Annotated[bool, typer.Option("--all", help="Also show what is withheld, and why.")]
Seconds = Annotated[float | None, typer.Option(help="Stop after this long.", callback=positive)]
Key = Annotated[Path | None, typer.Option(help="This client's .key_secret file.")]
ServerKey = Annotated[Path | None, typer.Option(help="The station's .key file.")]
Output = Annotated[
    Path | None, typer.Option(help="Write this file, and not to the station's store.")
]
Force = Annotated[bool, typer.Option("--force", help="Replace what is there.")]


def require_new(path: Path, force: bool) -> None:
    """Refuse to replace a file by accident."""
    if path.exists() and not force:
        raise InputError(f"{path}: exists already; give another name, or --force to replace it")


def require_apart(output: Path | None, *inputs: Path | None) -> None:
    """Refuse to write over an input."""
    if output and output.resolve() in [path.resolve() for path in inputs if path]:
        raise InputError(f"{output} is one of the inputs, and would be written over")


def frequency(text: str) -> float:
    """Read a frequency as people type it."""
    value = width(text)
    if not 1e3 <= value <= 1e12:
        raise typer.BadParameter(f"{text} is no radio frequency; for megahertz, write {text}M")
    return value


def width(text: str) -> float:
    """Read a bandwidth as people type it."""
    try:
        return hertz(str(text))
    except ValueError as error:
        raise typer.BadParameter(str(error)) from None


def checked(kind: type[T], **values: Any) -> T:
    """Make a config's table of options, or raise `InputError` with the option's name."""
    import msgspec

    try:
        if any(isinstance(value, float) and not abs(value) < inf for value in values.values()):
            raise InputError("an option is not a finite number")
        return msgspec.convert(values, kind, dec_hook=lambda _, path: path)
    except msgspec.ValidationError as error:
        cause, _, key = str(error).replace("`", "").partition(" - at $.")
        option = re.sub(r"s?_(hz|deg|s)\b|\[.*", "", key).replace("_", "-")
        raise InputError(f"--{option}: {cause}" if option else cause) from None
