"""Corrections from measurements at the array's ports."""

import numpy as np

from dsp.coupling.methods.inputs import Ports
from dsp.errors import InputError
from dsp.geometry import equal_distances
from dsp.types import Complexes, Matrices


def open_circuit(ports: Ports) -> Matrices:
    """Gupta and Ksienski's matrix, which gives the open-circuit voltages (Aksoy, eq. 2.4)."""
    return np.eye(len(ports.impedance)) + ports.impedance / ports.load_ohm


def yamada(ports: Ports) -> Matrices:
    """Yamada's eq. 5, with the re-radiation impedances from his eq. 6."""
    return np.eye(len(ports.impedance)) + reradiation_impedances(ports) / ports.load_ohm


def reradiation_impedances(ports: Ports) -> Matrices:
    """Return Yamada's `Zs`. Pairs of elements at one distance share their unknowns."""
    currents, identity = ports.currents, np.eye(len(ports.impedance))
    if ports.isolated_ohm is not None:
        return _with_isolated(ports, ports.isolated_ohm)
    driven, pairs = currents * identity, equal_distances(ports.positions_m)
    terms = np.concatenate([[currents], pairs @ driven, pairs @ (currents - driven)])
    unknowns = _determine(terms, identity - ports.load_ohm * currents)
    return unknowns[0] * identity + np.tensordot(unknowns[1 + len(pairs) :], pairs, 1)


def sato(ports: Ports) -> Matrices:
    """Sato and Kohno's receiving matrix (Aksoy, eq. 2.20), which reduces to `I - Zs`."""
    currents, identity = ports.currents, np.eye(len(ports.impedance))
    if ports.isolated_ohm is not None:  # Then his equations are Yamada's, scaled.
        return yamada(ports) * ports.load_ohm / (ports.load_ohm + ports.isolated_ohm)
    pairs = equal_distances(ports.positions_m)
    # Eq. 2.22, in which the transmitting current and `(Zt - Zs)` times it are unknowns too.
    terms = np.concatenate([pairs @ currents, pairs, [identity]])
    return identity - np.tensordot(_determine(terms, currents)[: len(pairs)], pairs, 1)


def _determine(terms: Complexes, total: Matrices) -> Complexes:
    """Return the weights with which the terms add up to the total, if only one set does."""
    design = terms.reshape(len(terms), -1).T
    norms = np.linalg.norm(design, axis=0) + 1e-300
    values = np.linalg.svd(design / norms, compute_uv=False)
    # Measurement error makes the equations of a symmetrical array look independent, faintly.
    if (rank := int(np.sum(values > 0.01 * values[0]))) < len(terms):
        raise InputError(
            f"this array gives {rank} independent equations for {len(terms)} impedances; use "
            "open-circuit, or give one element's impedance alone with --isolated-ohm"
        )
    return np.linalg.lstsq(design / norms, total.ravel())[0] / norms


def _with_isolated(ports: Ports, isolated_ohm: complex) -> Matrices:
    """Solve eq. 6 on any array, given the self-impedance.

    Each re-radiation impedance is taken as the same multiple of the transmitting one, as it
    is in the far field, where only the shapes of the two currents differ.
    """
    from scipy.optimize import least_squares

    currents, identity = ports.currents, np.eye(len(ports.impedance))
    driven, pairs = currents * identity, equal_distances(ports.positions_m)
    total = (identity - (ports.load_ohm + isolated_ohm) * currents).ravel()

    def fit(ratio: complex) -> tuple[Complexes, Complexes]:
        design = (pairs @ (driven + ratio * (currents - driven))).reshape(len(pairs), -1).T
        mutual = np.linalg.lstsq(design, total)[0]
        return ratio * mutual, design @ mutual - total

    best = least_squares(lambda parts: fit(complex(*parts))[1].view(float), [1.0, 0.0])
    return isolated_ohm * identity + np.tensordot(fit(complex(*best.x))[0], pairs, 1)
