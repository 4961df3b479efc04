"""Sound, against tones and speech that are modulated here with plain numpy."""

import os
import shutil
import subprocess
import wave

import numpy as np
import pytest
from scipy.signal import butter, correlate, hilbert, lfilter, resample_poly, sosfiltfilt

from calib_store import save
from dsp.audio.decimate import Decimator
from dsp.audio.demodulate import guess_mode
from tests.cities import responses
from tests.evidence import evidence
from tests.support import ARRAYS, CENTER_HZ, Air, assert_refused, calibrated, gonio, rms

OFFSET_HZ = 40e3


def fm(air, sound, deviation_hz):
    return np.exp(2j * np.pi * deviation_hz * np.cumsum(sound) / air.rate_hz)


def tone(air, hertz):
    return np.sin(2 * np.pi * hertz * air.time_s)


def send(air, baseband, azimuth_deg, snr_db=25, width_hz=12.5e3):
    response = responses([azimuth_deg], [0], "roof5")[0]
    gain = np.sqrt(10 ** (snr_db / 10) * width_hz / air.rate_hz) / rms(abs(response))
    carrier = np.exp(2j * np.pi * OFFSET_HZ * air.time_s)
    air.samples += np.outer(gain * response, baseband * carrier).astype(np.complex64)


def listen(folder, air, *more):
    save(calibrated("roof5")[1], folder / "roof.cal")
    gonio(
        *("listen", air.save(folder / "r"), "--config", ARRAYS / "roof5/station.toml"),
        *("--calibration", folder / "roof.cal", "--frequency", CENTER_HZ + OFFSET_HZ),
        *("--output", folder / "a.wav", *more),
    ).check_returncode()
    with wave.open(str(folder / "a.wav")) as file:
        assert file.getnchannels() == 1
        return np.frombuffer(file.readframes(file.getnframes()), "<i2") / 32768, file.getframerate()


def sinad_db(sound, rate_hz, tone_hz):
    sound = sound[round(0.3 * rate_hz) : -round(0.05 * rate_hz)]
    power = np.abs(np.fft.rfft(sound * np.blackman(len(sound)))) ** 2
    wanted = np.abs(np.fft.rfftfreq(len(sound), 1 / rate_hz) - tone_hz) < 8
    return 10 * np.log10(power.sum() / power[~wanted].sum())


@pytest.mark.parametrize(("first_deg", "second_deg"), [(10, 90), (130, 210), (290, 75)])
def test_two_on_one_channel(tmp_path, first_deg, second_deg):
    """Two equal FM signals, 80 degrees or more apart, each reach 30 dB SINAD on roof5."""
    air = Air(5, 360_000, 300e3, seed=first_deg)
    for azimuth_deg, tone_hz in (first_deg, 1000), (second_deg, 1370):
        send(air, fm(air, tone(air, tone_hz), 2500), azimuth_deg)
    found = [
        sinad_db(*listen(tmp_path, air, "--azimuth", azimuth_deg), tone_hz)
        for azimuth_deg, tone_hz in ((first_deg, 1000), (second_deg, 1370))
    ]
    evidence(f"at {first_deg} and {second_deg}: {found[0]:.0f} and {found[1]:.0f} dB", "dB", found)
    assert min(found) >= 30


