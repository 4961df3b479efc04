"""The options that describe a recording without metadata."""

from pathlib import Path
from typing import Annotated

import typer

from tools.options import frequency

Files = Annotated[
    list[Path],
    typer.Argument(
        metavar="RECORDING...",
        help="SigMF, heimdall .iqf, WAV, .npy, .mat, or a raw file for each channel.",
    ),
]
Rate = Annotated[
    float | None,
    typer.Option("--sample-rate", metavar="HZ", parser=frequency, help="If the file does not say."),
]
Center = Annotated[
    float | None,
    typer.Option("--center", metavar="HZ", parser=frequency, help="If the file does not say."),
]
Datatype = Annotated[
    str | None, typer.Option(help="Of raw files: cf32_le, cu8, ci16_le and so on.")
]
Start = Annotated[
    str | None, typer.Option(metavar="TIME", help="Of the first sample, with its zone.")
]
