"""The pairs in a recording."""

from collections.abc import Callable, Iterator, Sequence
from pathlib import Path

from msgspec import structs

from dsp.errors import InputError
from receiver.config import Config
from receiver.config.decoder import Decoder, Name
from receiver.files.formats import Samples
from receiver.files.known import known_of
from receiver.model.block import Block
from receiver.model.traffic import ADSB_HZ, AIS_HZ, Pair, Told
from receiver.pipeline.offline import Pipeline
from receiver.pipeline.witness import Witness

# Those of APRS are for Europe, the Americas, Australia, Japan and China, New Zealand, and Brazil.
_CHANNELS_HZ: dict[Name, tuple[float, ...]] = {
    "ais": AIS_HZ,
    "adsb": (ADSB_HZ,),
    "aprs": (144.8e6, 144.39e6, 145.175e6, 144.64e6, 144.575e6, 145.57e6),
}
_REACH_HZ = 15e3


def overheard(
    samples: Samples,
    name: Path,
    config: Config,
    told: Sequence[Told],
    advance: Callable[[int], None],
) -> list[Pair]:
    """Decode what the frequency calls for, unless the places are told. Raises `InputError`."""
    known, decoders = known_of(config), []
    for decoder, channels_hz in () if told else _CHANNELS_HZ.items():
        if heard_hz := [
            hertz
            for hertz in channels_hz
            if any(2 * abs(hertz - one) < samples.sample_rate_hz for one in samples.centers_hz)
        ]:
            band_hz = min(heard_hz) - _REACH_HZ, max(heard_hz) + _REACH_HZ
            decoders.append(Decoder(decoder, None if decoder == "adsb" else band_hz))
    if not (decoders or known or told):
        raise InputError(
            f"{name}: is at {samples.centers_hz[0] / 1e6:g} MHz, and has neither AIS (162 MHz), "
            "ADS-B (1090 MHz) nor APRS; for other transmitters give --known"
        )
    if not any(one.name == "adsb" for one in decoders):  # That serves an array of any size.
        config.array.require_plausible(samples.centers_hz, name)
    # Only the responses count, so neither a watch list nor a range of azimuth is to hide a sender.
    detector = structs.replace(config.detector, watched_only=False)
    listening = Config(config.array, config.station, detector=detector, decoders=decoders)
    pipeline = Pipeline(listening, witness=(witness := Witness(config, known)))
    witness.tell(told)

    def blocks() -> Iterator[Block]:
        for block in samples.blocks():
            advance(block.length)
            yield block

    for _ in pipeline.results(blocks()):
        pass
    if not (pairs := witness.ledger.pairs):
        faults = [one.fault for one in pipeline.dsp.decoders.states] + [pipeline.dsp.first_fault]
        cause = next(filter(None, faults), "no sender with a known place was heard in it")
        raise InputError(f"{name}: {cause}")
    return pairs
