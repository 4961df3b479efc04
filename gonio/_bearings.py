"""Bearings from samples."""

from collections.abc import Iterable
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from calib_store import Calibration
from dsp.errors import InputError
from gonio._station import Name, Settings, calibrations, finite, station
from receiver.config import Config
from receiver.model.block import Block, is_clipped
from receiver.model.messages import Bearing, Transmission
from receiver.wire import iq

if TYPE_CHECKING:
    from receiver.pipeline.estimate import Results
    from receiver.pipeline.offline import Pipeline

_BLOCK_SAMPLES = 1 << 15


def _pipeline(config: Config, calibration: Name | Calibration | None) -> "Pipeline":
    from receiver.pipeline.offline import Pipeline  # This loads FFTW, so it waits until needed.

    return Pipeline(config, calibrations(config, calibration))


def _require_usable(pipeline: "Pipeline", name: object) -> None:
    if not pipeline.dsp.integrations:
        raise InputError(f"{name}: too short for a bearing")
    if pipeline.dsp.bad_integrations:
        raise InputError(f"{name}: {pipeline.dsp.first_fault}")


def _why(pipeline: "Pipeline") -> str:
    from receiver.pipeline.withhold import REASONS

    dsp, counts = pipeline.dsp, pipeline.estimator.withholder.counts
    causes = [f"{count} withheld as {name}: {REASONS[name]}" for name, count in counts.items()]
    if not dsp.integrations:
        return "there have been too few samples for one integration"
    if dsp.first_fault:
        causes.append(f"{dsp.bad_integrations} integrations gave nothing: {dsp.first_fault}")
    return "; ".join(causes) or (
        f"in {dsp.integrations} integrations, nothing that the channels have in common stood out "
        "from the noise within the directions and frequencies that are searched"
    )


class Bearings(list[Bearing]):
    """A list of bearings, which can say what is not in it."""

    why: str = ""
    """Why it is empty; empty if it is not."""
    withheld: dict[str, int]
    """How many detections got no bearing, by reason."""
    advice: str = ""
    """What the signals show to be wrong with the antenna or the radio, if anything."""


def _explained(bearings: list[Bearing], pipeline: "Pipeline") -> Bearings:
    result = Bearings(bearings)
    result.why, result.advice = "" if bearings else _why(pipeline), pipeline.estimator.advice
    result.withheld = dict(pipeline.estimator.withholder.counts)
    return result


def as_samples(samples: ArrayLike, channels: int | None) -> np.ndarray:
    """Return (channels, time) of complex numbers, or raise `InputError`."""
    array = np.asarray(samples)
    if array.dtype.kind != "c":
        raise InputError(f"samples: must be complex, not {array.dtype}")
    if array.ndim != 2 or len(array) != (channels or min(len(array), 32)):
        raise InputError(
            f"samples: has the shape {array.shape}, and must be ({channels or 'channels'}, time)"
        )
    return array


class Stream:
    """Takes one unbroken run of samples in blocks of any size. Emitters keep their numbers."""

    def __init__(
        self,
        *,
        sample_rate_hz: float,
        center_hz: float,
        positions_m: ArrayLike | None = None,
        config: Settings | None = None,
        calibration: Name | Calibration | None = None,
        heading_deg: float | None = None,
        start_ns: int = 0,
    ) -> None:
        """Give `positions_m` or a `config`. `start_ns` is the first sample's time."""
        settings = station(positions_m, config, heading_deg)
        center_hz, rate_hz = finite(
            [center_hz, sample_rate_hz], "center_hz and sample_rate_hz", float
        ).tolist()
        if not (1e3 <= center_hz <= 1e12 and 1e3 <= rate_hz <= 1e11):
            raise InputError(
                "center_hz and sample_rate_hz are in hertz, such as 433.92e6 and 2.4e6"
            )
        settings.array.require_plausible([center_hz], "center_hz")
        self._pipeline, self._channels = _pipeline(settings, calibration), settings.channels
        self._tuning, self._start_ns, self._count = (center_hz, rate_hz), int(start_ns), 0
        self._transmissions: list[Transmission] = []

    def feed(self, samples: ArrayLike) -> Bearings:
        """Take (channels, time), and return the bearings that are complete. It keeps a copy."""
        array, bearings = as_samples(samples, self._channels), []
        for start in range(0, array.shape[1], _BLOCK_SAMPLES):
            with np.errstate(over="ignore"):
                part = np.array(array[:, start : start + _BLOCK_SAMPLES], np.complex64, order="C")
            time_ns = self._start_ns + round(self._count * 1e9 / self._tuning[1])
            block = Block(
                self._count, time_ns, *self._tuning, part, is_clipped(part.view(np.float32))
            )
            self._count += block.length
            try:
                iq.require_finite(block)
            except iq.BadBlockError as error:
                raise InputError(f"samples: near {block.first_sample}, {error}") from None
            bearings += self._gather(self._pipeline.feed(block))
        return _explained(bearings, self._pipeline)

    def flush(self) -> Bearings:
        """End the run, and return the last bearings."""
        return _explained(self._gather(self._pipeline.results([])), self._pipeline)

    def transmissions(self) -> list[Transmission]:
        """Return the transmissions that have been reported since the last call."""
        found, self._transmissions = self._transmissions, []
        return found

    @property
    def fault(self) -> str:
        """Why the latest integration gave nothing, such as a jump in a gain; or empty."""
        return self._pipeline.dsp.fault

    @property
    def withheld(self) -> dict[str, int]:
        """How many detections got no bearing, by reason."""
        return dict(self._pipeline.estimator.withholder.counts)

    def _gather(self, results: Iterable["Results"]) -> list[Bearing]:
        bearings = []
        for one in results:
            bearings += one.bearings
            self._transmissions += one.transmissions
        del self._transmissions[:-100_000]  # A caller who never asks must not run out of memory.
        return bearings


def estimate(
    samples: ArrayLike | Name,
    *,
    sample_rate_hz: float | None = None,
    center_hz: float | None = None,
    positions_m: ArrayLike | None = None,
    config: Settings | None = None,
    calibration: Name | Calibration | None = None,
    heading_deg: float | None = None,
    start_ns: int = 0,
) -> Bearings:
    """Return a bearing for each signal in each integration of (channels, time), or of a recording.

    A recording brings its own rate and frequency, and perhaps its array.
    """
    if isinstance(samples, str | PathLike):
        from receiver.files.formats import Raw, is_sigmf, open_for_array
        from receiver.files.spatial import config_from_recording

        path = Path(samples)
        if positions_m is None and config is None and is_sigmf(path):
            settings = config_from_recording(path)
            if heading_deg is not None:
                settings = station(settings.array.positions, None, heading_deg)
        else:
            settings = station(positions_m, config, heading_deg)
        recording = open_for_array([path], settings.array, Raw(sample_rate_hz, center_hz))
        pipeline = _pipeline(settings, calibration)
        bearings = [
            one for some in pipeline.run(recording.blocks(start_ns, packed=True)) for one in some
        ]
        _require_usable(pipeline, path)
        return _explained(bearings, pipeline)
    if sample_rate_hz is None or center_hz is None:
        raise InputError("an array of samples needs sample_rate_hz and center_hz")
    stream = Stream(
        sample_rate_hz=sample_rate_hz,
        center_hz=center_hz,
        positions_m=positions_m,
        config=config,
        calibration=calibration,
        heading_deg=heading_deg,
        start_ns=start_ns,
    )
    bearings = stream.feed(samples) + stream.flush()
    _require_usable(stream._pipeline, "samples")
    return _explained(bearings, stream._pipeline)
