"""Runs the configured estimator on one integration's findings."""

from dataclasses import replace

import numpy as np

from dsp.array.manifold import Manifold
from dsp.doa.coherent import Resolver
from dsp.doa.echoes import with_echo
from dsp.doa.estimates import Estimates
from dsp.doa.fuse import fuse
from dsp.doa.music import ESTIMATORS
from dsp.doa.overhead import from_above
from dsp.doa.problem import Problem
from dsp.doa.subspace import Sources
from dsp.types import Kind
from receiver.config import Config
from receiver.pipeline.antenna import AntennaWatch
from receiver.pipeline.findings import Findings

_TUNINGS = 16


class Estimator:
    """Keeps a manifold for each of the latest tunings."""

    def __init__(self, config: Config) -> None:
        self._config, self._search = config, config.search
        self._method = ESTIMATORS[config.estimator.method]
        self._arrays: dict[object, tuple[Manifold, Resolver | None]] = {}
        self.antenna = AntennaWatch()

    def estimate(self, findings: Findings) -> tuple[Sources, Estimates]:
        """Return the sources, and after them their fitted echoes, each with its estimate."""
        seen, sources = findings.subspaces, findings.sources
        if not seen or not sources or findings.noise is None:
            raise ValueError("these findings hold nothing")
        state = findings.calibration, findings.center_hz, findings.sample_rate_hz
        array = self._arrays.pop(state) if state in self._arrays else self._array(findings)
        manifold, resolver = self._arrays[state] = array
        if len(self._arrays) > _TUNINGS:
            del self._arrays[next(iter(self._arrays))]
        wanted = (sources.owner >= 0) & (sources.kind[sources.owner] < Kind.IMAGE)
        echoed = np.zeros(len(sources.kind) + 1, bool)  # The last is for no source.
        echoed[sources.direct[sources.direct >= 0]] = True
        problem = Problem(seen, manifold, wanted, echoed[sources.owner], self.antenna.misfit)
        found = self._method.estimate(problem)
        if not findings.distortion:
            self.antenna.take(problem, found, wanted, findings.end_ns, state)
        # Without a fit of the echoes, the misfit has widened the error bar already.
        resolver, plain = (None, True) if findings.hurried else (resolver, findings.distortion > 0)
        if resolver:
            found = resolver.resolve(problem, found, findings.noise)
        elif self._config.estimator.method == "music" and not plain:
            high = from_above(problem, found)
            found = with_echo(replace(problem, wanted=wanted & ~high), found)
        if (model := manifold.model) and (resolver or len(found.snr) > len(wanted)):
            moved = model.locate(found.azimuth_deg, found.elevation_deg)
            found.sector[:] = np.where(found.sector >= 0, moved, -1)
        return fuse(seen, sources, found)

    def _array(self, findings: Findings) -> tuple[Manifold, Resolver | None]:
        spec, top_hz = self._config.estimator, findings.center_hz + findings.sample_rate_hz / 2
        manifold = Manifold(self._search, findings.model, top_hz)
        wanted = None if spec.sources == "auto" else spec.sources
        return manifold, Resolver(
            manifold, self._config.subarrays, wanted
        ) if spec.coherent else None
