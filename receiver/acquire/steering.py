"""Brings heimdall to the tuning that the station wants, and notices when it leaves it."""

import threading
import time
from concurrent.futures import Future, wait
from contextlib import suppress
from math import inf

from dsp.errors import InputError
from receiver.model.tuning import Tuning, in_steps
from receiver.wire.heimdall.control import Orders, control, nearest_gain_db
from receiver.wire.heimdall.frames import Header

TUNER_HZ = 24e6, 1766e6
_RETRY_S = 2.0
_NOTICE_S = 10.0  # For which a status tells of something that is over.
_NEVER_READY_S = 30.0
# A command takes effect behind the frames that are already on their way.
_EFFECT_S, _EFFECT_FRAMES = 3.0, 6
_SAME_HZ, _DETOUR_HZ = 1e3, 10_000
# Version 2 waits after each retune, in case a user is scrolling. It cannot be asked for how long.
_USUAL_DELAY_MS, _SCAN_DELAY_MS = 3000, 100
_CLOSING_S = 1.0


class Steering:
    """Commands go out from a thread, because frames must be taken while they are answered."""

    def __init__(self, address: tuple[str, int], tuning: Tuning, *, scans: bool = False) -> None:
        self._address, self._scans = address, scans
        self._hurried = self._spread = False
        """Whether this has shortened version 2's delay, and put its tuners side by side."""
        self.allowed = tuning != Tuning()
        """Whether the config lets the station use the control port."""
        self.wanted = self._working = tuning
        self.refusal = ""
        """Why the last tuning that was asked for did not come about."""
        self._job: tuple[Tuning, Future[None]] | None = None
        self._retry_at = self._notice_until = 0.0
        self._notice = ""
        self._nudge_hz = 0
        self.reconnect()

    def reconnect(self) -> None:
        """Note a new session, with a firmware that may have restarted."""
        self._sent = None if self.allowed else self.wanted
        self._center_hz: float | None = None
        self._delay_due = self._scans
        self._ready_at = time.monotonic()
        self._awaited = False
        self._waited_s, self._waited_frames = 0.0, 0

    def close(self, gain_db: float | None) -> None:
        """Put back what a scan has changed: the delay, the tuners' mode and the station's gain."""
        if self._hurried:
            wait([self._job[1]] if self._job else [], _CLOSING_S)
            gain_db = None if gain_db == self.wanted.gain_db else gain_db
            orders = Orders([], gain_db, False if self._spread else None, _USUAL_DELAY_MS)
            with suppress(OSError, ValueError):
                control(self._address, 2, 0, orders, _CLOSING_S)

    def ask(self, tuning: Tuning) -> None:
        """Want a tuning. It is sent even if it is the last one, which may have been undone."""
        self.wanted, self._sent = tuning.over(self.wanted), None
        self.refusal, self._retry_at, self._notice_until = "", 0.0, 0.0

    @property
    def under_way(self) -> bool:
        """Whether the frames now coming may be from before a command."""
        return self._awaited or (self._sent != self.wanted and not self.refusal)

    @property
    def settled(self) -> bool:
        """Whether the last command has had its time to take effect."""
        return self._sent == self.wanted and not self._awaited

    @property
    def notice(self) -> str:
        """What a status should say about the tuning, if anything."""
        if time.monotonic() < self._notice_until:
            return self._notice
        wanted_hz, center_hz = self.wanted.center_hz, self._center_hz
        if self.settled and wanted_hz and center_hz and abs(center_hz - wanted_hz) > _SAME_HZ:
            return (
                f"another program has tuned heimdall to {center_hz / 1e6:.7g} MHz, "
                f"away from {wanted_hz / 1e6:.7g}"
            )
        return ""

    def follow(self, header: Header, length_s: float, *, calibrated: bool) -> None:
        """Take the next frame's header, and send a command if one is due."""
        self._collect()
        before_hz, self._center_hz = self._center_hz, header.center_hz
        if not self.wanted.center_hz and before_hz not in (None, header.center_hz):
            self._say(f"another program has tuned heimdall to {header.center_hz / 1e6:.7g} MHz")
        if header.unusable:
            self._waited_s, self._waited_frames = 0.0, 0
        else:
            self._ready_at = time.monotonic()
            self._waited_s, self._waited_frames = self._waited_s + length_s, self._waited_frames + 1
        overdue = self._waited_s > _EFFECT_S and self._waited_frames > _EFFECT_FRAMES
        if self._awaited and (overdue or self._shows(header)):
            self._awaited, self._waited_s, self._waited_frames = False, 0.0, 0
        elif overdue and self.settled and not calibrated and self._at_frequency(header):
            self._sent = None
        # Version 1 misses a retune that comes during a calibration, so that must be over.
        ready = header.version == 2 or not header.unusable
        stuck = time.monotonic() - self._ready_at > _NEVER_READY_S
        due = self._sent != self.wanted and time.monotonic() >= self._retry_at
        if due and (ready or stuck) and not (self._job or self._awaited):
            self._send(header, self._route(header, calibrated=calibrated))

    def _at_frequency(self, header: Header) -> bool:
        wanted_hz = self.wanted.center_hz
        return wanted_hz is not None and abs(header.center_hz - wanted_hz) <= _SAME_HZ

    def _is_at(self, header: Header, center_hz: float) -> bool:
        exact_hz = round(center_hz) + self._nudge_hz
        rounding_hz = 1e-7 * exact_hz if header.version == 2 else 0  # It is in single precision.
        return abs(header.center_hz - exact_hz) <= rounding_hz

    def _shows(self, header: Header) -> bool:
        """Say whether a frame has the tuning that was sent."""
        sent = self._sent or self.wanted
        if sent.center_hz and not self._is_at(header, sent.center_hz):
            return False
        if not self._has_gain(header, sent):
            return False
        return not header.unusable and bool(header.tuners_hz) == sent.side_by_side

    @staticmethod
    def _has_gain(header: Header, tuning: Tuning) -> bool:
        gain_db = tuning.gain_db
        return gain_db is None or abs(header.gain_db - nearest_gain_db(gain_db)) < 0.05

    def _say(self, text: str, seconds: float = _NOTICE_S) -> None:
        self._notice, self._notice_until = text, time.monotonic() + seconds

    def _collect(self) -> None:
        if not (self._job and self._job[1].done()):
            return
        (tuning, job), self._job = self._job, None
        error = job.exception()
        if error is None:
            self._sent = self._working = tuning
            self._delay_due = False
            self._awaited, self._waited_s, self._waited_frames = True, 0.0, 0
            self.refusal, self._notice_until = "", 0.0
        elif isinstance(error, InputError):
            self.refusal = str(error)
            # A refusal of the config's own tuning is never over.
            self._say(self.refusal, inf if tuning == self._working else _NOTICE_S)
            self._sent = self.wanted = self._working
        else:
            self.refusal = f"heimdall's control port: {getattr(error, 'strerror', None) or error}"
            self._say(self.refusal, inf)
            self._retry_at = time.monotonic() + _RETRY_S

    def _route(self, header: Header, *, calibrated: bool) -> list[int]:
        """Return the frequencies to send, such that heimdall calibrates if it retunes at all.

        Both firmwares retune on any command, but calibrate only if they see a change: version 1
        of a hertz, and version 2 of more than a kilohertz.
        """
        if not (center_hz := self.wanted.center_hz):
            return []
        *steps_hz, target_hz = map(round, in_steps(header.center_hz, center_hz))
        if not TUNER_HZ[0] <= center_hz <= TUNER_HZ[1]:
            steps_hz = []  # It is refused unless there is a converter, and the tuners must stay.
        if self.wanted.side_by_side or header.tuners_hz:  # Leaving that mode always calibrates.
            return [*steps_hz, target_hz]
        if self._is_at(header, center_hz):
            if calibrated:
                return []
            self._nudge_hz = 1 - self._nudge_hz if header.version == 1 else 0
        target_hz += self._nudge_hz
        if header.version == 2 and abs(header.center_hz - target_hz) < _DETOUR_HZ / 2:
            return [target_hz + _DETOUR_HZ * (1 if target_hz < 1e9 else -1), target_hz]
        return [*steps_hz, target_hz]

    def _send(self, header: Header, route_hz: list[int]) -> None:
        tuning, job = self.wanted, Future[None]()
        self._job, spread = (tuning, job), tuning.side_by_side
        hurry = self._delay_due and header.version == 2
        self._hurried, self._spread = self._hurried or hurry, self._spread or spread
        orders = Orders(
            route_hz,
            # A scan asks for the gain at every look, and version 1 is slow to take it.
            None if self._scans and self._has_gain(header, tuning) else tuning.gain_db,
            spread if spread != bool(header.tuners_hz) else None,
            _SCAN_DELAY_MS if hurry else None,
        )

        def work() -> None:
            try:
                control(self._address, header.version, header.channels, orders)
                job.set_result(None)
            except (OSError, ValueError) as error:
                job.set_exception(error)

        threading.Thread(target=work, daemon=True).start()
