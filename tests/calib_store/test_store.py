import os
import signal
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

from calib_store.store import Store
from dsp.errors import InputError
from tests.support import calibrated


def in_band(megahertz, method="test"):
    calibration = calibrated("ula4")[1]
    model = replace(calibration.model, valid_hz=1e6 * np.array([[megahertz - 1, megahertz + 1]]))
    return replace(calibration, model=model, method=method)


def put(store, *arguments):
    identity = store.add(in_band(*arguments)).id
    store.use(identity)
    return identity


def test_a_calibration_replaces_those_of_its_own_band_and_rolls_back(tmp_path):
    store = Store(tmp_path / "store")
    assert store.active() == store.ids() == []
    low, high, newer = put(store, 145), put(store, 435), put(store, 145.5)
    assert put(store, 145.5) == store.find(newer[:5]) == newer
    for expected in ([high, newer], [low, high], [low]):
        assert store.active() == expected
        store.rollback()
    assert sorted(store.ids()) == sorted([low, high, newer])
    with pytest.raises(InputError, match="none can be undone"):
        store.rollback()


def test_a_file_under_another_name_is_refused_and_adding_it_again_mends_it(tmp_path):
    store = Store(tmp_path)
    first, second = put(store, 145), put(store, 435)
    store.path(first).write_bytes(store.path(second).read_bytes())
    with pytest.raises(InputError, match="holds another calibration"):
        store.use(first)
    assert store.get(put(store, 145)).id == first


def test_writers_side_by_side_lose_nothing(tmp_path):
    with ThreadPoolExecutor(8) as pool:
        ids = list(pool.map(lambda n: put(Store(tmp_path), 100 + 10 * n), range(24)))
    assert sorted(Store(tmp_path).active()) == sorted(ids)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
def test_a_writer_killed_at_any_moment_leaves_a_whole_store(tmp_path):
    store = Store(tmp_path)
    other_band = put(store, 435)
    for delay_s in np.random.default_rng(0).uniform(0, 0.03, 25):
        if not (writer := os.fork()):
            try:
                for count in range(10**6):
                    put(store, 145, f"{delay_s} {count}")
            finally:
                os._exit(1)
        time.sleep(delay_s)
        os.kill(writer, signal.SIGKILL)
        os.waitpid(writer, 0)
        assert other_band in [store.get(identity).id for identity in store.active()]
    assert len([store.get(identity) for identity in store.ids()]) > 1
