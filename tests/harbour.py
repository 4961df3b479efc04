"""A full-wave roof, scaled to the band of ships or of aircraft, with its mast turned."""

from dataclasses import replace
from functools import cache

import msgspec
import numpy as np
from geographiclib.geodesic import Geodesic

from dsp.coupling.sweep import Sweep
from dsp.simulate.table import table
from receiver.acquire.scene import Scene, build
from receiver.config import Config
from receiver.files.recorder import Recorder
from receiver.model.reading import Report
from receiver.model.traffic import Pair, Published
from tests.support import ARRAYS, CENTER_HZ, RING5, off_by, read_table, rms, row_by_row, wave

PLACE = {"latitude_deg": 54.3, "longitude_deg": 10.2}
SHIPS_HZ, AIRCRAFT_HZ, TURNED_DEG = 162e6, 1090e6, 7.0


class Roof:
    """The array's +x points north, and its config says that it points 7 degrees west of that."""

    def __init__(self, hertz, built_for_hz=None, order=(0, 1, 2, 3, 4)):
        self.hertz, scale = hertz, hertz / CENTER_HZ
        self.positions = RING5 * CENTER_HZ / (built_for_hz or hertz)
        self.truth = _truth()
        self.truth = replace(self.truth, frequency_hz=self.truth.frequency_hz * scale)
        self._antenna, self._order = table(RING5 / scale, self.truth), list(order)
        self._beyond = self.positions - RING5 / scale

    def antenna(self, hertz, azimuth_deg, elevation_deg):
        """A larger array keeps the roof's errors, and has the phases of its own size."""
        larger = wave(self._beyond, azimuth_deg, self.hertz, elevation_deg)
        return (self._antenna(hertz, azimuth_deg, elevation_deg) * larger)[:, self._order]

    def tables(self, heading_deg=-TURNED_DEG, **more):
        station = PLACE | {"heading_deg": heading_deg}
        return {"array": {"positions_m": self.positions.tolist()}, "station": station} | more

    def config(self, *args, **more):
        return msgspec.convert(self.tables(*args, **more), Config)

    def write(self, path, text=""):
        keys = "".join(f"{key} = {value}\n" for key, value in self.tables()["station"].items())
        path.write_text(
            f"[array]\npositions_m = {self.positions.tolist()}\n[station]\n{keys}{text}"
        )
        return path

    def simulation(self, seed=0, center_hz=None, rate_hz=None, emitters=(), **traffic):
        rate_hz = rate_hz or (250e3 if self.hertz == SHIPS_HZ else 2.4e6)
        keys = {"center_hz": center_hz or self.hertz, "sample_rate_hz": rate_hz, "seed": seed}
        keys |= {"route": PLACE, "traffic": traffic, "emitter": emitters}
        return replace(build(msgspec.convert(keys, Scene), self.positions), antenna=self.antenna)

    def record(self, path, seconds, start_ns=1_800_000_000 * 10**9, **scene):
        with Recorder(path, "traffic") as recorder:
            for block in self.simulation(**scene).blocks(start_ns, seconds):
                recorder.write(block)
        return path.with_suffix(".sigmf-meta")

    def judge(self, config, calibration, ratio=1.0, every=6, where=slice(None)):
        """Return the errors of `bearing_deg` on the solver's own rows, and the bearings."""
        hertz = self.truth.frequency_hz
        rows = self.truth[hertz == hertz[np.abs(hertz - ratio * self.hertz).argmin()]]
        rows = rows[np.arange(len(rows))[where][::every]]
        found = row_by_row(config, calibration, rows.frequency_hz, rows.response[:, self._order])
        return off_by([one.bearing_deg for one in found], -rows.azimuth_deg), found

    def error_deg(self, *args, **options):
        return rms(self.judge(*args, **options)[0])

    def pair(self, name, bearing_deg, rng, range_m=15e3, claimed_deg=None, time_s=0.0, **report):
        """Return a pair as a station would have kept it, without any samples."""
        claimed_deg = bearing_deg if claimed_deg is None else claimed_deg
        end = Geodesic.WGS84.Direct(*PLACE.values(), claimed_deg, range_m)
        report = Report(
            latitude_deg=end["lat2"], longitude_deg=end["lon2"], **{"speed_m_s": 0.0} | report
        )
        (response,) = self.antenna(np.array([self.hertz]), -bearing_deg % 360, 0.0)
        noise = rng.normal(0, 2e-3, (5, 2))
        response = response / np.linalg.norm(response) * np.exp(6.3j * rng.random()) + noise @ [
            1,
            1j,
        ]
        parts = [(one.real, one.imag) for one in response.tolist()]
        published = Published(bearing_deg, 1.0, 1.0, None, 0.0)
        return Pair(name, round(1e9 * time_s), self.hertz, report, parts, 4e-5, published)

    def pairs(self, count, seed=0, arc_deg=(0, 360)):
        rng = np.random.default_rng(seed)
        return [self.pair(f"MMSI {seed}{n:08}", rng.uniform(*arc_deg), rng) for n in range(count)]


@cache
def _truth():
    return Sweep(*read_table(ARRAYS / "roof5" / "truth.csv"))
