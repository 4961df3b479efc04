"""Adds a noise model to a calibration, from data sheets or from recordings."""

from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from calib_store import Calibration
from dsp.channelise.integrator import Integration, Integrator
from dsp.coupling.noise import BOLTZMANN_J_K, NoiseModel, isotropic
from dsp.errors import InputError
from dsp.linalg import unpack
from dsp.types import Matrices, Reals
from receiver.calibrate.outcome import hashes
from receiver.files.recording import Recording
from receiver.model.block import Block

_BINS, _INTEGRATION_SAMPLES, _MOST_SAMPLES = 256, 1 << 18, 1 << 23
_LEAST_CELLS = 2000
_STEP = 0.005


def measure_noise(path: Path, channels: int) -> tuple[float, Matrices]:
    """Return a recording's first frequency, and its covariance per hertz without any signals."""
    integrator, parts, frames = Integrator(channels, _BINS, _INTEGRATION_SAMPLES), [], 0
    blocks = Recording(path, channels).blocks()
    block = next(blocks)

    def integrations(last: Block) -> Iterator[Integration]:
        yield from integrator.feed(last.samples)
        for following in blocks:
            if not following.continues(last) or following.end_sample > _MOST_SAMPLES:
                break
            yield from integrator.feed((last := following).samples)
        yield from integrator.flush()

    for done in integrations(block):
        parts.append(unpack(done.total.astype(float)))
        frames += done.frames
    total = np.sum(parts, axis=0)
    if frames * len(np.atleast_1d(total)) < _LEAST_CELLS or not np.isfinite(total).all():
        raise InputError(f"{path}: too short to measure noise in, or not finite")
    bins, power = len(total), total.trace(axis1=1, axis2=2).real
    offset = np.abs(np.arange(bins) - bins / 2)
    inner = (offset > 1) & (offset < 0.4 * bins)
    quiet = inner & (power < (1 + 5 / np.sqrt(frames)) * np.median(power[inner]))
    covariance = total[quiet].mean(axis=0) / frames / block.sample_rate_hz
    if np.linalg.eigvalsh(covariance)[0] <= 1e-4 * covariance.trace().real / channels:
        raise InputError(f"{path}: a channel is silent, or a signal fills the band")
    return block.center_hz, covariance


def from_recordings(calibration: Calibration, quiet: Path, terminated: Path | None) -> Calibration:
    """Take the whole noise from a quiet band, and the uncoupled part from terminated inputs."""
    channels = len(calibration.positions_m)
    center_hz, total = measure_noise(quiet, channels)
    if not calibration.model.covers(center_hz):
        raise InputError(f"{quiet}: calibration {calibration.id} does not cover its frequency")
    uncoupled: Reals = np.zeros(channels)
    if terminated:
        uncoupled = measure_noise(terminated, channels)[1].diagonal().real
    noise = NoiseModel(np.array([center_hz]), uncoupled[None], (total - np.diag(uncoupled))[None])
    return _with(calibration, noise, quiet, terminated)


def from_field(
    calibration: Calibration, sky_k: float, amplifier_w_hz: float, terminated: Path | None
) -> Calibration:
    """Take an isotropic field and the amplifiers' noise. A recording gives the channels' shares."""
    channels = len(calibration.positions_m)
    shares: Reals = np.ones(channels)
    if terminated:
        shares = measure_noise(terminated, channels)[1].diagonal().real
    hertz = np.concatenate(
        [
            np.geomspace(low, high, min(int(np.log(high / low) / _STEP) + 2, 2000))
            for low, high in calibration.model.valid_hz
        ]
    )
    field = np.array([isotropic(calibration.model, calibration.positions_m, one) for one in hertz])
    uncoupled = np.tile(amplifier_w_hz * shares / shares.mean(), (len(hertz), 1))
    return _with(
        calibration, NoiseModel(hertz, uncoupled, BOLTZMANN_J_K * sky_k * field), terminated
    )


def _with(calibration: Calibration, noise: NoiseModel, *paths: Path | None) -> Calibration:
    metadata = (path for path in paths if path and path.is_file())
    return replace(calibration, noise=noise, inputs=calibration.inputs | hashes(*metadata), id="")
