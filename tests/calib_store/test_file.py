import json
import os
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from calib_store import load, save
from calib_store.file import decode, encode
from dsp.errors import InputError
from tests.support import RING5, calibrated


@pytest.fixture(scope="module")
def calibration():
    return calibrated("ula4")[1]


def test_a_calibration_comes_back_whole(calibration, tmp_path):
    saved = save(calibration, tmp_path / "any name")
    loaded = load(tmp_path / "any name")
    assert len(loaded.id) == 12
    assert encode(loaded)[1].id == loaded.id == saved.id
    np.testing.assert_array_equal(loaded.model.coefficients, calibration.model.coefficients)


def test_line_endings_and_encoding_are_no_damage(calibration):
    content, saved = encode(calibration)
    assert decode(content.decode().replace("\n", "\r\n").encode("utf-16"), "x").id == saved.id


@given(place=st.floats(0, 0.999), bit=st.integers(0, 7), cut=st.booleans())
def test_damage_is_refused_or_changes_nothing(calibration, place, bit, cut):
    content, saved = encode(calibration)
    damaged, index = bytearray(content), int(place * len(content))
    damaged[index] ^= 1 << bit
    try:
        outcome = encode(decode(bytes(damaged[:index] if cut else damaged), "roof.cal"))[1].id
    except InputError as error:
        outcome = str(error)[:9]
    assert outcome in (saved.id, "roof.cal:")


def test_a_later_version_asks_for_an_upgrade(calibration):
    document = json.loads(encode(calibration)[0]) | {"version": 99}
    with pytest.raises(InputError, match=r"version 99.*upgrade"):
        decode(json.dumps(document).encode(), "x")


def test_another_geometry_is_refused_by_name(calibration):
    calibration.require_geometry(calibration.positions_m + 1e-5, "roof.cal")
    with pytest.raises(InputError, match=r"roof\.cal.*another geometry.*4 elements.*5"):
        calibration.require_geometry(RING5, "roof.cal")
    with pytest.raises(InputError, match=r"roof\.cal.*another geometry.*element 0"):
        calibration.require_geometry(calibration.positions_m[::-1], "roof.cal")


def test_a_failed_write_leaves_the_old_file_and_no_litter(calibration, tmp_path, monkeypatch):
    old = save(calibration, tmp_path / "roof.cal")

    def full(_):
        raise OSError(28, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(InputError, match="No space"):
        save(replace(calibration, method="other"), tmp_path / "roof.cal")
    assert load(tmp_path / "roof.cal").id == old.id
    assert os.listdir(tmp_path) == ["roof.cal"]
