"""The log-likelihood ratio of "this track's" against "a new transmitter's".

It is a sum of terms for direction, frequency, level and timing (Blackman and Popoli, 1999, chapter
6). Each compares the density that the track predicts with that of a transmitter never heard before.
Above zero, the track is the better explanation.
"""

from math import atan, degrees, exp, gamma, inf, log, pi, sqrt

from dsp.frequency import reach_hz
from dsp.track.motion import TURN_DEG_PER_S, Motion, turn
from dsp.track.rhythm import JITTER, off_beat
from dsp.track.state import Channel, Measurement, State

PAUSE_S = 0.2
"""The pauses within one transmission, such as one press of a key, are shorter than this."""

_FREEDOM = 6  # Of Student's distribution, since every error here has longer tails than a Gaussian.
_PEAK = gamma((_FREEDOM + 1) / 2) / gamma(_FREEDOM / 2) / sqrt(_FREEDOM * pi)
# A standing transmitter's direction wanders with the echoes: at once, and in about a minute.
_WANDER_DEG, _SLOW_WANDER_DEG, _WANDER_S = 0.5, 3.0, 60.0
_MOVING = 0.005  # The chance that a transmitter turns quickly, until it has been seen to.
_RANGE_M = 100.0  # A moving station allows for a transmitter this near.
_FADING_DB, _LEVELS_DB, _OTHER_LEVEL = 6.0, 40.0, 0.1
_STARTS_PER_S = 6.0  # How often some transmitter of a crowded site keys up.
_EDGE_S, _RETUNE_S = 0.0005, 0.0025  # The error of a measured edge, and a hopper's usual gap.


def student(error: float, variance: float) -> float:
    """Return the density of an error."""
    return _PEAK / sqrt(variance) * (1 + error**2 / (_FREEDOM * variance)) ** (-(_FREEDOM + 1) / 2)


def direction(motion: Motion, one: Measurement, moved_m: float, jump: float) -> float:
    """Score a direction. The transmitter stands, or turns as it did, or is now anywhere.

    `jump` is the chance that another path has become the strongest.
    """
    wander = _SLOW_WANDER_DEG**2 * (1 - exp(-abs(one.time_s - motion.time_s) / _WANDER_S))
    parallax_deg = degrees(atan(moved_m / _RANGE_M))
    noise = one.sigma_deg**2 + _WANDER_DEG**2 + wander + parallax_deg**2
    expected, variance = motion.predict(one.time_s)
    standing = student(turn(one.direction_deg - motion.direction), motion.variance + noise)
    turning = student(turn(one.direction_deg - expected), variance + noise)
    # Only a rate that is many of its own standard deviations counts as seen.
    seen = motion.rate**2 / (motion.rate**2 + _FREEDOM * motion.rate_variance + 1)
    moving, anywhere = _MOVING + (1 - 2 * _MOVING) * seen**2, max((parallax_deg / 90) ** 2, jump)
    density = (1 - moving) * standing + moving * turning
    return log((1 - anywhere) * 360 * density + anywhere)


def frequency(channel: Channel, one: Measurement) -> float:
    """Score a frequency on a track's channel. It says little, since channels are shared."""
    width_hz = max(channel.bandwidth_hz, one.bandwidth_hz)
    off = (one.frequency_hz - channel.frequency_hz) / reach_hz(channel.frequency_hz, width_hz)
    return 1 - 2 * off**2


def level(change_db: float, moved_m: float) -> float:
    """Score a change of level, which fading explains, or else a change of power or of range."""
    fading_db = _FADING_DB * (1 + min(moved_m / _RANGE_M, 2))
    return log((1 - _OTHER_LEVEL) * _LEVELS_DB * student(change_db, fading_db**2) + _OTHER_LEVEL)


def pause(pause_s: float) -> float:
    """Score the silence since a track was heard. A transmission is likely to go on."""
    return log(1 + exp(-abs(pause_s) / PAUSE_S) / PAUSE_S)


def beat(state: State, one: Measurement) -> float:
    """Score the start of a pulse by the track's rhythm, which half of all transmitters keep."""
    if not state.interval_s:
        return 0.0
    off = off_beat(one.start_s - state.pulses[-1][0], state.interval_s)
    return log((1 + student(off, JITTER**2)) / 2)


def hop(gap_s: float) -> float:
    """Score a burst that starts as one on another channel ends, or after the time of a retune."""
    shape = student(gap_s / (_RETUNE_S if gap_s > 0 else _EDGE_S), 1)
    return log(2 * shape / _RETUNE_S / _STARTS_PER_S)


def overlaps(last: Measurement, one: Measurement) -> bool:
    """Say whether two detections are for the most part at the same time."""
    shared_s = min(last.end_s, one.end_s) - max(last.start_s, one.start_s)
    return 2 * shared_s > min(last.end_s - last.start_s, one.end_s - one.start_s)


def score(state: State, one: Measurement) -> float:
    """Return the whole score of a detection."""
    last, channel = state.last, state.channel_of(one)
    moved_m, gap_s = abs(one.place_m - last.place_m), one.start_s - last.end_s
    jump, timing = 0.0, 0.0
    if overlaps(last, one):  # It can only be another part of the band that the last one is in.
        apart_hz = abs(one.frequency_hz - last.frequency_hz)
        if channel is not state.channels[0] or 2 * apart_hz < min(
            one.bandwidth_hz, last.bandwidth_hz
        ):
            return -inf
    elif channel is state.channels[0] and state.continues(one):
        # A newcomer would have had to start within the error of an edge. Among echoes, which show
        # as misfit, the strongest path changes as the station moves.
        timing, jump = -log(2 * _EDGE_S), min(max(one.misfit, last.misfit) * min(moved_m, 1), 0.5)
    elif channel:
        timing = pause(gap_s) + beat(state, one)
    toward = direction(state.motion, one, moved_m, jump)
    loudness = level(one.level_db - last.level_db, moved_m)
    if channel:
        return toward + frequency(channel, one) + loudness + timing
    # One site has many transmitters, so on another frequency only the timing speaks for a track.
    hopping = beat(state, one) if len(state.channels) > 2 else 0.0
    return min(toward, 0) + min(loudness, 0) + hop(gap_s) + hopping


def implausibility(state: State) -> float:
    """Return what a track's rate of turn costs, each time that it is taken to go on.

    Only something that passes close by turns faster than the usual, and it does not for long.
    """
    return (state.motion.rate / TURN_DEG_PER_S) ** 4 / 2
