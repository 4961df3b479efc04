"""The truth among echoes, on ray-traced cities, unmeasured antennas and real recordings.

Each docstring is a requirement in the qualification report.
"""

import csv

import msgspec
import numpy as np
import pytest

from dsp.array.manifold import Manifold
from dsp.coupling.blind import directions_heard, fit_gains
from dsp.drive.points import Heard
from dsp.errors import InputError
from receiver.acquire.scene import load_scene
from receiver.calibrate.drive import Trip, calibrate_drive, follow
from receiver.config import load_config
from receiver.config.tables import Beacon
from receiver.files.recording import Recording
from receiver.model.messages import Status
from receiver.pipeline.offline import Pipeline
from tests import cities
from tests.cities import responses
from tests.evidence import evidence
from tests.hard import Roof, roof
from tests.support import (
    ARRAYS,
    CENTER_HZ,
    EFFORT,
    RING5,
    ROOT,
    Air,
    assert_refused,
    calibrated,
    errors_of,
    gonio,
    off_by,
    read_table,
    recordings,
    ring,
    rms,
    row_by_row,
    station,
    wave,
)

ROOF = ARRAYS / "roof5" / "station.toml"


def claimed_against_actual(text, errors, sigmas):
    evidence(
        text, "error, degrees", np.abs(errors), "claimed sigma, degrees", np.array(sigmas), log=True
    )
    return np.mean(np.abs(errors) < 2 * np.array(sigmas))


@pytest.mark.long
@pytest.mark.parametrize("width_hz", [0, 10e3, 200e3])
def test_roofs_in_sight_of_a_calibrated_mast(width_hz):
    """Roofs in sight: 88 to 98 % within two sigma of 2.5 or less; 0.45 degrees in Munich."""
    sigmas, shares = [], []
    for name in cities.CITIES:
        found, truths = [], []
        for seed, paths in enumerate(cities.in_sight(name)):
            bearings = cities.heard(paths, "mast", width_hz, seed=seed).bearings(
                *calibrated("roof5")
            )
            (direct,) = (one for one in bearings if "echo" not in one.flags)
            found.append(direct)
            truths.append(paths["mast_azimuth_deg"][paths["direct"] == 1][0])
        errors, own = np.abs(errors_of(found, truths)), [one.sigma_deg for one in found]
        share = np.mean(errors < 2 * np.array(own))
        text = (
            f"{name}, {width_hz / 1e3:g} kHz: median error {np.median(errors):.2f}, "
            f"median sigma {np.median(own):.1f}, {share:.0%} of {len(errors)} within two"
        )
        shares.append(claimed_against_actual(text, errors, own))
        assert np.median(errors) <= 0.45 or name != "munich"
        sigmas += own
    assert min(shares) >= 0.88
    assert np.mean(shares) <= 0.98
    assert np.median(sigmas) <= 2.5


def test_an_uncalibrated_roof():
    """Uncalibrated `roof5`: 90 % within two sigma, with a median sigma under 4 degrees."""
    hertz, azimuths, _, rows = (
        column[::5] for column in read_table(ARRAYS / "roof5" / "truth.csv")
    )
    bearings = row_by_row(load_config(ROOF), None, hertz, rows, 30)
    errors, sigmas = errors_of(bearings, azimuths), [one.sigma_deg for one in bearings]
    text = (
        f"{np.mean(abs(errors) < 2 * np.array(sigmas)):.0%}; median sigma {np.median(sigmas):.1f}"
    )
    assert claimed_against_actual(text, errors, sigmas) >= 0.9
    assert np.median(sigmas) < 4


def test_real_outdoor_recordings():
    """POWDER's outdoor recordings: within two sigma."""
    folder = recordings("powder")
    config, errors, sigmas = load_config(folder / "station.toml"), [], []
    for name, azimuth in list(csv.reader((folder / "truth.csv").read_text().splitlines()))[1:]:
        ((bearing,),) = Pipeline(config).run(Recording(folder / name, 4).blocks())
        errors.append(off_by(bearing.azimuth_deg, float(azimuth)))
        sigmas.append(bearing.sigma_deg)
    text = f"{np.max(np.abs(errors) / sigmas):.1f} sigmas at most"
    assert claimed_against_actual(text, errors, sigmas) == 1


