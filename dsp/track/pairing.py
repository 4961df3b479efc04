"""Pairs bursts with the messages that another receiver has read from them."""

import numpy as np
from scipy.ndimage import uniform_filter

from dsp.geometry import difference
from dsp.types import Integers, Reals

MOST_LAG_S = 30.0
_WINDOWS_S = 0.015, 0.12, 0.7, 2.0
_REACH_DEG, _STEP_DEG, _LEAST = 25.0, 10.0, 5


def paired(bursts: Reals, messages: Reals) -> tuple[Integers, Integers]:
    """Return the rows that belong together. Each row has a time, a channel and a bearing.

    The two clocks may differ, and so may the two norths. The offsets on which most agree are taken,
    and then only the pairs that have no rival.
    """
    order = np.argsort(messages[:, 0])
    first, last = (
        np.searchsorted(messages[order, 0], bursts[:, 0] + side)
        for side in (-MOST_LAG_S, MOST_LAG_S)
    )
    burst = np.repeat(np.arange(len(bursts)), last - first)
    message = order[np.concatenate([np.empty(0, int), *map(np.arange, first, last)])]
    same = bursts[burst, 1] == messages[message, 1]
    burst, message = burst[same], message[same]
    lag_s, _, turn_deg = (messages[message] - bursts[burst]).T
    best, most = np.zeros(len(burst), bool), _LEAST - 0.5
    for window_s in _WINDOWS_S:
        lags_s = np.arange(-MOST_LAG_S, MOST_LAG_S + window_s, window_s / 1.5)
        turns_deg = np.arange(0, 361, _STEP_DEG)
        counts = np.histogram2d(lag_s, turn_deg % 360, [lags_s, turns_deg])[0]
        votes = 15 * uniform_filter(counts, (3, 5), mode=("constant", "wrap"))
        row, column = np.unravel_index((votes + counts / 10).argmax(), votes.shape)
        near = np.abs(lag_s - lags_s[row : row + 2].mean()) <= window_s
        near &= np.abs(difference(turn_deg, turns_deg[column] + _STEP_DEG / 2)) <= _REACH_DEG
        chance = float(np.median(votes[row]))
        for own in burst, message:
            near &= np.bincount(own, near)[own] == 1 if len(own) else near
        if near.sum() > most and votes[row, column] > chance + 5 * np.sqrt(chance):
            best, most = near, near.sum()
    return burst[best], message[best]
