"""A calibration from a station's own pairs, offered if senders that it has not used prove it."""

from collections.abc import Sequence

import numpy as np

from calib_store.calibration import nearest
from calib_store.file import encode
from dsp.errors import InputError
from dsp.quantiles import robust_sigma
from receiver.calibrate.directions import directions_of
from receiver.calibrate.traffic import calibrate_traffic, errors
from receiver.config import Config
from receiver.files.pairs import Offer
from receiver.model.traffic import Pair
from receiver.pipeline.ledger import LEAST_MEASURED, is_held_out

_BETTER, _LEAST_GAIN_DEG, _FALSE_SIGMAS, _LEAST_FALSE_DEG = 0.8, 0.05, 6.0, 3.0


def offer_from(pairs: Sequence[Pair], config: Config) -> Offer:
    """Fit three senders in four, and compare that with what is in use on the others."""
    in_use = config.load_calibrations()
    held = [one for one in pairs if is_held_out(one.sender)]
    judges = directions_of(held, config)[0] if held else None
    if not judges or len(judges.senders) < LEAST_MEASURED:
        count = len({one.sender for one in pairs})
        return Offer(verdict=f"{count} senders are too few to make and prove a calibration.")
    try:
        outcome = calibrate_traffic([one for one in pairs if not is_held_out(one.sender)], config)
    except InputError as error:
        return Offer(verdict=f"No calibration can be made yet: {error}.")
    old = nearest(in_use, hertz := pairs[-1].frequency_hz)
    models = old.model if old and old.model.covers(hertz) else None, outcome.calibration.model
    own = judges.groups
    before, after = (
        np.sqrt(np.bincount(own, errors(model, judges, config).error_deg ** 2) / np.bincount(own))
        for model in models
    )
    # A sender that neither can place gives a false position.
    least = np.minimum(before, after)
    honest = least < max(_FALSE_SIGMAS * robust_sigma(least), _LEAST_FALSE_DEG)
    honest &= (after < _FALSE_SIGMAS * robust_sigma(after) + _LEAST_FALSE_DEG) | (before < after)
    gain = (before - after)[honest]
    before_deg, after_deg = (
        round(float(np.sqrt(np.mean(one[honest] ** 2))), 3) for one in (before, after)
    )
    proved = gain.mean() > max(2 * gain.std(ddof=1) / np.sqrt(len(gain)), _LEAST_GAIN_DEG)
    proved &= after_deg < _BETTER * before_deg
    figures = f"{after_deg:.2f} degrees against {before_deg:.2f}, on {len(gain)} other senders"
    return Offer(
        verdict=f"A new calibration is {'better' if proved else 'not clearly better'}: {figures}.",
        calibration=encode(outcome.calibration)[0].decode() if proved else None,
        senders=len(gain),
        before_deg=before_deg,
        after_deg=after_deg,
        notes=[outcome.summary, *outcome.notes],
    )
