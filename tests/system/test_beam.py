"""A running station's beam, read as GNU Radio's ZMQ SUB Source reads it."""

import numpy as np
import zmq

from receiver.testing.station import LiveStation
from tests.support import endpoint

SCENE = """
center_hz = 434e6
sample_rate_hz = 3e5
[[emitter]]
kind = "tone"
frequency_hz = 434.052e6
azimuth_deg = 40
turn_deg_per_s = 8
snr_db = 25
[[emitter]]
kind = "tone"
frequency_hz = 434.047e6
azimuth_deg = 300
turn_deg_per_s = 8
snr_db = 20
"""


def test_the_beam_follows_its_moving_signal_and_rejects_the_other(write_config, tmp_path):
    (tmp_path / "scene.toml").write_text(SCENE)
    output = endpoint()
    config = write_config(
        '[source]\nkind = "simulator"\nscene = "scene.toml"\n'
        f'[[beam]]\nendpoint = "{output}"\nfrequency_hz = "434.05M"\nbandwidth_hz = "20k"\n'
        "decimate = true\n"
    )
    with (
        zmq.Context() as context,
        context.socket(zmq.SUB) as source,
        LiveStation(config) as station,
    ):
        source.subscribe(b"")
        source.connect(output)
        content = b""
        while len(content) < 8 * 6 * 25_000:
            assert source.poll(30_000), station.log
            (frame,) = source.recv_multipart()
            content += frame
        assert "25000 S/s" in station.log
    seconds = np.frombuffer(content, "<c8")[25_000 : 6 * 25_000].reshape(5, -1)
    power = np.abs(np.fft.fft(seconds * np.hanning(25_000))) ** 2 / 25_000**2 / 0.375
    wanted, other = (10 * np.log10(power[:, k - 50 : k + 50].sum(axis=1)) for k in (2000, 22_000))
    sent_db = -40 + 25 + 10 * np.log10(12.5e3 / 3e5)
    assert np.abs(wanted - sent_db).max() < 1.5
    assert (other - sent_db + 5).max() < -12
