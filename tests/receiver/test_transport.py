"""The ring, packed samples, the plain kernels and shedding."""

import subprocess
import sys
from dataclasses import replace

import numpy as np
import pytest

from dsp.errors import InputError
from dsp.packed import pack, unpack, weighted_sum
from receiver.model.block import Block
from receiver.pipeline.offline import Pipeline
from receiver.station.shedding import Shedder
from receiver.wire.ring import RingReader, RingWriter
from tests.cities import responses
from tests.support import Air, calibrated, off_by, station


def numbered(number, length=100_003):
    return Block(number * length, 0, 434e6, 1e5, np.full((5, length), number, np.uint16))


def test_a_reader_gets_whole_blocks_or_counts_them_lost(tmp_path):
    writer, reader = RingWriter(tmp_path / "r"), RingReader(tmp_path / "r", 5)

    def send(numbers):
        return [writer.write(numbered(n)) or writer.notice()[1] for n in numbers]

    def read(notices):
        blocks = [block for notice in notices for block in reader.read(notice)]
        assert all((one.samples == one.first_sample // one.length).all() for one in blocks)
        return [one.first_sample // one.length for one in blocks]

    for start in range(0, 50, 10):  # The ring holds sixteen.
        assert read(send(range(start, start + 10))) == list(range(start, start + 10))
    assert read(send(range(50, 80))) == [77, 78, 79]
    assert reader.lost_blocks == 27
    late = send([80])
    writer.close()
    writer = RingWriter(tmp_path / "r")  # The stage has started again.
    assert read(late + send([0, 1]) + late) == [80, 0, 1]
    writer.close()
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize(("kind", "scale", "zero"), [("u1", 15, 128), ("i2", 900, 0)])
def test_packed_samples_give_the_same_bearings(kind, scale, zero):
    block = Air().arrive(77, 3e5).block()
    packed = pack((block.samples.view(np.float32) * scale + zero).astype(kind))
    first, second = (
        list(Pipeline(station()).run([replace(block, samples=one)]))
        for one in (packed, unpack(packed))
    )
    assert first[0][0].azimuth_deg == pytest.approx(second[0][0].azimuth_deg, abs=1e-4)
    assert first[0][0].snr_db == pytest.approx(second[0][0].snr_db, abs=0.02)
    assert abs(off_by(first[0][0].azimuth_deg, 77)) < 0.5


@pytest.mark.parametrize("kind", ["u1", "i2"])
def test_a_beam_of_packed_samples_is_the_beam_of_the_unpacked_ones(kind):
    rng, limits = np.random.default_rng(0), np.iinfo(kind)
    packed = pack(rng.integers(limits.min, limits.max, (5, 400), kind, endpoint=True))[:, 7:]
    weights = rng.normal(size=10).astype(np.float32).view(np.complex64)
    assert np.allclose(weighted_sum(weights, packed), weights @ unpack(packed), atol=1e-5)


def test_a_busy_stage_sheds_and_recovers():
    shedder, states = Shedder(0.0), []
    for tenth in range(300):
        busy = 0.095 if 50 <= tenth < 100 or 20 <= tenth < 24 else 0.06
        shedder.worked(tenth / 10, tenth / 10 + busy)
        states.append(shedder.sheds(tenth / 10))
    assert not any(states[:52])
    assert all(states[65:190])
    assert not any(states[205:])


def test_without_the_echo_fit_the_error_bar_still_holds():
    config, calibration = calibrated("roof5")
    air, truths = Air(), []
    for offset_hz in np.linspace(-1e6, 1e6, 40):
        direct, echo = responses(angles := air.rng.uniform(0, 360, 2), [0, 0], "roof5")
        air.add(direct + 0.3 * np.exp(2j * np.pi * air.rng.random()) * echo, offset_hz, 12e3, 25)
        truths.append(angles[0])
    pipeline = Pipeline(config, [calibration])
    (findings,) = pipeline.dsp.process(air.block())
    assert len(pipeline.estimator.process(findings).bearings) > 55
    hurried = pipeline.estimator.process(replace(findings, hurried=True)).bearings
    errors = off_by([one.azimuth_deg for one in hurried], truths)
    assert np.mean(np.abs(errors) < [2 * one.sigma_deg for one in hurried]) >= 0.85


def test_no_stage_pays_for_scipy_or_plots():
    names = "dsp", "estimate", "acquire", "supervisor", "forward"
    imports = "".join(f"import receiver.station.{name}; " for name in names)
    code = (
        "from receiver.text.environment import prepare; prepare(); "
        f"{imports}import receiver.pipeline.offline, sys; print(*sys.modules)"
    )
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"scipy", "skrf", "matplotlib"} & set(loaded)


def test_batches_give_the_same_results_up_to_a_fault_in_the_file():
    block = Air(5, 1 << 20).arrive(77, 3e5).block()

    def blocks():
        yield block
        raise InputError("truncated")

    def heard(batch):
        found = []
        with pytest.raises(InputError):
            found.extend(Pipeline(station()).results(blocks(), batch))
        return found

    assert len(heard(1)) == 4
    assert heard(16) == heard(1)
