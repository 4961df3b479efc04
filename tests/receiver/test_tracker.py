"""The tracker alone, on made-up bearings."""

import numpy as np

from receiver.pipeline.tracker import Tracker
from tests.fleet import START_NS, TOWN, bearing, go, toward


def numbers(*batches):
    tracker = Tracker()
    for batch in batches:
        tracker.take(batch)
    return [[one.emitter for one in batch] for batch in batches]


def test_two_talkers_on_a_channel_keep_their_numbers_through_long_pauses():
    turns = [(0, 40), (5, 75), (600, 41), (601, 74), (9000, 39)]
    assert numbers(*([bearing("s", None, b, 0.5, t)] for t, b in turns)) == [
        [1],
        [2],
        [1],
        [2],
        [1],
    ]


def test_sources_that_are_on_together_are_never_one_emitter():
    batches = [[bearing("s", None, b, 2, t / 10) for b in (40, 47)] for t in range(5)]
    assert numbers(*batches) == [[1, 2]] * 5


def test_an_emitter_keeps_its_number_as_the_station_drives_past_it():
    mast, places = go(TOWN, 0, 80), [go(TOWN, 90, 16 * t - 200) for t in range(0, 26, 3)]
    batches = [[bearing("s", p, toward(p, mast), 1, 3 * n)] for n, p in enumerate(places)]
    assert numbers(*batches) == [[1]] * len(places)


def test_a_hopper_is_one_emitter_but_bursts_that_overlap_in_time_are_not():
    hertz = 433e6 + 1e5 * np.random.default_rng(0).permutation(20)

    def hops(step_s):
        return [
            bearing("s", None, 40, 0.5, step_s * n, f, duration_s=0.02) for n, f in enumerate(hertz)
        ]

    assert numbers(hops(0.025)) == [[1] * 20]
    assert len(set(numbers(hops(0.0))[0])) == 20


def test_a_long_transmission_is_reported_every_ten_seconds_and_when_it_ends():
    tracker, sent = Tracker(), []
    for step in range(260):
        tracker.take([bearing("s", None, 359.5 + step % 2, 1, step / 10 + 0.05)] * (step < 250))
        sent += tracker.transmissions(START_NS + (step + 1) * 10**8, 10**8)
    assert [(round(one.duration_s), one.ended) for one in sent] == [(10, 0), (20, 0), (25, 1)]
    assert abs((sent[-1].bearing_deg + 180) % 360 - 180) < 0.01
    assert sent[-1].time_ns == START_NS + 12.5e9
