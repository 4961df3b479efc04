"""Runs the `gonio` command in a fork of a process that has its heavy libraries loaded.

Loading them is most of what a short command costs. The qualification starts each one afresh.
"""

import multiprocessing
import os
import subprocess
import sys
import tempfile
from pathlib import Path

_CONTEXT = multiprocessing.get_context("forkserver")
# Typer imports its adapters only once it parses. The server passes over a module that is missing.
_LIBRARIES = "scipy.signal", "skrf", "typer._adapters"
_CONTEXT.set_forkserver_preload(
    ["tools.cli", "receiver.pipeline.offline", "receiver.calibrate.sweep", *_LIBRARIES]
)


def _main(arguments, cwd, environment, outputs):
    from tools.cli import main

    os.chdir(cwd)
    os.environ.clear()
    os.environ.update(environment)
    for descriptor, path in enumerate(outputs, 1):
        os.dup2(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_APPEND), descriptor)
    sys.argv = ["gonio", *arguments]
    main()


def run(arguments, cwd, timeout_s):
    """Return what `subprocess.run` would, with the output captured as text."""
    with tempfile.TemporaryDirectory() as folder:
        outputs = Path(folder, "stdout"), Path(folder, "stderr")
        job = arguments, cwd or os.getcwd(), dict(os.environ), outputs
        process = _CONTEXT.Process(target=_main, args=job)
        process.start()
        process.join(timeout_s)
        if process.is_alive():
            process.kill()
            raise subprocess.TimeoutExpired(arguments, timeout_s)
        texts = (path.read_text() for path in outputs)
        return subprocess.CompletedProcess(arguments, process.exitcode, *texts)
