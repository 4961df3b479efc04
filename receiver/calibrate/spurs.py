"""Learns a radio's spurs, and keeps them in the station's file of spurs."""

from collections.abc import Iterable
from pathlib import Path

from msgspec import structs

from calib_store.atomic import write_atomically
from dsp.errors import InputError
from dsp.thresholds import CHANNEL_BINS
from receiver.config import Config
from receiver.config.channels import Spur, SpurFile
from receiver.config.source import Tunable
from receiver.model.block import Block
from receiver.pipeline.offline import Pipeline
from receiver.pipeline.spurs import line_snr_db
from receiver.pipeline.summary import Roll
from receiver.text.toml import load_toml

_STEP_HZ = 37e3  # On no channel raster, so that no real carrier takes another's place.
_SAME_HZ = 500.0


def with_retunes(config: Config) -> Config:
    """Return the station, with its radio going to and fro between two tunings."""
    spec = config.source
    if not isinstance(spec, Tunable) or not spec.first_hz:
        raise InputError(
            "the station does not tune its radio, so take the antennas off and give --antennas-off"
        )
    scan_hz = [spec.first_hz, spec.first_hz + _STEP_HZ]
    source = structs.replace(spec, center_hz=None, scan_hz=scan_hz, dwell_s=0.5)
    return structs.replace(config, source=source, watches=[])


def learn(blocks: Iterable[Block], config: Config, *, antennas_off: bool) -> list[Spur]:
    """Return the lines that follow a retune, and with the antennas off every steady line."""
    plain = structs.replace(config.detector, spurs_file=None, watched_only=False)
    pipeline, roll = (
        Pipeline(structs.replace(config.undecoded, spurs=[], detector=plain)),
        Roll(),
    )
    rates_hz: dict[float, float] = {}

    def noted(block: Block) -> Block:
        rates_hz[block.center_hz] = block.sample_rate_hz
        return block

    for bearings, withheld, _ in pipeline.results(map(noted, blocks)):
        for bearing in bearings + [one for one in withheld if one.withheld == "out_of_range"]:
            roll.add(bearing)
    if not pipeline.dsp.integrations:
        raise InputError("too few samples came to find a spur in")
    if not antennas_off and len(rates_hz) < 2:
        raise InputError("one tuning cannot tell a spur from a carrier; give --antennas-off if so")
    rate_hz = max(rates_hz.values())
    widest_hz = CHANNEL_BINS * rate_hz / config.detector.bins(rate_hz)
    lasting_s = pipeline.dsp.integrations * config.estimator.integration_s / len(rates_hz) / 3
    return list(pipeline.estimator.withholder.spurs.learnt) + [
        Spur(one.frequency_hz, snr_db=float(line_snr_db(10 ** (one.snr_db / 10), one.bandwidth_hz)))
        for one in roll.emitters()
        if antennas_off and one.bandwidth_hz < widest_hz and one.on_air_s > lasting_s
    ]


def keep(spurs: list[Spur], path: Path) -> None:
    """Add spurs to a file. Each replaces one that is there at the same place."""

    def same(a: Spur, b: Spur) -> bool:
        apart_hz = (a.frequency_hz or a.offset_hz or 0) - (b.frequency_hz or b.offset_hz or 0)
        return (a.offset_hz is None) == (b.offset_hz is None) and abs(apart_hz) < _SAME_HZ

    old = load_toml(path, SpurFile).spurs if path.exists() else []
    lines = ["# The radio's own lines, from `gonio spurs`. Delete one to hear it again."]
    for spur in [one for one in old if not any(same(one, new) for new in spurs)] + spurs:
        values = structs.asdict(spur).items()
        lines += ["", "[[spur]]", *(f"{k} = {v:.1f}" for k, v in values if v is not None)]
    write_atomically(path, "\n".join([*lines, ""]).encode())
