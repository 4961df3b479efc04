"""A progress bar on standard error."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_PERIOD_S = 0.1
_LOG_PERIOD_S = 10.0


@contextmanager
def progress(label: str, total: float | None) -> Iterator[Callable[[float], None]]:
    """Yield a function that counts work done. Off a terminal, long work logs a line at times."""
    done, shown_at = 0.0, time.monotonic()

    def counter(period_s: float, show: Callable[[], None]) -> Callable[[float], None]:
        def advance(amount: float) -> None:
            nonlocal done, shown_at
            done += amount
            if time.monotonic() - shown_at > period_s:
                shown_at = time.monotonic()
                show()

        return advance

    if not sys.stderr.isatty():

        def log() -> None:
            print(
                f"gonio: {label}: {f'{done / total:.0%}' if total else 'working'}", file=sys.stderr
            )

        yield counter(_LOG_PERIOD_S, log)
        return
    from rich.console import Console
    from rich.progress import Progress

    console = Console(stderr=True, soft_wrap=True)
    # Lines for the same terminal go above the bar; lines for a file go to the file.
    shared = sys.stdout.isatty()
    with Progress(
        console=console, auto_refresh=False, transient=True, redirect_stdout=shared
    ) as bar:
        task = bar.add_task(label, total=total)
        yield counter(_PERIOD_S, lambda: bar.update(task, completed=done, refresh=True))
