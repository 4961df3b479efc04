"""What `gonio doctor` makes of a host, and of the antennas."""

import msgspec
import numpy as np
import pytest

from dsp.doa.wiring import judge, wirings
from receiver.acquire.radio.host import dongle_needs
from receiver.config.source import SoapySource
from tests.support import ARRAYS, CENTER_HZ, RING5, Air, calibrated, gonio, read_table, wave


def write(path, text):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(f"{text}\n")


def test_each_need_of_the_host_is_named_when_it_is_not_met(tmp_path):
    devices = [f"driver=rtlsdr,serial={1000 + n}" for n in range(5)]
    spec = msgspec.convert({"devices": devices, "center_hz": 4e8}, SoapySource)
    for n in range(5):
        facts = {"idVendor": "0bda", "idProduct": "2838", "serial": 1000 + n}
        for name, value in (facts | {"busnum": 1, "devnum": n}).items():
            write(tmp_path / f"sys/bus/usb/devices/1-{n}" / name, value)
        write(node := tmp_path / f"dev/bus/usb/001/00{n}", "")
        node.chmod(0o666)
    write(limit := tmp_path / "sys/module/usbcore/parameters/usbfs_memory_mb", 16)

    def unmet():
        return {need.subject for need in dongle_needs(spec, tmp_path) if not need.met}

    assert unmet() == set()
    write(limit, 2)
    node.chmod(0o600)
    (tmp_path / "sys/module/dvb_usb_rtl28xxu").mkdir()
    write(tmp_path / "sys/bus/usb/devices/1-0/serial", "00000001")
    assert unmet() == {"usb", "udev", "dvb module", "usb memory"}


def test_a_channel_that_hisses_but_does_not_hear_the_transmitter_is_named(write_config, tmp_path):
    Air(samples=500_000).add(wave(RING5, 77) * [1, 1, 1, 0, 1], 1e5, 1e4, 25).save(tmp_path / "r")
    config = write_config('[source]\nkind = "file"\nfile = "r.sigmf-meta"\nloop = true')
    done = gonio("doctor", config, "--frequency", CENTER_HZ + 1e5, "--bearing", 283)
    assert done.returncode == 1
    assert "channel 3 does not hear" in done.stdout


@pytest.mark.parametrize("name", ["roof5", "uca8"])
def test_the_wiring_is_blamed_for_a_swap_and_never_for_an_uncalibrated_antenna(name):
    positions = calibrated(name)[0].array.positions
    right, swapped = [], []
    for hertz, azimuth, _, row in zip(*read_table(ARRAYS / name / "truth.csv"), strict=True):
        near = np.array([wave(positions, azimuth + step, hertz) for step in range(-8, 9)])
        for verdicts, measured in (right, row), (swapped, row[[2, 1, 0, *range(3, len(row))]]):
            configured, *wrong = wirings(measured, near, line=False)
            verdicts.append(judge(configured, wrong, calibrated=False))
    assert {verdict for verdict, _ in right} <= {"right", "doubtful"}
    assert np.mean([verdict == "right" for verdict, _ in right]) > 0.5
    assert swapped.count(("right", [])) < 0.05 * len(swapped)
