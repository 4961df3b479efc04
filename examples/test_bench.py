"""A hardware-in-the-loop test. It runs on the simulator, and unchanged on a real radio:

pytest examples
pytest examples --gonio-config station.toml
"""

import pytest

# On a real bench, this describes the signal generator and where its antenna stands.
SCENE = """
center_hz = 433.92e6
sample_rate_hz = 600e3

[array]
shape = "ring"
elements = 5
radius_m = 0.2

[[emitter]]
kind = "fm"
frequency_hz = 434.02e6
azimuth_deg = 77
"""


def test_the_generator_is_found(gonio_rig):
    gonio_rig.play(SCENE)
    bearings = gonio_rig.expect(434.02e6, azimuth_deg=77, tolerance_deg=2)
    assert all(bearing.sigma_deg < 1 and not bearing.flags for bearing in bearings)


@pytest.mark.parametrize("fault", ["kill_dsp", "gap"])
def test_bearings_come_back(gonio_rig, fault):
    gonio_rig.play(SCENE)
    gonio_rig.expect(434.02e6, azimuth_deg=77)
    gonio_rig.inject(fault)
    gonio_rig.expect(434.02e6, azimuth_deg=77)
