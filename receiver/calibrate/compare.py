"""Fits every method that some files allow, and ranks them on one sweep."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from calib_store import Calibration
from dsp.array.manifold import Search
from dsp.coupling.fit import Fitter, Size
from dsp.coupling.methods import FROM_PATTERNS, FROM_PORTS
from dsp.coupling.sweep import Sweep
from dsp.coupling.validate import Score, score, search_for
from dsp.drive.points import Drive
from dsp.errors import InputError
from receiver.calibrate.outcome import Outcome
from receiver.calibrate.sweep import METHODS, Options, fit_sweep, read_for_array
from receiver.calibrate.unmeasured import calibrate_model, calibrate_ports
from receiver.config import Config

Attempts = dict[str, Callable[[], Outcome]]


@dataclass(frozen=True)
class Entry:
    """A method, and its error on rows that it was not fitted to."""

    name: str
    calibration: Calibration
    held_out: Score


@dataclass(frozen=True)
class Comparison:
    """Everything that the report shows."""

    station: str
    search: Search
    sweep: Sweep
    nothing: Entry
    ranking: list[Entry]
    """Best first, with doing nothing in its place."""
    refusals: dict[str, str]
    drive: Drive | None = None


def compare(
    paths: Sequence[Path], config: Config, element: Path | None, step: Callable[[], None]
) -> Comparison:
    """Tell the files apart by their endings: a Touchstone file, a TOML model, or else a sweep."""
    ports = [path for path in paths if re.fullmatch(r"\.(s\d+p|ts)", path.suffix.lower())]
    models = [path for path in paths if path.suffix.lower() == ".toml"]
    sweeps = [path for path in paths if path not in ports + models]
    if len(sweeps) != 1 or len(ports) > 1 or len(models) > 1:
        raise InputError("compare needs one sweep to judge by, and at most one each of the others")
    sweep = read_for_array(sweeps[0], config)
    attempts = _on_sweep(sweep, config, element, step)
    for path in ports:
        attempts |= {name: partial(calibrate_ports, path, config, name) for name in FROM_PORTS}
    if models:
        attempts["model"] = lambda: calibrate_model(models[0], config, step)[0]
    return _rank(attempts, sweep, config, step)


def compare_drive(drive: Drive, config: Config) -> Comparison:
    """Compare on the sweep that a drive gave."""
    attempts = _on_sweep(drive.sweep, config, None, lambda: None)
    return replace(_rank(attempts, drive.sweep, config, lambda: None), drive=drive)


def _on_sweep(
    sweep: Sweep, config: Config, element: Path | None, step: Callable[[], None]
) -> Attempts:
    patterns = dict.fromkeys(FROM_PATTERNS.keys() - {"salonen"}, element)
    return {
        method: partial(
            fit_sweep, sweep, config, Options(method, element=patterns.get(method)), step
        )
        for method in METHODS
    }


def _rank(attempts: Attempts, sweep: Sweep, config: Config, step: Callable[[], None]) -> Comparison:
    search = search_for(sweep, config.search)
    model = Fitter(search.positions_m, sweep, sweep).fit(Size("none"))
    plain = Calibration(search.positions_m, model, "none", "no correction", {}, {})
    ranking, refusals = [nothing := Entry("none", plain, score(model, sweep, search))], {}
    for name, attempt in attempts.items():
        try:
            outcome = attempt()
            calibration, held_out = outcome.calibration, outcome.held_out
            if name in METHODS and held_out is None:
                raise InputError("it needs every direction, so none can be held out to judge it by")
            if not calibration.model.covers(sweep.frequency_hz).all():
                raise InputError("it does not cover the sweep's frequencies")
            ranking.append(
                Entry(name, calibration, held_out or score(calibration.model, sweep, search))
            )
        except InputError as error:
            refusals[name] = re.sub(rf"^.*?: {name}[:,] ", "", str(error))
        step()
    ranking.sort(key=lambda entry: round(entry.held_out.rms_deg, 4))
    return Comparison(config.station.name, search, sweep, nothing, ranking, refusals)
