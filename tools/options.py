"""Arguments that several commands share."""

from enum import StrEnum
from math import inf
from pathlib import Path
from typing import Annotated

import typer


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
