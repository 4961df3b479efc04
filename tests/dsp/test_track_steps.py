"""Each term of a track's score, and each kind of evidence that joins pieces."""

from math import exp, inf, log

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from dsp.frequency import named_reach_hz, same_frequency
from dsp.thresholds import BOUND
from dsp.track import score
from dsp.track.assign import Tracks
from dsp.track.motion import Motion, turn
from dsp.track.rhythm import off_beat, rhythm
from dsp.track.state import Channel, Measurement, State
from dsp.track.together import Piece, envelopes, is_carrier, is_splatter, keying, runs_on, too_near
from tests.support import Air


def burst(start_s, frequency_hz=433e6, direction_deg=100.0, length_s=0.02):
    return Measurement(start_s, start_s + length_s, frequency_hz, 5e3, 60.0, direction_deg, 1.0)


def piece(low, high, start=0.0, end=100.0, energy=1.0, *, keyed=False, faint=False):
    return Piece(low, high, start, end, energy, 0, keyed, faint)


def test_the_same_frequency_allows_for_width_and_for_crystals():
    assert same_frequency(433.003e6, 433e6, 0)
    assert not same_frequency(146.003e6, 146e6, 0)
    assert same_frequency(146.003e6, 146e6, 12.5e3)
    assert 4e3 < named_reach_hz(146e6, 0.0) < 5e3


@given(st.floats(-50, 50), st.floats(0.01, 100))
def test_the_density_of_an_error_is_students(error, variance):
    expected = stats.t(6, scale=variance**0.5).pdf(error)
    assert score.student(error, variance) == pytest.approx(expected)


@pytest.mark.parametrize(("moved_m", "jump"), [(0, 0), (20, 0), (5, 0.3)])
def test_the_direction_term_is_a_likelihood_ratio(moved_m, jump):
    """Over a new transmitter's directions, such a ratio has a mean of one."""
    motion, angles = Motion(0.0, 100.0, 1.0), np.arange(0, 360, 0.1)
    scores = [score.direction(motion, burst(1, direction_deg=a), moved_m, jump) for a in angles]
    assert np.mean(np.exp(scores)) == pytest.approx(1, abs=0.01)
    assert angles[np.argmax(scores)] == pytest.approx(100)


def test_the_level_term_is_a_likelihood_ratio_over_40_db():
    ratios = [exp(score.level(change_db, 0)) for change_db in np.linspace(-20, 20, 401)]
    assert np.mean(ratios) == pytest.approx(1, abs=0.03)


def test_the_beat_term_is_a_likelihood_ratio_over_a_period():
    state = State.of(burst(0)).updated(burst(2))
    ratios = [exp(score.beat(state, burst(time_s))) for time_s in np.linspace(3, 5, 2001)]
    assert np.mean(ratios) == pytest.approx(1, abs=0.01)
    assert np.argmax(ratios) == 1000
    assert score.beat(State.of(burst(0)), burst(2)) == 0


def test_the_frequency_pause_and_hop_terms_change_sign_where_they_should():
    channel = Channel(433e6, 5e3)
    assert score.frequency(channel, burst(0)) > 0 > score.frequency(channel, burst(0, 433.006e6))
    assert (score.pause(0), score.pause(10)) == pytest.approx((log(6), 0))
    assert score.hop(0.002) > 0 > score.hop(0.05)
    assert score.hop(-0.005) < 0


def test_a_transmitter_is_not_in_two_places_or_on_two_channels_at_once():
    state = State.of(burst(0))
    assert score.score(state, burst(0.001)) == score.score(state, burst(0.001, 434e6)) == -inf
    assert score.score(state, burst(1)) > 0 > score.score(state, burst(1, direction_deg=112))


def test_motion_matches_a_kalman_filter_in_matrices():
    motion, x, p = Motion(0.0, 350.0, 4.0), np.array([350.0, 0]), np.diag([4, 900.0])
    f, q = np.array([[1, 0.5], [0, 1]]), 9 * np.array([[0.5**3 / 3, 0.125], [0.125, 0.5]])
    for step, error in enumerate(np.random.default_rng(0).normal(0, 2, 20), 1):
        measured = 350 + 10 * step + error
        motion, x, p = motion.updated(step / 2, measured % 360, 4.0), f @ x, f @ p @ f.T + q
        gain = p[:, 0] / (p[0, 0] + 4)
        x, p = x + gain * (measured - x[0]), p - np.outer(gain, p[0])
    assert (turn(motion.direction - x[0]), motion.rate) == pytest.approx((0, x[1]), abs=1e-9)
    assert (motion.variance, motion.rate_variance) == pytest.approx(p.diagonal())


def test_a_rhythm_survives_a_missed_pulse_and_is_not_found_in_chance():
    pulses = tuple((start, start + 0.02) for start in (0, 1.2, 2.4, 4.8, 6.0))
    assert rhythm(pulses) == pytest.approx((1.2, 0.02))
    assert rhythm(tuple((start, start + 0.02) for start in (0, 1, 2.7, 3.3, 7.7))) is None
    assert rhythm(pulses[:2]) is None
    assert off_beat(3.9, 2) == pytest.approx(-0.05)


@pytest.mark.parametrize(("at_once", "expected"), [(1, 1), (4, 4)])
def test_four_channels_merge_if_they_are_used_in_turn_and_not_if_together(at_once, expected):
    tracks = Tracks()
    bursts = [burst(n // at_once * 0.021, 433e6 + n % 4 * 1e5) for n in range(80)]
    assert len({track.root for track in [tracks.take([one])[0] for one in bursts]}) == expected


def test_the_spectrum_joins_pieces_that_are_too_near_or_have_no_valley():
    channel, next_one, excess = piece(10, 18), piece(20, 28), np.full(40, 50.0)
    assert too_near(piece(0, 100), piece(110, 112))
    assert not too_near(channel, next_one)
    assert runs_on(channel, next_one, excess, 100)
    excess[19] = 10
    assert not runs_on(channel, next_one, excess, 100)


def test_a_click_is_splatter_only_under_the_skirts_of_an_edge():
    loud = piece(100, 110, 20, 60, 1e6, keyed=True)
    assert is_splatter(loud, piece(140, 150, 19, 21, 100, keyed=True), 2048)
    assert not is_splatter(loud, piece(900, 910, 19, 21, 100, keyed=True), 2048)
    assert not is_splatter(loud, piece(140, 150, 80, 82, 100, keyed=True), 2048)


def test_two_shared_edges_join_pieces_but_the_ends_of_an_integration_do_not():
    assert keying(piece(0, 2, 20, 60), piece(40, 42, 21, 60), 0, 100) > BOUND
    assert keying(piece(0, 2, 20, 60), piece(40, 42, 21, 80), 0, 100) < BOUND
    assert keying(piece(0, 2), piece(40, 42), 0, 100) == 0


def test_envelopes_tell_two_tones_of_fsk_from_two_channels_that_fade_together():
    air = Air(1, 1)
    keyed = np.repeat(air.rng.random((100, 8)) < 0.5, 4, axis=1)
    marks, spaces = (np.fft.fft(on + 0.3 * air.noise(100, 32)) for on in (keyed, ~keyed))
    assert envelopes(marks, spaces) > BOUND
    fading = 1.1 + np.cos(np.arange(100) / 12)[:, None]
    assert envelopes(fading * air.noise(100, 32), fading * air.noise(100, 32)) < BOUND


def test_a_carrier_is_told_from_modulation():
    noise = Air(1, 1).noise(40, 2)
    assert is_carrier(noise + 10 * np.exp(0.7j * np.arange(40))[:, None])
    assert not is_carrier(noise)
