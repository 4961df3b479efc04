"""Where a scan looks, on a clock of the test's own."""

from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dsp.align.measure import AlignmentError, measure, remeasure
from dsp.errors import InputError
from dsp.occupancy import Watch
from receiver.acquire.schedule import Schedule, tunings
from receiver.config import load_config
from receiver.model.tuning import Failure, in_steps
from tests.support import Air

RATE_HZ, RANGE = 2.4e6, (400e6, 470e6)


def run(schedule, seconds, on=lambda time_s: []):
    """Yield the time of each look and the look, as a KrakenSDR would take them."""
    time_s = 0.0
    while time_s < seconds:
        look = schedule.next(time_s)
        tuned_hz = look.tuners_hz or [look.center_hz]
        heard = [f for f in on(time_s) if min(abs(f - one) for one in tuned_hz) < 1.07e6]
        yield time_s, look, heard
        if look.tuners_hz:
            schedule.saw(heard)
        else:
            schedule.heard((f, 1e4) for f in heard)
        time_s += look.seconds + (0.08 if look.tuners_hz else 0.15)


@pytest.mark.parametrize(
    ("text", "entries"),
    [
        ('"400M:470M"', [RANGE]),
        ("400M:470M", [RANGE]),
        ('"400 to 470 MHz"', [RANGE]),
        ('"400-470MHz"', [RANGE]),
        ('"400e6:470e6"', [RANGE]),
        ('["145M", "400M:470M", 868e6, [1e9, 1.1e9]]', [145e6, RANGE, 868e6, (1e9, 1.1e9)]),
        ("[145M, 400M:470M]", [145e6, RANGE]),
        ("[400e6, 470e6]", [400e6, 470e6]),
        ('"470M:400M"', "lower frequency"),
        ('"400:470"', "scan_hz"),
        ('"400M:"', "not a frequency"),
        ('"1M:100G"', "at most 10 GHz"),
    ],
)
def test_a_range_is_read_as_people_type_it(tmp_path, text, entries):
    path = tmp_path / "station.toml"
    path.write_text(
        f'array.positions_m = [[0, 0], [0, 0.2]]\n[source]\nkind = "simulator"\nscan_hz = {text}'
    )
    if isinstance(entries, str):
        with pytest.raises(InputError, match=entries):
            load_config(path)
    else:
        assert load_config(path).source.entries == entries


@given(st.floats(24e6, 1e9), st.floats(1e4, 1e8), st.floats(0, 1))
def test_every_pass_covers_the_range_and_no_frequency_is_always_at_a_centre(low, width, place):
    hertz = low + place * width
    passes = [np.array(tunings((low, low + width), RATE_HZ, n))[:, 1] for n in range(5)]
    nearest_hz = [np.abs(centers - hertz).min() for centers in passes]
    assert max(nearest_hz) <= 0.4 * RATE_HZ + 100
    assert sum(away > 5e3 for away in nearest_hz) >= 2


def test_a_typed_tuning_is_left_in_every_other_pass():
    schedule = Schedule([433e6, 446e6], RATE_HZ, 1.0)
    centers = [schedule.next(0).center_hz for _ in range(5)]
    assert centers == pytest.approx([433e6, 446e6, 433.033e6, 446.033e6, 433e6], abs=1e3)


@pytest.mark.parametrize("pass_s", [4.25, 17 / 3, 8.5])
def test_no_rhythm_hides_from_the_sweep(pass_s):
    steady = np.arange(400.5e6, 400e6 + pass_s / 0.27 * 1.92e6, 1.9e6).tolist()
    found = 0
    for seed in range(25):
        schedule = Schedule([RANGE], RATE_HZ, 0.105, seed=seed)
        schedule.tuners, keyed_hz = 5, steady[3] + 3e5

        def on(time_s, seed=seed, keyed_hz=keyed_hz):
            return steady + [keyed_hz] * ((time_s + 0.68 * seed) % 17 < 5)

        looks = run(schedule, 120, on)
        found += any(keyed_hz in heard and not look.tuners_hz for _, look, heard in looks)
    assert found == 25


