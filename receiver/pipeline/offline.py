"""The live stages, chained in one process."""

from collections.abc import Iterable, Iterator, Sequence

from calib_store import Calibration
from dsp.errors import InputError
from receiver.config import Config
from receiver.model.block import Block
from receiver.model.messages import Bearing, Spectrum
from receiver.pipeline.dsp import DspStage
from receiver.pipeline.estimate import EstimateStage, Results
from receiver.pipeline.findings import Findings
from receiver.pipeline.witness import Witness


class Pipeline:
    """Blocks in, bearings out."""

    def __init__(
        self,
        config: Config,
        calibrations: Sequence[Calibration] = (),
        witness: Witness | None = None,
    ) -> None:
        self.witness = witness or (Witness(config) if config.hears_traffic else None)
        if self.witness:
            self.witness.used = {one.id: frozenset(one.senders) for one in calibrations}
        self.dsp = DspStage(config, calibrations, spectra=False, patient=True)
        self.estimator = EstimateStage(config, patient=True, witness=self.witness)

    def feed(self, block: Block) -> Iterator[Results]:
        """Yield the results of each integration that this block completes."""
        return self._estimate(self.dsp.process(block))

    def results(self, blocks: Iterable[Block], batch: int = 1) -> Iterator[Results]:
        """Yield the results of each integration, and at last the transmissions still on.

        The estimator is quicker on a `batch` of integrations, since it then stays in the cache.
        """
        waiting: list[Findings | Spectrum] = []
        try:
            for block in blocks:
                waiting += self.dsp.process(block)
                if len(waiting) >= batch:
                    ready, waiting = waiting, []
                    yield from self._estimate(ready)
        except InputError:  # What came before a file's fault still counts.
            yield from self._estimate(waiting)
            if any(waited := self.estimator.flush()._replace(transmissions=[])):
                yield waited
            raise
        yield from self._estimate([*waiting, *self.dsp.flush()])
        yield self.estimator.flush()

    def run(self, blocks: Iterable[Block]) -> Iterator[list[Bearing]]:
        """Yield the bearings of each integration that has any."""
        return (one.bearings for one in self.results(blocks) if one.bearings)

    def _estimate(self, items: Iterable[Findings | Spectrum]) -> Iterator[Results]:
        return (self.estimator.process(one) for one in items if isinstance(one, Findings))
