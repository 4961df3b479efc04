"""Calibrating from senders that announce their place."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from math import inf, sqrt

import numpy as np

from dsp.array.manifold import Search
from dsp.array.model import SectorModel
from dsp.coupling.fit import Fitter, Size, along_series
from dsp.coupling.mast import Mast, find_mast
from dsp.coupling.stretch import REACH, stretched
from dsp.coupling.sweep import Sweep
from dsp.coupling.validate import CrossValidation, Score, score, search_for
from dsp.errors import InputError
from dsp.geometry import difference
from dsp.quantiles import robust_sigma
from dsp.types import Mask
from receiver.calibrate.directions import TOO_FAR, Directions, directions_of, folded
from receiver.calibrate.outcome import Outcome, counted
from receiver.calibrate.sweep import Options, by_selection, keeping_the_rest
from receiver.config import Config
from receiver.model.traffic import Pair

LEAST_SENDERS = 10
_LEAST_FALSE_DEG, _FALSE_SIGMAS, _NEIGHBOURS_DEG, _ROUNDS = 2.0, 5.0, 15.0, 8
_RIPPLE_DEG = 45.0  # An antenna's errors are alike over about this much azimuth.
_LEAST_AGREEMENT, _LEAST_SPREAD, _LEAST_TURN_DEG = 0.4, 0.2, 0.3


def calibrate_traffic(
    pairs: Sequence[Pair], config: Config, tried: Callable[[], None] = lambda: None
) -> Outcome:
    """Fit the pairs of one band, or raise `InputError`."""
    heard, dropped = directions_of(pairs, config)
    _require_enough(heard, dropped)
    mast = find_mast(heard.sweep, config.array.positions)
    honest = _honest(_aligned(heard, mast.turned_deg, mast, config), config.search, tried)
    false = len(heard.senders) - len(heard[honest].senders)
    _require_enough(heard := heard[honest], dropped | {"that follow no pattern": false})
    mast = find_mast(heard.sweep, config.array.positions)
    if mast.agreement < _LEAST_AGREEMENT:
        raise InputError(
            "the responses do not follow the announced places at any heading; check the station's "
            "own place, [array], and that the channels are aligned"
        )
    sigma_deg = _heading_sigma_deg(_aligned(heard, mast.turned_deg, mast, config), config.search)
    turned_deg = round(mast.turned_deg, 2)
    turned_deg *= abs(turned_deg) > max(2.5 * sigma_deg, _LEAST_TURN_DEG)
    rows = _aligned(heard, turned_deg, mast, config)
    seen = config.search.wanted(rows.sweep.azimuth_deg) & ~config.search.behind(
        rows.sweep.azimuth_deg
    )
    dropped["outside the azimuths searched"] = int(np.sum(~seen))
    _require_enough(rows := rows[seen], dropped)
    azimuths = len(rows.sweep.azimuths()[0])
    outcome = by_selection(rows.sweep, config, Options(), azimuths, rows.groups, tried)
    model, heading_deg = (
        _finished(outcome.calibration.model, rows, config),
        config.station.heading_deg,
    )
    model = replace(
        model,
        coefficients=model.coefficients[:, :, mast.order],
        heading_deg=(heading_deg, round((heading_deg + turned_deg) % 360, 2))
        if turned_deg
        else None,
    )
    before_deg = errors(None, heard[seen], config).rms_deg
    calibration = replace(
        outcome.calibration,
        model=model,
        method="traffic",
        held_out_deg=outcome.calibration.held_out_deg | {"before": before_deg},
        senders=tuple(rows.senders),
    )
    summary = (
        f"Used {counted(len(rows.senders), 'sender')} in {counted(len(rows.sweep), 'direction')}, "
        f"at {np.median(rows.sweep.frequency_hz) / 1e6:.5g} MHz. "
        f"Left out {counted(false, 'sender')} whose place does not fit{_reasons(dropped)}."
    )
    notes = [_heading_note(mast, sigma_deg, turned_deg, heading_deg), _order_note(mast, rows.sweep)]
    notes = [*outcome.notes, *notes, *_coverage_notes(model, model.heading(heading_deg))]
    return keeping_the_rest(
        replace(outcome, calibration=calibration, summary=summary, notes=notes), config
    )


def errors(model: SectorModel | None, heard: Directions, config: Config) -> Score:
    """Return the error of the station's bearing for each row, with a model or with none."""
    heading_deg = config.station.heading_deg
    turned_deg = model.heading(heading_deg) - heading_deg if model else 0.0
    sweep = folded(heard.turned(turned_deg).sweep, config)
    model = model or Fitter(config.array.positions, sweep, sweep).fit(Size("none"))
    return score(model, sweep, search_for(sweep, config.search))


def _reasons(dropped: dict[str, int]) -> str:
    return "".join(f", {count} {why}" for why, count in dropped.items() if count)


def _require_enough(heard: Directions, dropped: dict[str, int]) -> None:
    if (count := len(heard.senders)) < LEAST_SENDERS:
        left_out = f" (left out:{_reasons(dropped)[1:]})" * any(dropped.values())
        advice = "check the station's own place" if dropped[TOO_FAR] else "listen for longer"
        raise InputError(
            f"has {counted(count, 'sender')} with a usable place{left_out}, and needs "
            f"{LEAST_SENDERS}; {advice}"
        )


