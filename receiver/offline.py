"""The live stages, chained in one process."""

from collections.abc import Iterable, Iterator, Sequence

from calib_store import Calibration
from receiver.block import Block
from receiver.config import Config
from receiver.messages import Bearing, Spectrum
from receiver.stages.dsp import DspStage
from receiver.stages.estimate import EstimateStage
from receiver.stages.frame import Frame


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
