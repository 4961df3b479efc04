"""Mock servers on loopback: both of KrakenSDR's firmwares, and gpsd."""

import json
import select
import socket
import struct
import threading
import time
from collections import deque
from contextlib import suppress

import numpy as np

from tests.support import CENTER_HZ, RING5, Air, wave

RATE_HZ, SAMPLES = 600_000, 16_384


class Server:
    """Serves one client at a time from a thread. `stop` and `start` imitate a restart."""

    def __init__(self, serve):
        self._serve, self.port, self.connections = serve, 0, 0
        self.start()

    def start(self):
        self.stopping = False
        self._listener, self._client = socket.create_server(("127.0.0.1", self.port)), None
        self.port = self._listener.getsockname()[1]
        self.endpoint = f"tcp://127.0.0.1:{self.port}"
        self._thread = threading.Thread(target=self._accept, daemon=True)
        self._thread.start()

    def stop(self):
        self.stopping = True
        for sock in (self._listener, self._client):
            with suppress(OSError, AttributeError):
                sock.shutdown(socket.SHUT_RDWR)
        self._thread.join(10)
        self._listener.close()

    def _accept(self):
        with suppress(OSError):
            while True:
                self._client = self._listener.accept()[0]
                self.connections += 1
                with self._client, suppress(OSError):
                    self._serve(self._client)