def _aligned(heard: Directions, turned_deg: float, mast: Mast, config: Config) -> Directions:
    """Return the rows by the elements and by their true azimuths."""
    sweep = heard.turned(turned_deg).sweep
    sweep = replace(sweep, response=sweep.response[:, np.argsort(mast.order)])
    return replace(heard, sweep=folded(sweep, config))


def _honest(rows: Directions, search: Search, tried: Callable[[], None]) -> Mask:
    """Return the rows that agree with what the others say, by ever closer models.

    A false place draws its neighbours' errors up too, so only the worst among them goes each time.
    """
    sweep, search = rows.sweep, search_for(rows.sweep, search)
    near = np.abs(difference(sweep.azimuth_deg[:, None], sweep.azimuth_deg)) < _NEIGHBOURS_DEG
    sectored = along_series(sweep, harmonics=10, ridge=1e-3)
    kept, error_deg = np.ones(len(sweep), bool), np.zeros(len(sweep))
    for size in [Size("gains"), Size("matrix"), *[sectored] * _ROUNDS]:
        if len((some := rows[kept]).senders) < LEAST_SENDERS:
            break
        error_deg[kept] = np.abs(CrossValidation(some.sweep, search, some.groups)(size).error_deg)
        if not kept.all():
            model = Fitter(search.positions_m, some.sweep, some.sweep).fit(size)
            error_deg[~kept] = np.abs(score(model, sweep[~kept], search).error_deg)
        tried()
        limit_deg = max(_FALSE_SIGMAS * robust_sigma(error_deg), _LEAST_FALSE_DEG)
        doubted = error_deg > limit_deg + 3 * rows.doubt_deg
        if size is sectored:
            doubted &= ~kept | (error_deg >= (near * error_deg * kept).max(axis=1))
            if (doubted != kept).all():
                break
        kept = ~doubted
    return kept


def _spread(sweep: Sweep) -> float:
    """Return 1 for senders all round, and 0 for senders in one direction."""
    mean = np.average(np.exp(1j * np.radians(sweep.azimuth_deg)), weights=sweep.weight)
    return float(1 - abs(mean) ** 2)


def _heading_sigma_deg(rows: Directions, search: Search) -> float:
    """Return how surely a turned mast is told from the antenna's own errors, and the cables'."""
    if (spread := _spread(sweep := rows.sweep)) < _LEAST_SPREAD:
        return inf
    model = Fitter(search.positions_m, sweep, sweep).fit(Size("gains"))
    own = score(model, sweep, search_for(sweep, search))
    own_deg = robust_sigma(own.error_deg)
    independent = max(sweep.arcs()[:, 1].sum() / _RIPPLE_DEG, 1)
    # From one side, coupling between the elements does not cancel out either.
    coupling_deg = 8 * sqrt(own.misfit.mean()) * (1 - spread) ** 2
    return float(np.hypot(own_deg / sqrt(independent), coupling_deg) / sqrt(spread))


def _finished(model: SectorModel, rows: Directions, config: Config) -> SectorModel:
    """Stretch a model of one channel to its neighbours."""
    sweep = rows.sweep
    if np.ptp(sweep.frequency_hz):
        return model
    validate = CrossValidation(sweep, search_for(sweep, config.search), rows.groups)
    return stretched(model, validate(Size("none")), validate(Size("gains")))


def _heading_note(mast: Mast, sigma_deg: float, turned_deg: float, heading_deg: float) -> str:
    found = f"{mast.turned_deg:+.1f} degrees, give or take {2 * sigma_deg:.1f}"
    if turned_deg:
        return (
            f"Heading: heading_deg is off. Add {found}, which makes "
            f"{(heading_deg + turned_deg) % 360:.1f}. "
            "This calibration allows for that; --set-heading corrects it for every band."
        )
    if sigma_deg == inf:
        return "Heading: the senders lie too much to one side to tell it from the antenna's errors."
    return f"Heading: heading_deg agrees with the senders, who would add {found}."


def _order_note(mast: Mast, sweep: Sweep) -> str:
    moved = [f"channel {c} is on antenna {a}" for c, a in enumerate(mast.order.tolist()) if c != a]
    if moved:
        return (
            f"Cables: {', '.join(moved)}. This calibration allows for that. For other bands, "
            "change the cables or [array], and calibrate again."
        )
    if _spread(sweep) < _LEAST_SPREAD:
        return "Cables: the senders lie too much to one side to check their order."
    return "Cables: their order is as configured."


def _coverage_notes(model: SectorModel, heading_deg: float) -> list[str]:
    compass = [
        f"{(heading_deg - start - width) % 360:.0f} to {(heading_deg - start) % 360:.0f}"
        for start, width in model.arcs
    ]
    heard = f"Senders were heard only on bearings {', '.join(compass)}. The rest is not calibrated."
    beside = (
        f"It serves {100 * REACH:g} % to either side, where sigma_deg grows by "
        f"{model.stretch_deg:.2f} degrees for each percent."
    )
    return [heard] * (not model.measured.all()) + [beside] * bool(model.stretch_deg)
