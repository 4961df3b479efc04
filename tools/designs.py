"""The options that describe a beam."""

from enum import StrEnum
from typing import Annotated

import typer


class Method(StrEnum):
    """How weights are found."""

    CONVENTIONAL = "conventional"
    MVDR = "mvdr"
    RIBLET = "riblet-chebyshev"


class Taper(StrEnum):
    """Amplitudes along a line."""

    UNIFORM = "uniform"
    CHEBYSHEV = "chebyshev"
    TAYLOR = "taylor"


Azimuth = Annotated[float, typer.Option(metavar="DEG", help="Counter-clockwise from +x.")]
Elevation = Annotated[
    float | None, typer.Option(metavar="DEG", help="Default: the config's lowest.")
]
TaperOption = Annotated[Taper, typer.Option(help="For conventional, on an evenly spaced line.")]
Sidelobes = Annotated[float, typer.Option(metavar="DB", help="Of a taper, or of Riblet's weights.")]
Nulls = Annotated[list[float] | None, typer.Option(metavar="DEG", help="An azimuth to reject.")]
MinGain = Annotated[
    float | None, typer.Option(metavar="DB", help="A floor on the white-noise gain.")
]
