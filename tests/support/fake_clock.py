"""Setting the wall clock of one running process. Its monotonic clock goes on as it was.

libfaketime does that for all of the process's code. Where it is not installed, Python's `time` is patched instead.
"""

import os
import signal
import threading
import time
from pathlib import Path

from hailgrid_ops.bench.kafka_workers import wait_until

_LIBRARY = next(Path("/usr/lib").glob("*/faketime/libfaketimeMT.so.1"), None)


def environment():
    """The variables to start the process with."""
    preloaded = {
        "LD_PRELOAD": str(_LIBRARY),
        "FAKETIME_NO_CACHE": "1",
        "FAKETIME_DONT_FAKE_MONOTONIC": "1",
        "FAKETIME_FORCE_MONOTONIC_FIX": "0",  # With it, threads that wait for the GIL spin.
        "NO_FAKE_STAT": "1",
    }
    return {"FAKETIME": "+0", **(preloaded if _LIBRARY else {})}


def install(directory):
    """Call this in the process. It and those that it forks then obey `set_clock`."""
    if "faketime" in os.environ.get("LD_PRELOAD", ""):
        time.sleep = lambda seconds: threading.Event().wait(
            seconds
        )  # libfaketime 0.9.10 makes Python's own fail.
    else:
        true_ns = time.time_ns
        time.time_ns = lambda: true_ns() + int(os.environ["FAKETIME"]) * 10**9
        time.time = lambda: time.time_ns() / 1e9
    true_start = time.time() - time.monotonic()

    def obey(*_):
        wish = directory / f"{os.getpid()}.clock"
        os.environ["FAKETIME"] = wish.read_text()
        if abs(time.time() - time.monotonic() - true_start - int(os.environ["FAKETIME"])) < 1:
            wish.unlink()

    signal.signal(signal.SIGUSR2, obey)


def set_clock(directory, pid, ahead_s):
    """Return once the process has seen its clock this many whole seconds ahead of the true one."""
    (wish := directory / f"{pid}.clock").write_text(f"{ahead_s:+d}")
    os.kill(pid, signal.SIGUSR2)
    wait_until(lambda: not wish.exists(), "the clock to jump", 10)


def clean_up_after(pid):
    """libfaketime leaves these behind a process that was killed."""
    for name in (f"faketime_shm_{pid}", f"sem.faketime_sem_{pid}"):
        Path("/dev/shm", name).unlink(missing_ok=True)
