"""Bearings on full-wave arrays and on real measurements. `pytest -s` prints the figures."""

import csv
from dataclasses import replace

import msgspec
import numpy as np
import pytest

from receiver.calibrate.sweep import calibrate_sweep
from receiver.config import load_config
from receiver.files.recording import Recording
from receiver.pipeline.offline import Pipeline
from tests.evidence import evidence
from tests.support import (
    ARRAYS,
    Air,
    calibrated,
    errors_of,
    off_by,
    read_table,
    recordings,
    rms,
    row_by_row,
)

ERROR, AZIMUTH = "error, degrees", "true azimuth, degrees"


def plotted(errors, azimuths, where=""):
    evidence(f"{rms(errors):.3f} degrees RMS{where}", ERROR, errors, AZIMUTH, azimuths)
    return rms(errors)


def test_powder_is_within_its_survey():
    """Outdoor recordings from POWDER (Florida Atlantic University): within 2.5 degrees."""
    folder = recordings("powder")
    config = load_config(folder / "station.toml")
    errors = []
    for name, azimuth in list(csv.reader((folder / "truth.csv").read_text().splitlines()))[1:]:
        ((bearing,),) = Pipeline(config).run(Recording(folder / name, 4).blocks())
        errors.append(off_by(bearing.azimuth_deg, float(azimuth)))
    text = f"{np.abs(errors).max():.1f} degrees at most"
    evidence(text, ERROR, errors, "recording", limits=[-2.5, 2.5])
    assert np.abs(errors).max() < 2.5


def test_ettus_agrees_with_gr_doa_and_calibration_claims_nothing():
    """Phases from a USRP X440 (Ettus Research): within 3.5 degrees of gr-doa's answers."""
    folder = recordings("ettus")
    config = load_config(folder / "station.toml")
    hertz, _, _, rows = read_table(folder / "sweep.csv")
    theirs = np.loadtxt(folder / "gr-doa-answers.csv", delimiter=",", skiprows=1)[:, 1]
    errors = errors_of(row_by_row(config, None, hertz, rows), theirs)
    evidence(f"{np.abs(errors).max():.1f} degrees at most", ERROR, errors, AZIMUTH, theirs)
    assert np.abs(errors).max() < 3.5
    calibration = calibrate_sweep(folder / "sweep.csv", config).calibration
    assert calibration.description == "no correction"
    assert calibration.held_out_deg == pytest.approx({"before": 4.8, "after": 4.8}, abs=0.1)


def test_codar_from_every_third_row(tmp_path):
    """A SeaSonde's measured pattern (GOFUVI), from every third row: under 0.6 degrees RMS."""
    folder = recordings("codar")
    config = load_config(folder / "station.toml")
    header, *lines = (folder / "sweep.csv").read_text().splitlines()
    (tmp_path / "third.csv").write_text("\n".join([header, *lines[::3]]))
    calibration = calibrate_sweep(tmp_path / "third.csv", config).calibration
    hertz, azimuths, _, rows = read_table(folder / "sweep.csv")
    assert (
        plotted(errors_of(row_by_row(config, calibration, hertz, rows), azimuths), azimuths) < 0.6
    )


@pytest.mark.long
def test_roof5_with_seven_emitters_in_48_megahertz():
    """`roof5`, 5 dipoles beside two poles, with 7 signals at 30 dB: under 0.1 degrees RMS."""
    config, calibration = calibrated("roof5")
    hertz, azimuths, _, rows = read_table(ARRAYS / "roof5" / "truth.csv")
    truth, rows = azimuths.reshape(7, 90), rows.reshape(7, 90, 5)
    errors, raw, sigmas, sectors = (np.zeros((7, 90)) for _ in range(4))
    for turn in range(90):
        air, places = Air(5, 2**17, 48e6, 435e6, turn), (turn + 13 * np.arange(7)) % 90
        for band, place in enumerate(places):
            air.add(rows[band, place], hertz[90 * band] - 435e6, 200e3, 30)
        bearings, where = air.bearings(config, calibration), (np.arange(7), places)
        errors[where] = errors_of(bearings, truth[where])
        raw[where] = errors_of(air.bearings(config), truth[where])
        sigmas[where], sectors[where] = np.transpose([(b.sigma_deg, b.sector) for b in bearings])
    steps, border = np.diff(errors), np.diff(sectors) != 0
    covered = np.mean(np.abs(errors) < 2 * sigmas)
    text = (
        f"{rms(errors):.3f} degrees RMS, and {rms(raw):.2f} uncalibrated; "
        f"a step of {np.abs(steps[border]).max():.2f} at most at a sector's border"
    )
    evidence(text, ERROR, {"uncalibrated": raw, "calibrated": errors}, AZIMUTH, truth.ravel())
    assert rms(errors) < 0.10
    assert rms(raw) == pytest.approx(2.05, abs=0.05)
    assert np.abs(steps[border]).max() < 0.35
    assert 0.9 < covered < 0.995


