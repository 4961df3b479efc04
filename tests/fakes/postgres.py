"""A real PostgreSQL server on loopback."""

import os
import shutil
import subprocess
import tempfile
from pathlib import Path

import pytest

from receiver.wire.sockets import free_port


class Postgres:
    def __init__(self):
        found = sorted(Path("/usr/lib/postgresql").glob("*/bin/pg_ctl"))
        self._control = found[-1] if found else shutil.which("pg_ctl")
        if not self._control:
            (pytest.fail if os.environ.get("CI") else pytest.skip)("no PostgreSQL")
        self._port, self._user = free_port(), "nobody" if os.getuid() == 0 else None
        self.url = f"postgresql://gonio@127.0.0.1:{self._port}/postgres"

    def __enter__(self):
        self._folder = tempfile.mkdtemp()  # It refuses to run as root, who alone may see tmp_path.
        if self._user:
            shutil.chown(self._folder, self._user)
        self._run("initdb", "-o", "-U gonio -A trust -E UTF8 --no-sync")
        self.start()
        return self

    def __exit__(self, *_):
        self.stop()
        shutil.rmtree(self._folder)

    def start(self):
        self._run("start", "-l", "log", "-o", f"-h 127.0.0.1 -p {self._port} -k {self._folder} -F")

    def stop(self):
        self._run("stop", "-m", "fast")

    def _run(self, *words):
        command = [self._control, "-s", "-w", "-D", f"{self._folder}/data", *words]
        subprocess.run(command, cwd=self._folder, user=self._user, check=True)
