"""A bearing on its way into a transmission, with what else is known of it."""

from collections.abc import Sequence

from msgspec import Struct

from dsp.classify.traits import Traits
from dsp.track.assign import Track
from dsp.types import Complexes
from receiver.model.messages import Bearing
from receiver.model.reading import Reading


class Heard(Struct, eq=False):
    """One bearing."""

    bearing: Bearing
    response: Complexes | None = None
    traits: Traits | None = None
    track: Track | None = None
    """None if it came with its sender's identity, and so needs no track."""
    readings: Sequence[Reading] = ()
    """Of its own samples."""
    sender: str | None = None
    """The identity of its transmitter, from its own readings or from those that follow it."""
    widened_deg: float = 0.0
    """What the station's measured error has added to its sigma."""
