"""Networks that turn the voltages for uncoupled elements into those for the real ones."""

import numpy as np

from dsp.coupling.methods.inputs import Ports
from dsp.coupling.methods.ports import sato as sato_receiving
from dsp.types import Matrices


def niow(ports: Ports) -> Matrices:
    """Niow's eq. 4.6: each source also makes up for what its neighbours' currents induce."""
    loop = ports.impedance + ports.load_ohm * np.eye(len(ports.impedance), dtype=complex)
    return loop / loop.diagonal()


def sato(ports: Ports) -> Matrices:
    """Sato and Kohno's transmitting matrix (Aksoy, eq. 2.16).

    Ports do not show the weight that it gives to re-radiating currents. Reciprocity fixes it,
    and the matrix is then the transpose of the receiving one.
    """
    return sato_receiving(ports).T


NETWORKS = {"niow": niow, "sato": sato}
