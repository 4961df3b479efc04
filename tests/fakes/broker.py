"""A real Mosquitto on loopback."""

import getpass
import os
import shutil
import socket
import subprocess
import time

import pytest
import trustme

from receiver.wire.sockets import free_port


class Broker:
    """With `secured`, it speaks TLS and admits only the user roof, with the password tiles."""

    def __init__(self, folder, secured=False):
        self._program = shutil.which("mosquitto", path=f"{os.environ['PATH']}:/usr/sbin")
        if not self._program:
            (pytest.fail if os.environ.get("CI") else pytest.skip)("no mosquitto")
        self.port, self._config, self.ca = free_port(), folder / "broker.conf", folder / "ca.pem"
        self.url = f"{'mqtts' if secured else 'mqtt'}://127.0.0.1:{self.port}"
        text = f"user {getpass.getuser()}\nlistener {self.port} 127.0.0.1\n"
        if secured:
            authority, pem, users = trustme.CA(), folder / "broker.pem", folder / "users"
            authority.cert_pem.write_to_path(self.ca)
            authority.issue_cert("127.0.0.1").private_key_and_cert_chain_pem.write_to_path(pem)
            subprocess.run(["mosquitto_passwd", "-b", "-c", users, "roof", "tiles"], check=True)
            text += f"certfile {pem}\nkeyfile {pem}\npassword_file {users}\n"
        self._config.write_text(text + "allow_anonymous true\n" * (not secured))

    def __enter__(self):
        self.process = subprocess.Popen(
            [self._program, "-c", self._config], stderr=subprocess.DEVNULL
        )
        while True:
            assert self.process.poll() is None
            with socket.socket() as probe:
                if not probe.connect_ex(("127.0.0.1", self.port)):
                    return self
            time.sleep(0.02)

    def __exit__(self, *_):
        self.process.kill()
        self.process.wait()
