import msgspec
import numpy as np
import pytest

from receiver.config.station import Beacon
from receiver.model.messages import Status
from receiver.pipeline.beacons import Beacons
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
    (bearing,) = row_by_row(config, calibration, HERTZ[:1], ROWS[:1])
    bearing = msgspec.structs.replace(
        bearing, latitude_deg=0.0, longitude_deg=0.0, bearing_deg=91.5
    )
    beacons = Beacons([Beacon(HERTZ[0], latitude_deg=0, longitude_deg=1)])
    for _ in range(10):
        beacons.take([bearing])
    beacons.report(status := Status())
    assert (status.beacons[0].error_deg, status.drift) == (1.5, None)