def v1_header(**changes):
    """Return a heimdall_daq_fw header, with each field put at its documented offset."""
    fields = {
        "sync": (0, "I", 0x2BF7B95A),
        "kind": (4, "I", 0),
        "channels": (28, "I", 5),
        "center_hz": (40, "Q", round(CENTER_HZ)),
        "adc_hz": (48, "Q", 4 * RATE_HZ),
        "rate_hz": (56, "Q", RATE_HZ),
        "samples": (64, "I", SAMPLES),
        "time_ms": (72, "Q", time.time_ns() // 10**6),
        "index": (84, "I", 0),
        "bits": (100, "I", 32),
        "overdrive": (104, "I", 0),
        "gain": (108, "I", 0),
        "delay_sync": (236, "I", 1),
        "iq_sync": (240, "I", 1),
        "state": (244, "I", 6),
        "noise": (248, "I", 0),
        "version": (1020, "I", 7),
    }
    header = bytearray(1024)
    for name, (offset, kind, value) in fields.items():
        struct.pack_into(f"<{kind}", header, offset, changes.get(name, value))
    return bytes(header)


def v2_header(
    center_hz=CENTER_HZ, state=4, noise=0, hops=0, retuning=0, channels=5, gain=207, apart_hz=0
):
    counts = struct.pack(">8I", 0x4D434851, channels, SAMPLES, state, noise, hops, 0, retuning)
    tuners_hz = (center_hz + (n - channels // 2) * apart_hz for n in range(channels))
    return counts + b"".join(struct.pack("<2f", hertz, gain / 10) for hertz in tuners_hz)


UNUSABLE = {
    1: [
        {"kind": 3, "noise": 1},
        {"kind": 1, "samples": 0},
        {"kind": 2},
        {"noise": 1},
        {"delay_sync": 0},
        {"iq_sync": 0},
        {"state": 5},
    ],
    2: [{"noise": 1}, {"retuning": 1}, {"state": 3}, {"state": 0x204}, {"state": 0x804}],
}


class Heimdall:
    """Either firmware, with the habits seen in the real ones.

    Frames that are fit for bearings show an emitter at azimuth 77, and all others show it at 200:
    those in `script`, those left from an earlier client, and those of an uncalibrated tuning.
    """

    def __init__(self, version):
        self.version, self.center_hz, self.gain = version, round(CENTER_HZ), 0
        self.script, self.commands, self.violations = deque(), [], []
        self.index = self.hops = 0
        self.calibrated, self.misses_retunes = True, 0
        self.spread, self.delay_ms = False, 3000
        self.gives_up = 0
        """So many of version 2's calibrations end unconverged, and are reported as converged."""
        self._noise = (
            0.1 * Air(5, 16 * SAMPLES, RATE_HZ).add(np.ones(5), 0, RATE_HZ, 12).samples / 4
        )
        self._tracking, self._told_hz = True, self.center_hz
        self._right, self._wrong = (
            0.05 * Air(5, 16 * SAMPLES, RATE_HZ).add(wave(RING5, azimuth), 100e3).samples
            for azimuth in (77, 200)
        )
        self.data = Server(self._serve_data)
        self.control = Server(self._serve_v1_control if version == 1 else self._serve_v2_control)

    def stop(self):
        self.data.stop()
        self.control.stop()

    def source(self):
        return (
            f'[source]\nkind = "heimdall"\nendpoint = "{self.data.endpoint}"\n'
            f'control_endpoint = "{self.control.endpoint}"\nsample_rate_hz = {RATE_HZ}\n'
        )

    def retune(self, center_hz):
        """Retune behind the frames that are on their way, and calibrate unless it is missed."""
        if abs(center_hz - self._told_hz) > 200e6:
            self.violations.append("a jump so large can hang a tuner")
        if self.spread:
            self._told_hz = self.center_hz = center_hz
            return
        unseen = abs(center_hz - self._told_hz) <= (1000 if self.version == 2 else 0)
        missed = unseen or self.misses_retunes > 0 or not self._tracking
        self.misses_retunes, self._told_hz = self.misses_retunes - 1, center_hz

        failed, self.gives_up = self.gives_up > 0, self.gives_up - 1

        def tuned():
            self.center_hz, self.calibrated = center_hz, not (missed or failed)

        calibration = [{"state": 2, "noise": 1}] * 8
        if self.version == 2:  # Its flags are stamped on sending, ahead of the samples.
            calibration += [{"state": 3, "noise": 1}] * 4
            calibration = [{"state": 4}] * 2 + calibration + [{"state": 4}] * 20
        self.script.extend([{}] * 3 + [tuned] + calibration * (not missed))

    def hop(self, center_hz):
        """Retune as version 2's scanner does."""

        def tuned():
            self.center_hz, self.calibrated, self.hops = center_hz, False, self.hops + 1

        self._told_hz = center_hz
        self.script.extend([{"retuning": 1}, tuned, {"retuning": 1}])

    def _set_spread(self, spread):
        """Version 2 calibrates at once when it gathers its tuners again."""
        if spread != self.spread:
            self.script.clear()
            self.script.extend(
                ([{"state": 2, "noise": 1}] * 8 + [{"state": 3, "noise": 1}] * 4) * self.spread
            )
            self.spread, self.calibrated = spread, not spread

    def _frame(self):
        changes = self.script.popleft() if self.script else {}
        while callable(changes):
            changes()
            changes = self.script.popleft() if self.script else {}
        if isinstance(changes, bytes):
            return changes
        self.index += 1
        self._tracking = self.version == 2 or changes.get("state", 6) == 6
        right = self.calibrated and (not changes or "overdrive" in changes)
        table = self._right if right else self._wrong
        if changes.get("noise"):  # Its corrections are applied to the noise source's samples too.
            corrected = self.calibrated and changes.get("state", 4) >= 3
            table = self._noise * np.exp(0.2j * (not corrected) * np.eye(5)[3])[:, None]
        samples = table[:, self.index % 16 * SAMPLES :][:, : changes.get("samples", SAMPLES)]
        parts = np.ascontiguousarray(samples, "<c8").view("<f4")
        tuning = {"center_hz": self.center_hz, "gain": self.gain}
        if self.version == 1:
            return v1_header(index=self.index, **tuning | changes) + parts.tobytes()
        if self.spread:
            tuning |= {"state": 0, "apart_hz": 0.8 * RATE_HZ}
        header = v2_header(hops=self.hops, **tuning | changes)
        return header + (128 + 127 * parts).round().astype("u1").tobytes()

    def _serve_data(self, client):
        due, expected = time.monotonic(), b"streaming"
        if self.version == 1:  # It has two buffers, however many clients have come and gone.
            stale = {"state": 6}
            self.script.extendleft([stale] * (2 - list(self.script)[:2].count(stale)))
        while True:
            if self.version == 1 and (request := client.recv(1024)) != expected:
                self.violations += [request] * (request != b"q" and not self.data.stopping)
                return
            expected = b"IQDownload"
            due = max(due + SAMPLES / RATE_HZ, time.monotonic() - 0.1)
            time.sleep(max(0, due - time.monotonic()))
            if self.version == 1 and self._hung_up(client):
                self.violations.append("a request was left unanswered, which kills the real one")
            client.sendall(self._frame())

    def _hung_up(self, client):
        readable = select.select([client], [], [], 0)[0]
        return readable and not client.recv(1, socket.MSG_PEEK) and not self.data.stopping

    def _serve_v1_control(self, client):
        while len(message := client.recv(128, socket.MSG_WAITALL)) == 128:
            layout = {b"FREQ": "<Q", b"GAIN": "<5I"}.get(message[:4], "")
            self.commands.append((message[:4].decode(), *struct.unpack_from(layout, message, 4)))
            if message[:4] == b"EXIT":
                return
            if message[:4] == b"FREQ":
                self.retune(self.commands[-1][1])
            if message[:4] == b"GAIN":
                self.gain = self.commands[-1][1]
            client.sendall(b"FNSD" + bytes(124))

    def _serve_v2_control(self, client):
        with client.makefile("rb") as lines:
            for line in lines:
                self.commands.append(json.loads(line))
                hertz = self.commands[-1].get("set_frequency", {}).get("frequency")
                reply = {"status": "success"}
                if hertz and hertz > 1766e6:
                    reply = {"status": "error", "message": "Frequency out of range"}
                elif hertz:
                    self.retune(hertz)
                elif delay := self.commands[-1].get("set_stability_delay"):
                    self.delay_ms = delay["delay_ms"]
                    self.violations += [delay] * (not 100 <= self.delay_ms <= 10_000)
                elif mode := self.commands[-1].get("set_wideband_mode"):
                    self._set_spread(mode["enable"])
                else:
                    self.gain = round(10 * self.commands[-1]["set_gain"]["gain"])
                client.sendall(b'{"settings":{}}\n' + json.dumps(reply).encode() + b"\n")


class Gpsd:
    """Sends `report` five times a second, to a client that has asked to watch."""

    def __init__(self, **report):
        self.report = report
        self.server = Server(self._serve)

    def _serve(self, client):
        client.sendall(b'{"class":"VERSION","release":"3.22"}\r\n')
        if json.loads(client.recv(1024).removeprefix(b"?WATCH=").rstrip(b";\n"))["json"]:
            while True:
                client.sendall(json.dumps({"class": "TPV", **self.report}).encode() + b"\r\n")
                time.sleep(0.2)
