"""Each compiled form against its plain one."""

import importlib.util
import os
import subprocess
import sys
import sysconfig

import numpy as np
import pyfftw
import pytest
from scipy.special import betainccinv, gammainccinv

from dsp import kernels
from dsp.channelise.integrator import Integrator
from dsp.detect import detector, keying, segment
from dsp.kernels import plain
from dsp.kernels.layout import DEPTH, factors, halve, padded, tiled, twiddles
from dsp.quantiles import beta_exceeded, gamma_exceeded
from tests.support import ROOT, Air

if sanitised := os.environ.get("SANITISED_KERNELS"):
    spec = importlib.util.spec_from_file_location("checked", sanitised)
    BUILDS = {"sanitised": importlib.util.module_from_spec(spec)}
else:
    BUILDS = kernels.builds()


def floats(rng, *shape):
    return rng.standard_normal(shape, np.float32)


def samples(rng, kind, channels, count, interleaved):
    shape = (count + 1, channels) if interleaved else (channels, count + 1)
    if kind == "c8":
        values = floats(rng, *shape, 2).view(kind)[..., 0]
    else:
        values = rng.integers(0, np.iinfo(kind).max, shape, kind, endpoint=True)
    return (values.T if interleaved else values)[:, 1:]


def cases(channels, bins, rng):
    """Yield the name of each loop, with arguments for it."""
    for kind in "c8", "u2", "u4":
        for interleaved, ways in (False, 1), (True, 1), (False, 4), (True, 4):
            frames = [samples(rng, kind, channels, 4 * bins, interleaved) for _ in range(DEPTH)]
            yield "fold", floats(rng, 4, 8 * bins), padded(channels, 4, 8 * bins), ways, *frames
    yield "butterflies", floats(rng, 4, 8 * bins), twiddles(4 * bins)
    spectra, tiles = floats(rng, channels, 4, 2 * bins), tiled(channels, bins)
    tiles += floats(rng, *tiles.shape)
    for count in 0, len(tiles):
        words = np.zeros((count, channels, 4, 16), np.uint32)
        yield "correlate", spectra, tiles, words, floats(rng, 4, bins)
    planes, usable = floats(rng, channels, channels, bins), rng.random(bins, np.float32)
    yield "drain", tiles, planes
    yield "copy", samples(rng, "c8", channels, 21, True), np.zeros((channels, 24), "c8"), 3
    weights = factors(samples(rng, "c8", channels, bins, False))
    yield "weigh", floats(rng, channels, 4, 2 * bins + 16), weights
    yield "combine", spectra, weights, floats(rng, 4, 2 * bins)
    ring = halve(*floats(rng, 2, 20, bins // 16, channels, 4, 16))
    yield "gather", ring, np.array([0, 7, 83]), 3, np.zeros((3, channels, bins - 3), "c8")
    spans, sums = np.array([[0, 1], [3, 9], [5, bins]]), np.zeros((channels, channels, 3), "f4")
    yield "outer", ring, 30, rng.random((3, 78)) < [[0], [0.5], [1]], spans, usable, sums
    yield "span_sums", planes, spans, sums
    yield "pool", planes, usable, floats(rng, channels, channels, bins // 4)
    yield "coherence", abs(planes) + 1, usable
    yield "pool_power", floats(rng, 20, bins), 32, usable, floats(rng, 4, bins // 4)
    basis = floats(rng, 3, channels, 2 * channels).view("c8")
    grid = floats(rng, 2, channels, 90)
    yield "null_spectra", basis, np.array([1, 1, channels - 1]), grid, floats(rng, 3, 90)


def fresh(argument):
    """Return a copy that a loop may write to. Samples keep their odd layouts."""
    if isinstance(argument, np.ndarray) and argument.flags.c_contiguous:
        return pyfftw.byte_align(argument.copy(), n=64)
    return argument


def test_the_install_has_compiled_everything():
    assert "portable" in BUILDS or sanitised
    assert not any(module.__file__.endswith(".py") for module in (keying, segment))


@pytest.mark.parametrize("build", BUILDS)
@pytest.mark.parametrize(("channels", "bins"), [(2, 16), (5, 128), (32, 32)])
def test_each_loop_matches_its_plain_form(build, channels, bins):
    tried = set()
    for name, *arguments in cases(channels, bins, np.random.default_rng(0)):
        ours, theirs = ([fresh(one) for one in arguments] for _ in range(2))
        getattr(BUILDS[build], name)(*ours)
        getattr(plain, name)(*theirs)
        for a, b in zip(ours, theirs, strict=True):
            exact = np.asarray(a).dtype.kind in "uib"
            tolerance = 0 if exact else 2e-5 * np.abs(b).max()
            np.testing.assert_allclose(a, b, rtol=0, atol=tolerance, err_msg=name)
        tried.add(name)
    assert tried == {name for name in dir(BUILDS[build]) if name[0] != "_"} - {"best_build"}


@pytest.mark.parametrize("build", BUILDS)
def test_a_loop_refuses_wrong_arguments(build):
    planes, out = np.ones((2, 2, 8), "f4"), np.zeros(8, "f4")
    for wrong in (planes,), (planes, out, out), (out, out), (planes.astype(float), out):
        with pytest.raises(TypeError):
            BUILDS[build].coherence(*wrong)
    with pytest.raises(TypeError):
        BUILDS[build].coherence(planes[..., ::2], out)
    out.flags.writeable = False
    with pytest.raises(ValueError, match="read-only"):
        BUILDS[build].coherence(planes, out)


def test_the_sanitisers_find_nothing(tmp_path):
    library = tmp_path / "checked.so"
    options = "-O1 -march=native -shared -fPIC -DINITIALISE=PyInit_checked"
    options += " -fsanitize=address,undefined -fno-sanitize-recover=all"
    sources = (ROOT / "dsp" / "kernels").glob("*.c")
    headers = f"-I{sysconfig.get_path('include')}"
    subprocess.run(["gcc", *options.split(), headers, *sources, "-o", library], check=True)
    runtime = subprocess.check_output(["gcc", "-print-file-name=libasan.so"], text=True).strip()
    settings = {"LD_PRELOAD": runtime, "ASAN_OPTIONS": "detect_leaks=0"}
    done = subprocess.run(
        [sys.executable, "-m", "pytest", "-qs", __file__, "-k", "sanitised"],
        env=os.environ | settings | {"SANITISED_KERNELS": str(library)},
        capture_output=True,
        text=True,
        check=False,
    )
    assert "4 passed" in done.stdout, done.stdout + done.stderr


def uncompiled(module):
    path = ROOT / f"{module.__name__.replace('.', '/')}.py"
    spec = importlib.util.spec_from_file_location("uncompiled", path)
    spec.loader.exec_module(source := importlib.util.module_from_spec(spec))
    return source


def test_the_searches_find_the_same_as_plain_python(monkeypatch):
    air = Air(5, 130_000, 300e3).arrive(10, -90e3, 30e3).arrive(130, -62e3, 25e3, 5)
    air.arrive(250, -90e3, 8e3).arrive(77, 50e3, 9e3, 25, envelope=air.time_s % 0.043 < 0.012)

    def detect():
        one = detector.Detector(5, air.center_hz, air.rate_hz)
        found = [one.detect(some, 1.0) for some in Integrator(5, 256, 30_000).feed(air.samples)]
        return np.vstack([np.hstack([some.edges_hz, some.samples]) for some in found])

    compiled = detect()
    monkeypatch.setattr(detector, "segment", uncompiled(segment).segment)
    monkeypatch.setattr(detector, "tiles", uncompiled(keying).tiles)
    assert len(compiled) > 20
    np.testing.assert_allclose(detect(), compiled, rtol=0, atol=0.1)


@pytest.mark.parametrize("chance", [1e-8, 1e-10])
def test_the_quantiles_match_scipys(chance):
    for shape in 1, 2.5, 10, 496, 1e6:
        error = gamma_exceeded(shape, chance) - gammainccinv(shape, chance)
        assert abs(error) < 0.002 * shape**0.5
    for a, b in (6, 1.5), (12, 8), (150, 400), (1e6, 4e6), (3e9, 3e9):
        expected = betainccinv(a, b, chance)
        assert abs(beta_exceeded(a, b, chance) - expected) < 0.001 * (expected - a / (a + b))


def test_the_plain_forms_take_over_and_say_so(tmp_path):
    air = Air(5, 70_000, 300e3).arrive(77, 50e3, 9e3, 25)
    path = air.save(tmp_path / "one")
    config = ROOT / "tests" / "data" / "arrays" / "roof5" / "station.toml"
    outputs = [
        subprocess.run(
            [sys.executable, "-m", "tools", *words],
            env=os.environ | {"GONIO_PLAIN_KERNELS": forms},
            capture_output=True,
            text=True,
            check=True,
        )
        for forms, words in [
            ("", ["estimate", path, "--config", config]),
            ("1", ["estimate", path, "--config", config]),
            ("1", ["compile"]),
        ]
    ]
    assert outputs[0].stdout == outputs[1].stdout != ""
    assert "times slower" in outputs[2].stderr
