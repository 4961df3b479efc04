"""Runs the `gonio` command for a page, so that its time and memory are not this process's."""

import asyncio
import ctypes
import signal
import sys

_PRCTL, _PR_SET_PDEATHSIG = ctypes.CDLL(None).prctl, 1


async def start_command(*arguments: object) -> asyncio.subprocess.Process:
    """Start it, with all that it prints in one pipe."""
    return await asyncio.create_subprocess_exec(
        *(sys.executable, "-P", "-m", "tools", *map(str, arguments)),
        preexec_fn=_end_with_parent,
        stdin=asyncio.subprocess.DEVNULL,
        stdout=asyncio.subprocess.PIPE,
        stderr=asyncio.subprocess.STDOUT,
    )


def _end_with_parent() -> None:
    """A walk's listener that outlived a killed station would write the resumed round twice."""
    _PRCTL(_PR_SET_PDEATHSIG, int(signal.SIGTERM))
