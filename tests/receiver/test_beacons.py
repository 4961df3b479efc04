import msgspec
import numpy as np
import pytest

from receiver.check.verify import Known, judge
from receiver.config.tables import Beacon
from receiver.model.messages import Status
from receiver.pipeline.beacons import Beacons
from tests.fleet import bearing
from tests.support import ARRAYS, calibrated, read_table, row_by_row

HERTZ, AZIMUTHS, _, ROWS = read_table(ARRAYS / "roof5" / "truth.csv")
PLACES = np.array([95, 300, 510])  # Three directions, each on its own frequency.


@pytest.mark.parametrize(
    ("turns_deg", "phase_deg", "drift", "words"),
    [
        ([0, 0, 0], 0, None, ""),
        ([4, 4, 4], 0, "turned_mast", "add +4."),
        ([0, 0, 0], 25, "changed_channel", "cable"),
        ([0, 8, 0], 0, "unclear", "one has moved"),
    ],
)
def test_a_turned_mast_is_told_from_a_changed_channel(turns_deg, phase_deg, drift, words):
    config, calibration = calibrated("roof5")
    beacons = Beacons(list(map(Beacon, HERTZ[PLACES], "abc", turns_deg - AZIMUTHS[PLACES])))
    gains = np.exp(1j * np.radians([0, 0, phase_deg, 0, 0]))
    for rows in (ROWS[PLACES], ROWS[PLACES] * gains):
        bearings = row_by_row(config, calibration, HERTZ[PLACES], rows)
        for _ in range(100):
            beacons.take(bearings)
        beacons.report(status := Status())
    assert status.drift == drift
    assert words in status.drift_reason.replace("+3.9", "+4.0")
    assert len(status.beacons) == 3


def test_a_beacon_by_position():
    config, calibration = calibrated("roof5")
    (heard,) = row_by_row(config, calibration, HERTZ[:1], ROWS[:1])
    heard = msgspec.structs.replace(heard, latitude_deg=0.0, longitude_deg=0.0, bearing_deg=91.5)
    beacons = Beacons([Beacon(HERTZ[0], latitude_deg=0, longitude_deg=1)])
    for _ in range(10):
        beacons.take([heard])
    beacons.report(status := Status())
    assert (status.beacons[0].error_deg, status.drift) == (1.5, None)


def on_the_channel(second, bearing_deg, emitter, **more):
    return bearing("roof", None, bearing_deg, 0.3, second, emitter=emitter, **more)


def drifts(heard):
    """Return what is said as the seconds pass, where `heard` gives each one's bearings."""
    beacons, said = Beacons([Beacon(433.92e6, bearing_deg=100)]), set()
    for tenth in range(4000):
        beacons.take([on_the_channel(tenth / 10, *one[:2], **one[2]) for one in heard(tenth / 10)])
        if not tenth % 10:
            beacons.report(status := Status())
            said.add(status.drift)
    return said


@pytest.mark.parametrize("other_deg", [112, 250])
def test_others_on_a_beacons_channel_are_no_drift(other_deg):
    def in_turn(second):
        return [(100.2, 1, {})] if second % 120 < 5 else [(other_deg, 2, {})] * (second % 60 > 10)

    def at_once(second):
        shared = {"sources": 2, "misfit": 0.05, "flags": ["poor_fit"]}
        return [(100.2, 1, {})] if second < 50 else [(100.5, 1, shared), (other_deg, 2, shared)]

    assert drifts(in_turn) == drifts(at_once) == {None}


def test_a_mast_that_turns_far_is_still_noticed_but_a_stranger_is_not_the_beacon():
    assert drifts(lambda s: [(100, 1, {}) if s < 100 else (160, 2, {})]) == {None, "turned_mast"}
    assert drifts(lambda s: [(160, 2, {})] * (s % 40 < 20)) == {None}


def test_verify_passes_over_others_on_the_channel_and_still_fails_a_wrong_station():
    known = [Known(433.92e6, bearing_deg=100)]
    own, other = ([on_the_channel(n, one, one) for n in range(9)] for one in (100, 250))
    assert [one.passed for one in judge(known, own + other, allow_others=True)] == [True]
    assert [one.passed for one in judge(known, own + other, allow_others=False)] == [True, False]
    assert not judge(known, other, allow_others=True)[0].passed
    assert not judge(known, own + [on_the_channel(9, 104, 7)] * 3, allow_others=True)[0].passed