@pytest.mark.parametrize(("order", "phase_deg"), [([0, 1, 2, 3, 4], -79), ([0, 2, 1, 3, 4], 0)])
def test_a_long_cable_or_a_swap_is_flagged(order, phase_deg):
    response = wave(RING5, 220)[order] * np.exp(1j * np.radians([0, 0, phase_deg, 0, 0]))
    (bearing,) = Air(samples=50_000).add(response, 6e4, 12.5e3, 30, "tone").bearings()
    assert "poor_fit" in bearing.flags
    assert bearing.sigma_deg > min(abs(off_by(bearing.azimuth_deg, 220)) / 2, 10)


def delayed(air, sent, delay_s):
    return np.fft.ifft(np.fft.fft(sent) * np.exp(-2j * np.pi * air.offsets_hz * delay_s))


@pytest.mark.parametrize(("delay_s", "first"), [(1e-6, 0), (8e-6, 0), (0, 1)])
@pytest.mark.parametrize("seed", range(3))
def test_the_first_path_to_arrive_is_the_direct_one_or_else_the_strongest(seed, delay_s, first):
    air = Roof(seed=seed)
    sent, azimuths = air.signal(3e5, 200e3, 25), air.directions(2, 60)
    for azimuth, copy in zip(azimuths, (sent, 2j * delayed(air, sent, delay_s)), strict=True):
        air.samples += roof(azimuth, CENTER_HZ + 3e5) / rms(abs(roof(azimuth, CENTER_HZ))) * copy
    direct, echo = air.bearings(*calibrated("roof5"))
    assert ("echo" in direct.flags, "echo" in echo.flags, echo.emitter) == (0, 1, direct.emitter)
    assert np.abs(errors_of([direct, echo], np.roll(azimuths, -first))).max() < 2


@pytest.mark.long
def test_a_transmission_is_better_than_one_integration_where_echoes_change(tmp_path):
    config, calibration = calibrated("roof5")
    singles, wholes = [], []
    for seed in range(8):
        (tmp_path / "s.toml").write_text(
            f'center_hz = 434e6\nsample_rate_hz = 1e5\nseed = {seed}\n[antenna]\nkind = "table"\n'
            f'file = "{ARRAYS / "roof5" / "truth.csv"}"\n[[emitter]]\nfrequency_hz = 434.02e6\n'
            "azimuth_deg = 77\nscatter = { gain_db = -10, doppler_hz = 1.5 }"
        )
        blocks = load_scene(tmp_path / "s.toml", RING5).blocks(0, 4)
        results = list(Pipeline(config, [calibration]).results(blocks))
        singles += [b for one in results for b in one.bearings if "echo" not in b.flags]
        wholes.append(max(results[-1].transmissions, key=lambda one: one.on_air_s))
    assert rms(errors_of(wholes, 77)) < rms(errors_of(singles, 77)) / 2
    assert np.median([one.sigma_deg for one in wholes]) < np.median([b.sigma_deg for b in singles])
    assert (
        np.mean(abs(errors_of(wholes, 77)) < 2 * np.array([one.sigma_deg for one in wholes])) > 0.7
    )


def test_a_scene_takes_its_paths_from_a_table(tmp_path):
    paths = cities.in_sight("munich")[5]
    table = recordings("../cities") / "munich" / "paths.csv.gz"
    link = f'file = "{table}", mast = {paths["mast"][0]:.0f}, point = {paths["point"][0]:.0f}'
    text = f"center_hz = 433.9e6\n[[emitter]]\nfrequency_hz = {CENTER_HZ}\nsnr_db = 70\n"
    text += "kind = 'tone'\n"
    (tmp_path / "s.toml").write_text(f"{text}paths = {{ {link} }}")
    samples = next(load_scene(tmp_path / "s.toml", RING5).blocks(0, 0.01)).samples
    made, wanted = (
        np.linalg.svd(x[:, :9000], False)[0][:, 0]
        for x in (samples, cities.heard(paths, "mast", 0, "ideal").samples)
    )
    assert abs(np.vdot(made, wanted)) > 0.9999


