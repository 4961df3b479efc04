"""Arguments that several commands share."""

from enum import StrEnum
from math import inf
from pathlib import Path
from typing import Annotated

import typer

from dsp.errors import InputError
from receiver.files.units import hertz


class Format(StrEnum):
    """How bearings are printed."""

    TABLE = "table"
    JSONL = "jsonl"
    CSV = "csv"


def positive(value: float | None) -> float | None:
    """Refuse a number that is not above zero."""
    if value is not None and not 0 < value < inf:
        raise typer.BadParameter("must be a number above zero")
    return value


ConfigArgument = Annotated[Path, typer.Argument(metavar="CONFIG", help="The station's config.")]
ConfigOption = Annotated[Path, typer.Option("--config", help="The station's config.")]
FormatOption = Annotated[Format, typer.Option("--format", help="How to print bearings.")]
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
    try:
        value = hertz(str(text))
    except ValueError as error:
        raise typer.BadParameter(str(error)) from None
    if not 1e3 <= value <= 1e12:
        raise typer.BadParameter(f"{text} is no radio frequency; for megahertz, write {text}M")
    return value