@pytest.mark.parametrize("mode", ["wfm", "am", "usb", "lsb", "cw"])
def test_each_mode_gives_its_tone(tmp_path, mode):
    air = Air(
        5,
        2_400_000 if mode in ("wfm", "usb") else 200_000,
        2.4e6 if mode in ("wfm", "usb") else 200e3,
    )
    upper, lower = np.exp(2j * np.pi * np.outer([900, -1300], air.time_s))
    baseband, tone_hz = {
        "wfm": (fm(air, tone(air, 9000), 60e3), 9000),
        "am": (1 + 0.8 * tone(air, 600), 600),
        "usb": (upper + lower, 900),
        "lsb": (upper + lower, 1300),
        "cw": (np.ones(len(upper)), 700),
    }[mode]
    send(air, baseband, 200, 30, 200e3 if mode == "wfm" else 12.5e3)
    sound, rate_hz = listen(tmp_path, air, "--mode", mode)
    assert len(sound) / rate_hz == pytest.approx(1, abs=0.02)
    assert sinad_db(sound, rate_hz, tone_hz) > 30
    assert 0.1 < np.abs(sound[rate_hz // 2 :]).max() < 0.9


def speech(folder, words, air):
    if not shutil.which("espeak-ng"):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("no espeak-ng")
    subprocess.run(["espeak-ng", "-w", folder / "s.wav", words], check=True)
    with wave.open(str(folder / "s.wav")) as file:
        said = np.frombuffer(file.readframes(file.getnframes()), "<i2").astype(float)
    said = sosfiltfilt(butter(6, [400, 2600], "bandpass", fs=22050, output="sos"), said)
    said = np.resize(resample_poly(said, 160_000, 22050), len(air.time_s))
    return said / np.abs(said).max()


@pytest.mark.parametrize("mode", ["nfm", "usb"])
def test_speech_is_heard_through_another_talker(tmp_path, mode):
    air = Air(5, 400_000, 160e3)
    texts = (
        "The birch canoe slid on the smooth planks",
        "Glue the sheet to the dark blue background",
    )
    voices = [speech(tmp_path, text, air) for text in texts]
    for voice, azimuth_deg in zip(voices, (40, 170), strict=True):
        keep = np.exp(-1 / (200e-6 * air.rate_hz))
        stressed = lfilter([1, -keep], [1], voice)
        send(
            air,
            fm(air, stressed / abs(stressed).max(), 3000) if mode == "nfm" else 4 * hilbert(voice),
            azimuth_deg,
        )
    sound, _ = listen(tmp_path, air, "--mode", mode, "--azimuth", 40)
    wanted, other = (
        np.abs(correlate(sound, hilbert(voice[::10]))).max()
        / np.linalg.norm(sound)
        / np.linalg.norm(voice[::10])
        for voice in voices
    )
    assert wanted > 0.85
    assert other < 0.25


def test_the_squelch_opens_for_a_transmission_and_loses_none_of_it(tmp_path):
    air = Air(5, 400_000, 200e3)
    send(air, fm(air, tone(air, 1000), 2500) * ((air.time_s > 0.62) & (air.time_s < 1.3)), 77, 10)
    sound, rate_hz = listen(tmp_path, air)
    assert not sound[: round(0.45 * rate_hz)].any()
    assert not sound[round(1.6 * rate_hz) :].any()
    assert min(map(rms, np.split(sound[round(0.63 * rate_hz) : round(1.29 * rate_hz)], 66))) > 0.05
    assert listen(tmp_path, air, "--no-squelch")[0][: rate_hz // 4].any()
    config = ARRAYS / "roof5/station.toml"
    assert_refused(
        gonio("listen", tmp_path / "r.sigmf-meta", "--config", config, "--frequency=144M"),
        "outside",
    )
    assert_refused(gonio("listen", "--config", config, "--frequency=144M"), "not running")


def test_the_first_guess():
    signals = (
        (446e6, 8e3),
        (98e6, 150e3),
        (121.5e6, 6e3),
        (14.2e6, 2400),
        (7.1e6, 2400),
        (7.02e6, 200),
    )
    assert [guess_mode(*one) for one in signals] == ["nfm", "wfm", "am", "usb", "lsb", "cw"]


@pytest.mark.parametrize(("length", "factor"), [(133, 9), (31, 1), (400, 2), (400, 100)])
def test_a_decimator_fed_in_pieces_mixes_filters_and_drops_samples(length, factor):
    rng = np.random.default_rng(length)
    taps, samples = rng.normal(size=length), rng.normal(size=(2, 18000)).view(complex)
    decimator, pieces = Decimator(taps, factor, 0.123), np.split(samples, [1, 70, 4001], axis=1)
    found = np.hstack([decimator.feed(one.astype(np.complex64)) for one in pieces])[1]
    padded = np.pad(samples[1], (length // 2, 0))
    mixed = padded * np.exp(-2j * np.pi * 0.123 * np.arange(len(padded)))
    wanted = np.convolve(mixed, taps[::-1], "valid")[::factor]
    assert found == pytest.approx(wanted, abs=1e-3)


def level_db(sound, rate_hz, hertz):
    sound = sound[round(0.3 * rate_hz) :]
    turning = np.exp(-2j * np.pi * hertz * np.arange(len(sound)) / rate_hz)
    return 20 * np.log10(abs(np.blackman(len(sound)) * sound @ turning))


@pytest.mark.parametrize("ctcss_hz", [67, 100, 250.3])
def test_a_ctcss_tone_is_not_heard(tmp_path, ctcss_hz):
    air = Air(5, 300_000, 300e3)
    send(air, fm(air, tone(air, 400) + 0.3 * tone(air, ctcss_hz), 2000), 77, 40)
    sound, rate_hz = listen(tmp_path, air, "--mode=nfm")
    assert level_db(sound, rate_hz, 400) - level_db(sound, rate_hz, ctcss_hz) > 45


@pytest.mark.parametrize("emphasis_us", [50, 75])
def test_a_broadcast_is_de_emphasised_as_asked(tmp_path, emphasis_us):
    air = Air(5, 480_000, 600e3)
    send(air, fm(air, tone(air, 400) + tone(air, 8000), 15e3), 77, 30, 180e3)
    sound, rate_hz = listen(tmp_path, air, "--mode=wfm", f"--deemphasis={emphasis_us}")
    low, high = 10 * np.log10(1 + (2e-6 * np.pi * emphasis_us * np.array([400, 8000])) ** 2)
    fall_db = level_db(sound, rate_hz, 400) - level_db(sound, rate_hz, 8000)
    assert fall_db == pytest.approx(high - low, abs=0.4)
