"""IQ messages, and what gaps and retunes do to integrations."""

import contextlib
from dataclasses import replace
from itertools import pairwise

import msgpack
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from receiver.pipeline.acquire import AcquireStage
from receiver.pipeline.offline import Pipeline
from receiver.wire import iq
from tests.support import Air, station

HEADER = {
    "version": 1,
    "first_sample": 7,
    "time_ns": 10**18,
    "center_hz": 433_000_000,
    "sample_rate_hz": 2.4e6,
    "channels": 2,
    "samples": 1,
    "dtype": "ci16",
    "unknown": [1],
}


def message(payload=bytes(8), **changes):
    return [b"iq", msgpack.packb(HEADER | changes), payload]


@pytest.mark.parametrize(
    ("dtype", "parts"),
    [
        ("cf32", np.array([1, -1, 0.5, 0], "<f4")),
        ("ci16", np.array([32767, -32768, 16384, 0], "<i2")),
        ("cu8", np.array([255, 0, 191, 128], "u1")),
    ],
)
def test_each_sample_type(dtype, parts):
    block = iq.decode(message(parts.tobytes(), dtype=dtype), 2)
    np.testing.assert_allclose(block.samples, [[1 - 1j], [0.5]], atol=0.005)
    assert (block.first_sample, block.time_ns, block.center_hz) == (7, 10**18, 433e6)


def test_our_messages_read_with_plain_msgpack():
    topic, header, payload = iq.encode(Air(2, 3).block())
    assert (topic, set(msgpack.unpackb(header))) == (
        b"iq",
        set(HEADER) - {"unknown"} | {"clipped", "usable_share"},
    )
    assert bytes(payload) == Air(2, 3).samples.tobytes()


@pytest.mark.parametrize(
    ("frames", "cause"),
    [
        (message()[:2], "three frames"),
        ([b"iq", b"\xc1", b""], "bad header"),
        (message(version=2), "version"),
        (message(center_hz=float("nan")), "center_hz"),
        (message(sample_rate_hz=0), "sample_rate_hz"),
        (message(samples=2**40), "8 came"),
        (message(channels=1, samples=2), "1 channels, and the array 2"),
        (message(np.zeros(iq.MAX_PAYLOAD_BYTES + 1, "u1")), "oversized"),
        (message(np.float32([0, 0, np.nan, 0]).tobytes(), dtype="cf32"), "not finite"),
        (message(np.float32([0, -np.inf, 0, 0]).tobytes(), dtype="cf32"), "not finite"),
    ],
)
def test_a_bad_block_is_refused_with_its_cause(frames, cause):
    with pytest.raises(iq.BadBlockError, match=cause):
        iq.require_finite(iq.decode(frames, 2))


@given(
    st.sampled_from(sorted(HEADER)), st.none() | st.integers(-5, 2**63) | st.floats() | st.text()
)
def test_any_header_value_is_taken_or_refused(key, value):
    with contextlib.suppress(iq.BadBlockError):
        assert iq.decode(message(**{key: value}), 2).samples.shape == (2, 1)


@given(st.lists(st.integers(0, 200_000), max_size=12))
def test_acquire_evens_blocks_out_and_loses_nothing(cuts):
    whole, stage = Air(2, 200_000).block(), AcquireStage()
    edges = [0, *sorted(cuts), 200_000]
    parts = [out for pair in pairwise(edges) for out in stage.process(whole.part(*pair))]
    parts += stage.flush()
    np.testing.assert_array_equal(np.hstack([part.samples for part in parts]), whole.samples)
    assert max(part.samples.nbytes for part in parts) < 1.5e6
    assert stage.lost_blocks == 0


def test_acquire_counts_gaps_but_not_restarts_or_bad_blocks():
    whole, stage = Air(2, 1000).block(), AcquireStage()
    for start in (0, 100, 400, 0):
        list(stage.process(whole.part(start, start + 100)))
    stage.reject()
    list(stage.process(whole.part(200, 300)))
    assert (stage.blocks, stage.lost_blocks, stage.bad_blocks) == (5, 2, 1)


@pytest.mark.parametrize(
    "change",
    [
        {"first_sample": 150_001},
        {"first_sample": 0},
        {"first_sample": 150_000, "center_hz": 434e6},
        {"first_sample": 150_000, "sample_rate_hz": 2.048e6},
    ],
)
def test_no_integration_spans_a_gap_a_restart_or_a_retune(change):
    first, second = (Air(samples=150_000).arrive(azimuth, 3e5).block() for azimuth in (77, 200))
    second = replace(second, time_ns=10**9, **change)
    (before,), (after,) = Pipeline(station()).run([first, second])
    assert (before.azimuth_deg, after.azimuth_deg) == pytest.approx((77, 200), abs=0.3)
    assert before.time_ns / 1e9 == pytest.approx(0.031, abs=0.002)
    assert after.time_ns / 1e9 == pytest.approx(1 + 75_000 / second.sample_rate_hz, abs=0.002)


@pytest.mark.parametrize("kind", ["tone", "fm", "noise"])
@pytest.mark.parametrize("rms_level", [0.5, 0.7, 1, 2, 10])
def test_clipping_flags_its_bearings_and_adds_none(kind, rms_level):
    air = Air().arrive(77, 3e5, snr_db=45, kind=kind).arrive(200, -137e3, snr_db=42, kind=kind)
    parts = air.samples.view("f4")
    np.clip(parts * rms_level / parts.std(), -1, 1, out=parts)
    (bearings,) = Pipeline(station()).run([replace(air.block(), clipped=True)])
    truth = [200, 77] if rms_level < 1 or len(bearings) == 2 else [77]
    assert [bearing.azimuth_deg for bearing in bearings] == pytest.approx(truth, abs=3)
    assert all(bearing.flags == ["clipped"] for bearing in bearings)


@pytest.mark.parametrize("seed", range(8))
def test_channels_that_overload_at_different_times_give_no_wrong_bearing(seed):
    air = Air(5, 300_000, 6e5, seed=seed).arrive(77, 1e5)
    late_s = air.rng.uniform(0, 0.005, (5, 1))
    air.samples *= np.where(abs(air.time_s - late_s - 0.25) < 0.12, 0.3, 0.02)
    np.clip(air.samples.view("f4"), -1, 1, out=air.samples.view("f4"))
    blocks = [air.block().part(n, n + 12_000) for n in range(0, 300_000, 12_000)]
    blocks = [replace(one, clipped=bool(abs(one.samples.real).max() == 1)) for one in blocks]
    found = [one.azimuth_deg for batch in Pipeline(station()).run(blocks) for one in batch]
    assert len(found) >= 3
    assert found == pytest.approx([77] * len(found), abs=2)
