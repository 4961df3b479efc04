"""The FFT floor, and a command's CPU time in floors."""

import os
import signal
import subprocess
import time
from functools import cache
from typing import NamedTuple

import numpy as np
import pyfftw

from tests.support import GONIO

CHANNELS, UNIT = 5, 1 << 20
_SLICE_S = 0.15


@cache
def _plan():
    source, target = (pyfftw.empty_aligned((10, 4096), np.complex64) for _ in range(2))
    plan = pyfftw.FFTW(source, target, flags=("FFTW_MEASURE",))
    source[:] = np.random.default_rng(0).standard_normal(source.shape)
    return plan


def floor_s():
    """Time planned 4096-point transforms of a unit of samples, on ten rows that stay in cache."""
    plan = _plan()
    plan.execute()
    start = time.thread_time()
    for _ in range(CHANNELS * UNIT // plan.input_array.size):
        plan.execute()
    return time.thread_time() - start


def cpu_s(pid):
    """Return a process's CPU time, from its own clock, which is finer than /proc."""
    return time.clock_gettime(~pid << 3 | 2)


class Cost(NamedTuple):
    floors: float
    seconds: float
    megabytes: float


def cost(folder, *arguments):
    """Run `gonio`, with its output in out.txt.

    A shared machine changes speed from second to second. So the command is paused every 0.15 s,
    and each slice of its time is divided by the floor as it is then, on the same core.
    """
    cores = os.sched_getaffinity(0)
    os.sched_setaffinity(0, {min(cores)})
    floors = spent_s = megabytes = 0.0
    with (folder / "out.txt").open("w") as output:
        command, before_s = [*GONIO, *arguments], floor_s()
        child = subprocess.Popen(command, cwd=folder, stdout=output, stderr=subprocess.DEVNULL)
        while True:
            time.sleep(_SLICE_S)
            os.kill(child.pid, signal.SIGSTOP)
            state = os.waitid(os.P_PID, child.pid, os.WSTOPPED | os.WEXITED | os.WNOWAIT)
            total_s, after_s = cpu_s(child.pid), floor_s()
            floors += 2 * (total_s - spent_s) / (before_s + after_s)
            spent_s, before_s = total_s, after_s
            if state.si_code != os.CLD_STOPPED:
                break
            with open(f"/proc/{child.pid}/status") as lines:
                megabytes = next(int(line.split()[1]) for line in lines if "VmHWM" in line) / 1e3
            os.kill(child.pid, signal.SIGCONT)
    os.sched_setaffinity(0, cores)
    if child.wait():
        raise subprocess.CalledProcessError(child.returncode, command)
    return Cost(floors, spent_s, megabytes)
