"""What a user may ask of a radio."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Tuning:
    """A frequency and a gain. None leaves a value as it is."""

    center_hz: float | None = None
    gain_db: float | None = None

    def over(self, older: "Tuning") -> "Tuning":
        """Return this tuning, with its blanks filled from an older one."""
        gain_db = older.gain_db if self.gain_db is None else self.gain_db
        return Tuning(self.center_hz or older.center_hz, gain_db)