@pytest.mark.long
def test_twenty_sources_on_a_sectored_line_give_twenty_bearings():
    config, calibration = calibrated("ula9", sectors=6)
    estimator = msgspec.structs.replace(config.estimator, coherent=True)
    hertz, azimuths, _, rows = read_table(ARRAYS / "ula9" / "truth.csv")
    used = np.flatnonzero((hertz == hertz[len(hertz) // 2]) & (abs(off_by(azimuths, 0)) < 60))
    used = used[np.linspace(0, len(used) - 1, 20).astype(int)]
    bearings = row_by_row(
        msgspec.structs.replace(config, estimator=estimator), calibration, hertz[used], rows[used]
    )
    assert rms(errors_of(bearings, azimuths[used])) < 0.3


@pytest.mark.parametrize("coherent", [False, True])
def test_a_grating_lobe_outside_the_range_does_not_take_the_source_away(coherent):
    square = 2.3 * np.array([[0, 0, 0], [0.3, 0, 0], [0, 0.3, 0], [0.3, 0.3, 0], [0.6, 0, 0]])
    for azimuth in range(-15, 16, 5):
        response = wave(square, azimuth) + 0.3 * wave(square, azimuth + 130)
        air = Air(5, 30_000).add(response, 3e3, 100e3, 25)
        found = air.bearings(station(square, azimuth_range_deg=[-20, 20], coherent=coherent))
        assert abs(off_by(found[0].azimuth_deg, azimuth)) < 5


def test_bartlett_gives_one_peak_for_a_pair_that_it_cannot_part():
    air = Air(samples=50_000).arrive(70, 3e5, 100e3).arrive(95, 3e5, 100e3)
    counts = [len(air.bearings(station(method=name))) for name in ("music", "capon", "bartlett")]
    assert counts == [2, 2, 1]


@pytest.mark.parametrize("mast", [0, *(pytest.param(n, marks=pytest.mark.long) for n in (1, 2, 3))])
def test_a_lap_of_the_streets_does_not_calibrate_a_mast(tmp_path, mast):
    places, rng = cities.city("munich")[0], np.random.default_rng(mast)
    street, (latitude, longitude) = places["street"], cities.place_of(places["mast"][mast, 1:])
    config = msgspec.structs.replace(
        load_config(ROOF),
        station=msgspec.structs.replace(
            station().station, heading_deg=90, latitude_deg=latitude, longitude_deg=longitude
        ),
    )
    fixes = street[:, 1:3] + cities.lasting_gps_error(rng, len(street))
    rows = [[18e8 + second, *cities.place_of(fix)] for second, fix in enumerate(fixes)]
    np.savetxt(tmp_path / "t.csv", rows, "%.7f", ",", header="time,lat,lon", comments="")
    heard = np.zeros((len(street), 5), complex)
    for second, number in enumerate(street[:, 0]):
        paths = cities.link("munich", mast, number)
        gains = 10 ** (paths["gain_db"] / 20) * np.exp(1j * np.radians(paths["phase_deg"]))
        heard[second] = gains @ cities.responses(
            paths["mast_azimuth_deg"], paths["mast_elevation_deg"], "roof5"
        )
    snr = np.minimum(np.mean(abs(heard) ** 2, axis=1) * 10**13.5, 1e4)
    trip = Trip(tmp_path / "t.csv", CENTER_HZ, offset_s=0.0)
    drive = follow(Heard(np.array(rows)[:, 0], snr, np.ones(len(snr), int), heard), trip, config)
    with pytest.raises(InputError, match="out of sight"):
        calibrate_drive(drive, trip, config)


def busy_band(seed, gains, count=30):
    air = Roof(seed=seed)
    azimuths = air.directions(count, 0)
    for azimuth, offset_hz in zip(azimuths, np.linspace(-1e6, 1e6, count), strict=True):
        air.add(
            roof(azimuth, CENTER_HZ + offset_hz)[:, 0] * gains,
            offset_hz,
            12.5e3,
            air.rng.uniform(15, 30),
        )
    return air, azimuths


@pytest.mark.parametrize("seed", [0, *(pytest.param(n, marks=pytest.mark.long) for n in (1, 2))])
def test_calibrate_auto(tmp_path, seed):
    """`calibrate auto` brings a cable 10 cm too long back to 1.25 times the error of equal ones."""
    gains = np.exp(-2j * np.pi * CENTER_HZ * 0.1 / 0.66 / 299792458 * (np.arange(5) == 2 * seed))
    air, config = busy_band(seed, gains)[0], load_config(ROOF)
    pipeline, status = Pipeline(config), Status()
    list(pipeline.run([air.block()]))
    pipeline.estimator.report(status)
    assert "gonio calibrate auto" in status.advice
    done = gonio(
        "calibrate", "auto", air.save(tmp_path / "r"), "--config", ROOF, "--output", tmp_path / "c"
    )
    assert done.returncode == 0, done.stderr
    errors = {}
    for name, own, files in (
        ("equal", 1, []),
        ("long", gains, []),
        ("after", gains, [tmp_path / "c"]),
    ):
        air, azimuths = busy_band(99, own, 60)
        errors[name] = errors_of(
            air.bearings(config, *(config.load_calibrations(f)[0] for f in files)), azimuths
        )
    evidence(
        ", ".join(f"{name} {rms(one):.1f}" for name, one in errors.items()),
        "error, degrees",
        errors,
    )
    assert rms(errors["after"]) < 1.25 * rms(errors["equal"])


def test_auto_saves_nothing_for_a_good_array_and_a_beacon_turns_a_line(tmp_path):
    air, line = Air(4), [[0, -0.3 * n, 0] for n in range(4)]
    azimuths = np.linspace(-50, 50, 12)
    for number, azimuth in enumerate(azimuths):
        air.arrive(azimuth, 1e5 * number - 53e4, positions=line)
    text = f"[array]\npositions_m = {line}\n[estimator]\nazimuth_range_deg = [-90, 90]\n"
    (config := tmp_path / "s.toml").write_text(text)
    done = gonio("calibrate", "auto", air.save(tmp_path / "r"), "--config", config)
    assert (done.returncode, load_config(config).load_calibrations()) == (1, [])
    beacon = Beacon(CENTER_HZ - 53e4, bearing_deg=50)
    config.write_text(f"{text}[[beacon]]\nfrequency_hz = {beacon.frequency_hz}\nbearing_deg = 50")
    air.samples *= np.exp(1j * np.array([[0], [0.9], [0.5], [1.4]])).astype("c8")
    assert gonio("calibrate", "auto", air.save(tmp_path / "r"), "--config", config).returncode == 0
    found = air.bearings(load_config(config), *load_config(config).load_calibrations())
    assert rms(errors_of(found, azimuths)) < 0.5


def test_auto_refuses_one_site_and_its_wall(tmp_path):
    cases, recording = ROOT / "tests/data/cases", tmp_path / "r.sigmf-meta"
    config = f"--config={cases / 'one-site.toml'}"
    gonio(
        "simulate", cases / "one-site.scene.toml", config, "--output", recording
    ).check_returncode()
    done = gonio("calibrate", "auto", recording, config, "--output", tmp_path / "c")
    assert_refused(done, "too few directions")
    assert not (tmp_path / "c").exists()


@pytest.mark.parametrize(("sites", "walls"), [(1, 2), (1, 4), (2, 1)])
def test_few_sites_with_many_channels_never_pass_for_a_calibration(sites, walls):
    manifold, hertz = Manifold(load_config(ROOF).search, None, CENTER_HZ), np.full(12, CENTER_HZ)
    for seed in range(2 * EFFORT):
        air = Air(1, 1, seed=seed)
        paths = responses(air.rng.uniform(0, 360, 10), np.zeros(10), "roof5")
        paths = paths.reshape(2, 5, -1)[np.arange(12) % sites, : 1 + walls]
        echoes = 0.4 * np.exp(2j * np.pi * air.rng.random((12, walls, 1))) * paths[:, 1:]
        rows = paths[:, 0] + echoes.sum(axis=1)
        enough = directions_heard(manifold, hertz, rows) >= 4
        assert not (enough and fit_gains(manifold, hertz, rows, hertz * np.nan).helps)


@pytest.mark.parametrize(("elements", "radius_m"), [(4, 0.174), (5, 0.2), (8, 0.35)])
def test_a_source_high_above_the_horizon_has_its_azimuth_and_no_echo(elements, radius_m):
    positions, air = ring(elements, radius_m), Air(elements)
    truths = np.column_stack([air.rng.uniform(0, 360, 8), np.linspace(15, 80, 8)])
    for number, (azimuth, elevation) in enumerate(truths):
        offset_hz = 2e5 * number - 7e5
        air.add(wave(positions, azimuth, CENTER_HZ + offset_hz, elevation), offset_hz, 12e3, 25)
    found = air.bearings(station(positions))
    assert len(found) == len(truths)
    assert np.abs(errors_of(found, truths[:, 0])).max() < 1
    assert [one.elevation_deg for one in found[1:]] == pytest.approx(truths[1:, 1], abs=1.5)
