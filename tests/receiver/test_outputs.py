"""Identities, smoothing, and other programs' formats, with no station running."""

from xml.etree import ElementTree

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dsp.errors import InputError
from receiver.config import load_config
from receiver.config.outputs import Tak
from receiver.model.fix import Fix
from receiver.outputs import cot, kraken
from receiver.outputs.mqtt import station_level
from receiver.outputs.tracks import Tracks
from receiver.outputs.web.view import View
from tests.fleet import TOWN, bearing
from tests.support import ARRAYS, off_by, rms


def test_tracks_go_by_the_stations_numbers_and_smoothing_crosses_north():
    rng, tracks, errors = np.random.default_rng(0), Tracks(), []
    for step in range(300):
        time_s, moving = step / 10, 330 + 0.2 * step
        batch = [
            bearing("s", None, course + rng.normal(), 1.0, time_s, emitter=number)
            for number, course in enumerate([moving, 120], 7)
        ]
        tracks.take(batch[: 1 + (step < 100)], time_s)
        errors.append(off_by(next(t for t in tracks if t.number == 7).bearing_deg, moving))
    assert {track.number: track.count for track in tracks} == {7: 300, 8: 100}
    assert rms(errors[10:]) < 0.6
    tracks.forget(147, published=400)
    assert [track.number for track in tracks] == [7]
    tracks.forget(147, published=3)
    assert not list(tracks), "the station has restarted"


def test_the_signal_is_picked_by_frequency_or_else_by_strength():
    view = View()
    for step in range(10):
        levels = {433e6: 20 + step % 2, 433.0125e6: 10, 434e6: 20.5}
        view.take(
            [
                bearing("s", None, 9, 1, step / 10, f, snr_db=x, emitter=int(f))
                for f, x in levels.items()
            ],
            step / 10,
        )
        assert view.pick(None).latest.frequency_hz == 434e6
    assert view.pick(433.0125e6).latest.snr_db == 10
    assert view.pick(435e6) is None


@given(st.text(max_size=20), st.floats(0, 359.9999), st.floats(0, 359.9999))
def test_krakens_clients_decode_the_compass_bearing_whatever_the_name(name, azimuth, heading):
    truth = (heading - azimuth) % 360
    reading = kraken.reading(bearing(name, TOWN, truth, azimuth_deg=azimuth), 433e6, None, None)
    (line,) = kraken.app_line(reading, "ring").splitlines()
    fields = line.split(",")
    assert len(fields) == 377
    assert abs(off_by(float(fields[10]) + float(fields[1]), truth)) < 0.02
    assert abs(off_by(np.argmax(np.array(fields[17:], float)) + float(fields[1]), 0)) <= 1
    root = ElementTree.fromstring(kraken.aggregator_xml(reading))
    decoded = float(root.findtext("LOCATION/HEADING")) + 360 - float(root.findtext("DOA"))
    assert 0 < decoded < 720, "DF Aggregator wraps only once"
    assert abs(off_by(decoded, truth)) < 0.02
    assert int(root.findtext("CONF")) > 10
    assert root.findtext("STATION_ID") == name or not name.isprintable()


@given(st.text(max_size=20), st.text(max_size=20))
def test_a_name_is_one_level_of_a_topic_and_no_other_name_has_it(name, other):
    assert not set(station_level(name)) & set("/+#$\0")
    assert (station_level(name) == station_level(other)) == (name == other)


@pytest.mark.parametrize(
    ("text", "word"),
    [
        ('[web]\nlisten = "0.0.0.0:8090"', "needs a token"),
        ('[web]\nlisten = "8090"', "HOST:PORT"),
        ('[web]\ntoken = "short"', "8 or more"),
        ('[web]\nkraken_listen = "0.0.0.0:8081"', "insecure"),
        ('[web]\ntiles = "https://tiles.example/1.png"', "{z}"),
        ('[mqtt]\nbroker = "tcp://127.0.0.1"', "mqtts://HOST:PORT"),
        ('[mqtt]\nbroker = "mqtt://me:secret@127.0.0.1"', "does not go in the address"),
        ('[mqtt]\nbroker = "mqtt://broker.example"\nusername = "a"\npassword = "b"', "clear"),
        ('[mqtt]\nbroker = "mqtt://127.0.0.1"\nca_file = "ca.pem"', "TLS"),
        ("[tak]", "endpoint"),
        ('[tak]\nendpoint = "udp://127.0.0.1:6969"', "latitude_deg"),
    ],
)
def test_a_config_that_would_be_unsafe_or_useless_is_refused(tmp_path, text, word):
    (path := tmp_path / "c.toml").write_text((ARRAYS / "roof5" / "station.toml").read_text() + text)
    with pytest.raises(InputError) as error:
        load_config(path)
    assert word in str(error.value)
    assert "secret" not in str(error.value)


def test_stations_that_measure_one_channel_a_little_apart_name_one_frequency():
    assert {kraken.channel_hz(446.00625e6 + error) for error in (-900, 0, 1400)} == {446.00625e6}


def test_tak_gets_whole_axes_and_an_order_to_delete():
    spec = Tak(endpoint="udp://127.0.0.1:6969")
    known = dict.fromkeys(Fix.__struct_fields__, 1) | {
        "stations": ["a"],
        "flags": [],
        "identity": None,
    }
    fix = Fix(**known | {"semi_major_m": 50.0, "semi_minor_m": 20.0})
    ellipse = ElementTree.fromstring(cot.fix_event(fix, spec)).find("detail/shape/ellipse")
    assert (float(ellipse.get("major")), float(ellipse.get("minor"))) == (100, 40)
    order = ElementTree.fromstring(cot.delete_event("gonio.roof.3", spec))
    assert (order.get("type"), order.find("detail/link").get("uid")) == ("t-x-d-d", "gonio.roof.3")