def test_occupancy_is_true_although_the_sweep_hurries_to_what_it_hears():
    shares, held = [], 0
    for seed in range(60):
        schedule, rng = Schedule([RANGE], RATE_HZ, 0.105, seed=seed), np.random.default_rng(seed)
        schedule.tuners, hertz, period_s = 5, rng.uniform(*RANGE), rng.uniform(1, 30)
        looks = run(
            schedule, 200, lambda t, f=hertz, p=period_s, s=seed: [f] * ((t + s) % p < p / 2)
        )
        own = [
            (k.seconds, bool(on))
            for _, k, on in looks
            if k.counted and abs(k.center_hz - hertz) < 1.07e6
        ]
        observed_s, heard_s = sum(s for s, _ in own), sum(s * on for s, on in own)
        share, low, high = Watch(200, observed_s, len(own)).occupancy(heard_s)
        shares.append(share)
        held += low < 0.5 < high
    assert np.mean(shares) == pytest.approx(0.5, abs=0.025)
    assert held >= 54


def test_the_chance_of_a_miss_is_that_of_trying_it():
    starts_s = np.random.default_rng(0).uniform(0, 10, 20_000)
    missed = np.mean((starts_s > 0.1) & (starts_s + 2 < 10))  # A look of 0.1 s in every 10.
    assert Watch(1000, 10, 100).missed(2) == pytest.approx(missed, abs=0.01)
    assert Watch(1000, 10, 100).revisit_s == 10
    assert Watch(100, 100, 10).occupancy(30) == pytest.approx((0.3, 0.3, 0.3))
    assert Watch(1e9, 1, 100).occupancy(0.5)[1:] == pytest.approx((0.404, 0.596), abs=1e-3)


def test_a_watched_channel_is_visited_most_and_a_quiet_band_least():
    schedule = Schedule([RANGE], RATE_HZ, 0.105, [(446.1e6, 12.5e3)], seed=1)
    schedule.tuners, busy = 5, np.arange(401e6, 430e6, 2e6).tolist()
    looks = [look for _, look, _ in run(schedule, 300, lambda _: busy) if not look.tuners_hz]
    watched, heard, quiet = (
        sum(abs(k.center_hz - f) < 0.96e6 for k in looks) for f in (446.1e6, 411e6, 460e6)
    )
    assert watched > 4 * heard > 12 * quiet > 0


def test_a_band_that_overloads_or_cannot_be_aligned_costs_only_itself():
    schedule = Schedule([(400e6, 405e6)], RATE_HZ, 0.1)
    schedule.gain_db, gains = 30, {}
    for time_s in np.arange(0, 9, 0.25):
        look = schedule.next(time_s)
        gains.setdefault(look.band_hz, []).append(look.gain_db)
        if len(gains) == 3 and look.band_hz == max(gains):
            schedule.failed(Failure(look, "the reference is unsteady", False))
        else:
            schedule.finished(look, clipped=look.band_hz == min(gains) and look.gain_db > 20)
    first, second, third = gains.values()
    assert (first[:4], set(second), len(third)) == ([30, 24, 18, 18], {30}, 3)
    assert "the scan skips 404.42 MHz: the reference is unsteady" in schedule.notice


@given(st.floats(24e6, 1766e6), st.floats(24e6, 1766e6))
def test_no_jump_is_long(start, end):
    steps = in_steps(start, end)
    assert steps[-1] == end
    assert max(abs(b - a) for a, b in pairwise([start, *steps])) <= 150.001e6


def test_a_moment_of_noise_gives_new_phases_and_shows_a_slip_or_a_late_switch():
    def noise(phases, delays, samples=16_384):
        air = Air(3, samples).add(np.exp(1j * np.array(phases)), 0, 2.4e6, 15)
        return air.filter(lambda f: np.exp(-2j * np.pi * np.outer(delays, f))).samples

    known = measure(noise([0, 0, 0], [0, 0.3, -0.2], 1 << 18))
    found = remeasure(noise([0, 2, -1], [0, 0.35, -0.2]), known)
    truth = np.exp(
        1j * (np.array([[0], [2], [-1]]) - 2 * np.pi * np.outer([0, 0.35, -0.2], [-0.4, 0.4]))
    )
    assert np.abs(np.angle(found.response(np.array([-0.4, 0.4])) / truth, deg=True)).max() < 1
    late = noise([0, 2, -1], [0, 0.3, -0.2])
    late[:, :6000] = Air(3, 6000, seed=1).samples
    for samples in noise([0, 2, -1], [0, 1.3, -0.2]), late:
        with pytest.raises(AlignmentError):
            remeasure(samples, known)
