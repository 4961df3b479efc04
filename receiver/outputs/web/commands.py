"""Runs the `gonio` command for a page, so that its time and memory are not this process's."""

import asyncio
import sys

from receiver.link.lifecycle import end_with_parent


async def start_command(*arguments: object) -> asyncio.subprocess.Process:
    """Start it, with all that it prints in one pipe."""
    return await asyncio.create_subprocess_exec(
        *(sys.executable, "-P", "-m", "tools", *map(str, arguments)),
        # A walk's listener that outlived a killed station would write the resumed round twice.
        preexec_fn=end_with_parent,
        stdin=asyncio.subprocess.DEVNULL,
        stdout=asyncio.subprocess.PIPE,
        stderr=asyncio.subprocess.STDOUT,
    )
