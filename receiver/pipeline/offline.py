"""The live stages, chained in one process."""

from collections.abc import Iterable, Iterator, Sequence

from calib_store import Calibration
from receiver.config import Config
from receiver.model.block import Block
from receiver.model.messages import Bearing, Spectrum
from receiver.pipeline.dsp import DspStage
from receiver.pipeline.estimate import EstimateStage
from receiver.pipeline.frame import Frame


class Pipeline:
    """Blocks in, bearings out."""

    def __init__(self, config: Config, calibrations: Sequence[Calibration] = ()) -> None:
        self.dsp = DspStage(config, calibrations, spectra=False)
        self._estimator = EstimateStage(config)

    def run(self, blocks: Iterable[Block]) -> Iterator[list[Bearing]]:
        """Yield the bearings of each integration that has a signal."""
        for block in blocks:
            yield from self._estimate(self.dsp.process(block))
        yield from self._estimate(self.dsp.flush())

    def _estimate(self, results: Iterable[Frame | Spectrum]) -> Iterator[list[Bearing]]:
        return (self._estimator.process(one) for one in results if isinstance(one, Frame))
