"""Batched Hermitian algebra."""

from functools import cache

import numpy as np

from dsp.types import Complexes, Matrices, Planes, Reals


def adjoint(matrices: Matrices) -> Matrices:
    """Return the conjugate transpose over the last two axes."""
    return matrices.conj().swapaxes(-1, -2)


def transform(matrix: Matrices, covariance: Matrices) -> Matrices:
    """Return `T R T^H`, the covariance of samples that went through `T`."""
    return matrix @ covariance @ adjoint(matrix)


def whitener(noise: Matrices) -> Matrices:
    """Return the map that turns noise of this covariance into unit white noise."""
    try:
        return np.linalg.inv(np.linalg.cholesky(noise))
    except np.linalg.LinAlgError:  # Singular to rounding, after a nearly singular correction.
        values, vectors = np.linalg.eigh(noise)
        return adjoint(
            vectors / np.sqrt(np.maximum(values, 1e-15 * values[..., -1:]))[..., None, :]
        )


def power(vectors: Complexes) -> Reals:
    """Return the squared length along the last axis."""
    parts = np.ascontiguousarray(vectors).view(vectors.real.dtype)
    return np.einsum("...i,...i->...", parts, parts)


def likeness(a: Complexes, b: Complexes) -> float:
    """Return the share of one vector's power that lies along another."""
    return float(np.abs(np.vdot(a, b)) ** 2 / (power(a) * power(b)))


def eigen(covariance: Matrices) -> tuple[Reals, Matrices]:
    """Return eigenvalues, largest first, and eigenvectors as columns.

    Covariances are summed in single precision, so eigenvalues more than 70 dB below the
    largest are rounding. They are raised to that level, which keeps them positive.
    """
    values, vectors = np.linalg.eigh(covariance)
    return np.maximum(values[..., ::-1], 1e-7 * values[..., -1:]), vectors[..., ::-1]


@cache
def _triangles(channels: int) -> tuple[Complexes, Complexes]:
    upper = np.triu(np.ones((channels, channels)), 1)
    return upper + np.eye(channels) - 1j * upper.T, upper.T + 1j * upper


def unpack(planes: Planes) -> Matrices:
    """Turn (channels, channels, count) planes into (count, channels, channels) matrices."""
    straight, crossed = _triangles(len(planes))
    return planes.transpose(2, 0, 1) * straight + planes.transpose(2, 1, 0) * crossed


def pack(matrices: Matrices) -> Planes:
    """Undo `unpack`."""
    upper = np.triu(np.ones(matrices.shape[-2:], bool))
    packed = np.where(upper, matrices.real, -matrices.imag)
    return np.ascontiguousarray(packed.transpose(1, 2, 0), np.float32)
