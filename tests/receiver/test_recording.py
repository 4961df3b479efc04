import json
import tarfile
from dataclasses import replace

import numpy as np
import pytest
import sigmf

from dsp.errors import InputError
from receiver.files.recorder import Recorder
from receiver.files.recording import Recording
from tests.support import CENTER_HZ, Air

NOON_NS = 1_767_268_800 * 10**9


def edit(path, header=(), captures=None):
    meta = json.loads(path.read_text())
    meta["global"].update({f"core:{key}": value for key, value in dict(header).items()})
    if captures is not None:
        meta["captures"] = [
            {f"core:{key}": value for key, value in one.items()} for one in captures
        ]
    path.write_text(json.dumps(meta))


def read(path, channels=3):
    return np.concatenate([block.samples for block in Recording(path, channels).blocks()], axis=1)


@pytest.fixture
def air():
    return Air(3, 70_000)


@pytest.mark.parametrize(
    ("datatype", "kind", "scale", "zero"),
    [
        ("cf32_be", ">f4", 1, 0),
        ("cf64_le", "<f8", 1, 0),
        ("ci16_le", "<i2", 32768, 0),
        ("ci32_be", ">i4", 2**31, 0),
        ("ci8", "i1", 128, 0),
        ("cu8", "u1", 127.5, 127.5),
    ],
)
def test_each_datatype(air, tmp_path, datatype, kind, scale, zero):
    path = air.save(tmp_path / "r")
    parts = np.ascontiguousarray(air.samples.T / 8).view("f4").astype(float) * scale + zero
    (parts if scale == 1 else parts.round()).astype(kind).tofile(tmp_path / "r.sigmf-data")
    edit(path, {"datatype": datatype})
    assert np.abs(read(path) - air.samples / 8).max() < 0.006


def test_a_collection_and_an_archive(air, tmp_path):
    for channel in range(3):
        single = Air(1, 1)
        single.samples = air.samples[channel : channel + 1]
        single.save(tmp_path / f"ch{channel}")
    streams = [{"name": f"ch{channel}", "hash": ""} for channel in range(3)]
    collection = tmp_path / "all.sigmf-collection"
    collection.write_text(json.dumps({"collection": {"core:streams": streams}}))
    np.testing.assert_array_equal(read(collection), air.samples)
    names = list(tmp_path.iterdir())
    with tarfile.open(tmp_path / "all.sigmf", "w") as archive:
        for name in names:
            archive.add(name, f"all/{name.name}")
    np.testing.assert_array_equal(read(tmp_path / "all.sigmf"), air.samples)


@pytest.mark.parametrize(
    ("second", "joins"),
    [
        ({"global_index": 24_000}, True),
        ({"global_index": 24_001}, False),
        ({"datetime": "2026-01-01T12:00:00.01Z"}, True),
        ({"datetime": "2026-01-01T12:00:05Z"}, False),
        ({"global_index": 24_000, "frequency": 5e8}, False),
        ({}, False),
    ],
)
def test_a_capture_joins_the_last_only_if_it_says_that_it_does(air, tmp_path, second, joins):
    path = air.save(tmp_path / "r")
    first = {"frequency": CENTER_HZ, "datetime": "2026-01-01T13:00:00+01:00"}
    edit(path, captures=[first, {"sample_start": 24_000, **second}])
    blocks = list(Recording(path, 3).blocks())
    assert (blocks[0].time_ns, blocks[0].length) == (NOON_NS, 24_000)
    assert blocks[1].continues(blocks[0]) == joins


@pytest.mark.parametrize(
    ("header", "captures", "message"),
    [
        ({"datatype": "rf32_le"}, None, "real-valued"),
        ({"datatype": "complex"}, None, "not a SigMF type"),
        ({"num_channels": 2}, None, "2 channels, and the config's array has 3"),
        ({"sample_rate": 0}, None, "core:sample_rate"),
        ({"trailing_bytes": 5}, None, "truncated"),
        ({}, [], "no core:frequency"),
        ({}, [{"frequency": 1e8}, {"sample_start": 80_000}], "truncated"),
        ({}, [{"frequency": 1e8, "datetime": "noon"}], "core:datetime"),
    ],
)
def test_a_wrong_recording_names_the_cause(air, tmp_path, header, captures, message):
    path = air.save(tmp_path / "r")
    edit(path, header, captures)
    with pytest.raises(InputError, match=rf"r\.sigmf-.*{message}"):
        Recording(path, 3)


def test_what_we_write_is_valid_sigmf_and_keeps_gaps_and_retunes(air, tmp_path):
    whole = replace(air.block(), time_ns=NOON_NS + 7)
    blocks = [
        whole.part(0, 900),
        whole.part(1000, 2000),
        replace(whole.part(2000, 2500), center_hz=5e8),
    ]
    with Recorder(tmp_path / "r", "a test") as recorder:
        for block in blocks:
            recorder.write(block)
    theirs = sigmf.sigmffile.fromfile(str(tmp_path / "r.sigmf-meta"))
    theirs.validate()
    np.testing.assert_array_equal(theirs.read_samples().T, read(tmp_path / "r"))
    for ours, block in zip(Recording(tmp_path / "r", 3).blocks(), blocks, strict=True):
        assert replace(ours, samples=None) == replace(block, samples=None)
