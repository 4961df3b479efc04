"""Keeps the folder of clips within its bounds, whatever the clock says."""

import logging
import time
from collections import defaultdict
from collections.abc import Container
from contextlib import suppress
from pathlib import Path

import msgspec

from calib_store.atomic import write_atomically
from dsp.errors import InputError
from receiver.config.watch import History
from receiver.text.environment import one_line

_TIDY_S = 600.0

log = logging.getLogger("gonio")


class Shelf:
    """A ledger holds each clip's age in seconds of running time, in the order they were kept.

    A clip that the ledger lacks counts as new, so a lost or damaged ledger deletes nothing.
    """

    def __init__(self, spec: History) -> None:
        self._spec, self._ledger = spec, Path(f"{spec.clips}.json")
        self._ages_s: dict[str, float] = {}
        with suppress(OSError, ValueError, RecursionError):
            self._ages_s = msgspec.json.decode(self._ledger.read_bytes(), type=dict[str, float])
        self._tidied_s = time.monotonic()
        self.tidy(())

    @property
    def due(self) -> bool:
        """Whether it is time to tidy again."""
        return time.monotonic() - self._tidied_s > min(_TIDY_S, 86400 * self._spec.max_days / 10)

    def tidy(self, writing: Container[str]) -> None:
        """Delete the oldest whole clips as far as needed, but none that is being written."""
        now_s = time.monotonic()
        passed_s, self._tidied_s = min(now_s - self._tidied_s, 2 * _TIDY_S), now_s
        try:
            files: dict[str, dict[Path, int]] = defaultdict(dict)
            for path in sorted(self._spec.clips.glob("[0-9]*Z-*.*")):
                files[path.stem][path] = path.stat().st_size
            ages_s = {name: age + passed_s for name, age in self._ages_s.items() if name in files}
            self._ages_s = ages_s | {name: 0.0 for name in files if name not in ages_s}
            self._delete(files, writing)
            if files:
                write_atomically(self._ledger, msgspec.json.encode(self._ages_s))
        except (InputError, OSError) as error:
            log.warning("alert: cannot tidy the clips: %s", one_line(error))

    def _delete(self, files: dict[str, dict[Path, int]], writing: Container[str]) -> None:
        excess = sum(sum(sizes.values()) for sizes in files.values()) - self._spec.max_clip_bytes
        for name, age_s in list(self._ages_s.items()):
            if name not in writing and (excess > 0 or age_s > 86400 * self._spec.max_days):
                bound = "max_clip_bytes" if excess > 0 else "max_days"
                for path in files[name]:
                    path.unlink(missing_ok=True)
                excess -= sum(files[name].values())
                del self._ages_s[name]
                log.info("alert: deleted clip %s, the oldest, to stay within %s", name, bound)
