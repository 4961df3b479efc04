"""Decides when a stage must do without its luxuries, so that it need not drop samples."""

from math import inf

_PERIOD_S, _BUSY, _HOLD_S, _PICTURE_S = 0.4, 0.85, 10.0, 3.0
REASON = "the machine is short of time, so echoes are not fitted and pictures are few"


class Shedder:
    """Sheds for ten seconds after a stage has been busy for 85 % of two periods in a row."""

    def __init__(self, now_s: float) -> None:
        self._since_s, self._busy_s, self._strikes = now_s, 0.0, 0
        self._until_s = self._picture_s = -inf

    def worked(self, start_s: float, end_s: float) -> None:
        """Note a stretch of work."""
        self._busy_s += end_s - start_s
        if end_s - self._since_s >= _PERIOD_S:
            self._strikes = (self._strikes + 1) * (self._busy_s > _BUSY * (end_s - self._since_s))
            self._until_s = end_s + _HOLD_S if self._strikes > 1 else self._until_s
            self._since_s, self._busy_s = end_s, 0.0

    def sheds(self, now_s: float) -> bool:
        """Say whether the stage is short of time."""
        return now_s < self._until_s

    def allows_picture(self, now_s: float) -> bool:
        """Say whether a spectrum is to be passed on."""
        if self.sheds(now_s) and now_s < self._picture_s + _PICTURE_S:
            return False
        self._picture_s = now_s
        return True
