"""Debian's real SoapyRTLSDR, on the stand-in for a KrakenSDR's dongles in `../shared`."""

import shutil
import subprocess
from pathlib import Path

import pytest

from receiver.config.rewrite import with_changes
from receiver.wire.sockets import free_port
from tests.support import ROOT, endpoint, gonio

_SOURCES = ROOT.parent / "shared" / "kraken-standin"


def standin(folder, monkeypatch, air, changes):
    """Return the `kraken-soapy` preset with some changes, for a radio that hears `air`.

    Each of its rows has a frequency, a compass bearing, an amplitude, an index of modulation, and
    a period and the time on in it.
    """
    if not _SOURCES.is_dir() or not list(Path("/usr/lib").glob("*/SoapySDR/*/librtlsdrSupport.so")):
        pytest.skip("needs ../shared/kraken-standin and soapysdr0.8-module-rtlsdr")
    for source, target, *libraries in [
        ("kraken_standin.c", "librtlsdr.so.0", "-lm"),
        ("list_dithering.c", "soapy.so", "-Wl,--no-as-needed", "-l:libSoapySDR.so.0.8"),
    ]:
        flags = "-O2", "-ffinite-math-only", "-fcx-limited-range", "-shared", "-fPIC"
        subprocess.run(
            ["gcc", *flags, "-o", folder / target, _SOURCES / source, *libraries], check=True
        )
    shutil.copy(folder / "librtlsdr.so.0", folder / "librtlsdr.so.2")
    (folder / "air.0").write_text("".join(" ".join(map(str, row)) + "\n" for row in air))
    gonio("init", config := folder / "station.toml", "--preset", "kraken-soapy").check_returncode()
    own = {"publish.endpoint": endpoint(), "web.listen": f"127.0.0.1:{free_port()}"}
    config.write_text(with_changes(config.read_text(), own | changes))
    monkeypatch.setenv("LD_LIBRARY_PATH", str(folder))
    monkeypatch.setenv("GONIO_SOAPY_LIBRARY", str(folder / "soapy.so"))
    monkeypatch.setenv("STANDIN_DIR", str(folder))
    return config
