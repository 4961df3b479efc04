"""Methods that find one correction matrix `T`, with `T v = a`, at one frequency.

A method raises `InputError` if it does not suit the array or the data, and names one that does.
"""

from collections.abc import Callable

from dsp.coupling.methods import aksoy, hui, kuehnke, ports, salonen
from dsp.coupling.methods.inputs import Patterns, Ports
from dsp.types import Matrices

FROM_PATTERNS: dict[str, Callable[[Patterns], Matrices]] = {
    "aksoy": aksoy.transformation,
    "hui": hui.receiving_impedances,
    "kuehnke": kuehnke.least_squares,
    "fourier": kuehnke.fourier,
    "beamspace": kuehnke.beamspace,
    "salonen": salonen.virtual_patterns,
}

FROM_PORTS: dict[str, Callable[[Ports], Matrices]] = {
    "open-circuit": ports.open_circuit,
    "yamada": ports.yamada,
    "sato": ports.sato,
}