def test_backed8():
    """`backed8`, 8 reflector-backed dipoles on a mast: under 0.06 degrees RMS."""
    hertz, azimuths, _, rows = read_table(ARRAYS / "backed8" / "truth.csv")
    errors = errors_of(row_by_row(*calibrated("backed8"), hertz, rows, 30), azimuths)
    assert plotted(errors, azimuths) < 0.06


@pytest.mark.long
def test_plate8_in_azimuth_and_elevation():
    """`plate8`, 8 dipoles over a plate: under 0.12 degrees RMS, and 0.5 in elevation."""
    hertz, azimuths, elevations, rows = (
        c[::3] for c in read_table(ARRAYS / "plate8" / "truth.csv")
    )
    config, calibration = calibrated("plate8")
    estimator = msgspec.structs.replace(config.estimator, elevation_range_deg=(10, 30))
    config = msgspec.structs.replace(config, estimator=estimator)
    bearings = row_by_row(config, calibration, hertz, rows)
    assert plotted(errors_of(bearings, azimuths), azimuths) < 0.12
    assert (
        plotted([b.elevation_deg for b in bearings] - elevations, azimuths, " in elevation") < 0.5
    )


@pytest.mark.long
def test_two_sources_on_one_frequency_on_roof5():
    """Two sources on one frequency on `roof5`, 40 degrees or more apart: under 0.5 RMS."""
    config, calibration = calibrated("roof5")
    hertz, azimuths, _, rows = read_table(ARRAYS / "roof5" / "truth.csv")
    rng, errors = np.random.default_rng(0), []
    for seed in range(150):
        first = rng.integers(90)
        pair = 90 * rng.integers(7) + np.array([first, (first + rng.choice([10, 11, 20, 45])) % 90])
        pair = pair[np.argsort(azimuths[pair])]
        air = Air(5, 60_000, 600e3, hertz[pair[0]] - 1e5, seed)
        air.add(rows[pair[0]], 1e5).add(rows[pair[1]], 1e5)
        bearings = air.bearings(config, calibration)
        assert len(bearings) == 2
        bearings.sort(key=lambda bearing: abs(off_by(bearing.azimuth_deg, azimuths[pair[0]])))
        errors.extend(errors_of(bearings, azimuths[pair]))
        for bearing in bearings:
            start, width = calibration.model.sectors[bearing.sector, :2]
            assert abs(off_by(bearing.azimuth_deg, start + width / 2)) < width / 2 + 0.5
    evidence(f"{rms(errors):.3f} degrees RMS", ERROR, errors)
    assert rms(errors) < 0.5


def test_outside_the_calibrated_frequencies_nothing_is_applied_and_it_is_flagged():
    config, calibration = calibrated("roof5")
    (bearing,) = Air(center_hz=480e6).arrive(77, 3e5).bearings(config, replace(calibration, id="x"))
    assert (bearing.flags, bearing.calibration, bearing.sector) == (
        ["outside_calibration"],
        None,
        None,
    )
    assert bearing.azimuth_deg == pytest.approx(77, abs=0.2)


def test_outside_the_swept_directions_bearings_are_flagged(tmp_path):
    config = calibrated("roof5")[0]
    header, *lines = (ARRAYS / "roof5" / "sweep.csv").read_text().splitlines()
    half = [line for line in lines if float(line.split(",")[1]) <= 180]
    (tmp_path / "half.csv").write_text("\n".join([header, *half]))
    calibration = calibrate_sweep(tmp_path / "half.csv", config).calibration
    hertz, azimuths, _, rows = (c[270:360] for c in read_table(ARRAYS / "roof5" / "truth.csv"))
    for bearing, azimuth in zip(
        row_by_row(config, calibration, hertz, rows), azimuths, strict=True
    ):
        if not 178 < azimuth < 184 and 2 < azimuth < 356:
            assert ("outside_calibration" in bearing.flags) == (azimuth > 180)
            assert abs(off_by(bearing.azimuth_deg, azimuth)) < 4 * bearing.sigma_deg
