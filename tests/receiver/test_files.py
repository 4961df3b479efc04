"""Configs, scenes and sweep tables."""

import contextlib

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from dsp.errors import InputError
from receiver.acquire.scene import load_scene
from receiver.config import load_config, pack_config, unpack_config
from receiver.files.sweep import read_sweep, write_sweep
from tests.support import ARRAYS, RING5, ROOT, mangled, read_table

RING = '[array]\nshape = "ring"\nelements = 5\nradius_m = 0.2\n'
TABLE = "frequency_hz,azimuth_deg,ch0_re,ch0_im,ch1_re,ch1_im\n4.3e8,-10,1,0,0.5,-0.25\n"
SCENE = "center_hz = 433e6\n" + RING


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("files") / "file.txt"


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("", "missing key `array`"),
        ("[array", "not valid TOML"),
        (
            RING + "[estimator]\nintegraton_s = 1",
            r"'integraton_s' in \[estimator\].*'integration_s'",
        ),
        (RING + "[estimatr]", "'estimatr'.*'estimator'"),
        ("heading_deg = 1\n" + RING, r"belongs in \[station\]"),
        (RING + "[estimator]\nintegration_s = -1", r"estimator\.integration_s: expected a number"),
        (RING + "[station]\nheading_deg = nan", r"station\.heading_deg: expected a finite"),
        (RING + "[estimator]\nsources = 5", "4 sources at most"),
        (RING + '[estimator]\nsources = "two"', "auto, a number"),
        (RING + "[estimator]\nazimuth_range_deg = [5, 5]", "azimuth_range_deg must span"),
        (RING + '[source]\nkind = "zqm"', "'zqm' is not one of zmq"),
        (RING + '[source]\nkind = "file"', "source: missing key `file`"),
        (RING + '[publish]\nendpoint = "localhost:1"', "publish: endpoint 'localhost:1'"),
        (RING + "positions_m = [[0, 0], [0, 1]]", "positions_m does not go with ring"),
        ("[array]\npositions_m = [[0, 0, 0]]", "2 to 32"),
        ("[array]\npositions_m = [[0, 1], [0, 0], [0, 1]]", "0 and 2 in one place"),
        ('[array]\nshape = "line"\nelements = 3', "needs spacing_m"),
    ],
)
def test_a_wrong_config_names_the_file_and_the_cause(path, text, message):
    path.write_text(text)
    with pytest.raises(InputError, match=rf"file\.txt: .*{message}"):
        load_config(path)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_config_from_any_editor(path, encoding):
    text = RING + '[station]\nname = "Zürich"\n[calibration]\nfile = "cal/a.cal"\n'
    path.write_bytes(text.replace("\n", "\r\n").encode(encoding))
    config = load_config(path)
    assert (config.station.name, config.calibration.file) == ("Zürich", path.parent / "cal/a.cal")
    np.testing.assert_allclose(config.array.positions, RING5)
    assert unpack_config(pack_config(config)) == config


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("center_hz = 433e6", r"missing table \[array\]"),
        (SCENE + "[[emitter]]\nfrequency_hz = 5e8\nazimuth_deg = 0", r"emitter\[0\].*outside"),
        (SCENE + "[[emitter]]\nfrequency_hz = 433e6\nazimut_deg = 0", "'azimuth_deg'"),
        (SCENE + '[antenna]\nkind = "table"', "go together"),
        (
            f'center_hz = 9e8\n{RING}[antenna]\nkind = "table"\nfile = "{ARRAYS}/roof5/truth.csv"\n'
            "[[emitter]]\nfrequency_hz = 9e8\nazimuth_deg = 0",
            "does not cover 900 MHz",
        ),
    ],
)
def test_a_wrong_scene_names_the_cause(path, text, message):
    path.write_text(text)
    with pytest.raises(InputError, match=message):
        load_scene(path)


@pytest.mark.parametrize("scene", sorted((ROOT / "configs" / "scenes").glob("*.toml")))
def test_shipped_scenes_last_as_long_as_asked(scene):
    simulation = load_scene(scene, RING5, tunable=scene.stem == "survey")
    length = sum(block.length for block in simulation.blocks(0, 0.02))
    assert length == simulation.scene.sample_rate_hz / 50


@pytest.mark.parametrize(
    "content",
    [
        TABLE.encode(),
        TABLE.upper().replace("\n", "\r\n\r\n").encode("utf-16"),
        ("Roof, north side\n" + TABLE.replace(",", ";").replace(".", ",")).encode("utf-8-sig"),
        TABLE.replace(",", " \t").encode(),
    ],
)
def test_a_sweep_as_spreadsheets_save_it(path, content):
    path.write_bytes(content)
    sweep = read_sweep(path, 2)
    assert [column.tolist() for column in list(vars(sweep).values())[:4]] == [
        [4.3e8], [350], [0], [[1, 0.5 - 0.25j]]
    ]  # fmt: skip


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (TABLE + "4.3e8,5,1,0,x,0", "line 3: ch1_re is 'x'"),
        (TABLE + "4.3e8,5,1,0,inf,0", "line 3: ch1_re is inf"),
        (TABLE + "4.3e8,5,1,0,1,5,0", "line 3: 7 values"),
        (TABLE + "433.9,5,1,0,1,0", "line 3: frequency_hz is 433.9"),
        (TABLE + "4.3e8,5,0,0,0,0", "line 3: every channel is zero"),
        (TABLE.replace("ch1_im", "ch2_im"), "3 channels, and the array has 2"),
        (TABLE.replace("azimuth", "angle"), "no column azimuth_deg"),
        (TABLE.split()[0], "no rows"),
    ],
)
def test_a_wrong_sweep_names_the_line(path, text, message):
    path.write_text(text)
    with pytest.raises(InputError, match=message):
        read_sweep(path, 2)


def test_a_written_sweep_reads_back(path):
    write_sweep(path, read_sweep(ARRAYS / "roof5" / "sweep.csv", 5))
    np.testing.assert_allclose(read_table(path)[3], read_table(ARRAYS / "roof5" / "sweep.csv")[3])


@given(st.data())
@pytest.mark.parametrize(
    ("text", "read"),
    [
        (RING + '[source]\nkind = "file"\nfile = "a"\n', lambda path: load_config(path).channels),
        (SCENE, lambda path: len(load_scene(path).positions_m)),
        (TABLE, lambda path: read_sweep(path, 2).response.shape[1]),
    ],
)
def test_a_mangled_file_is_read_or_refused_and_never_crashes(path, text, read, data):
    path.write_bytes(data.draw(mangled(text.encode())))
    with contextlib.suppress(InputError):
        assert 2 <= read(path) <= 32
