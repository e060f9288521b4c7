import signal
import sys
import time

import psutil
import pytest

from hailgrid_ops import processes
from tests.support.local import eventually


def test_a_process_that_ignores_sigterm_is_killed(tmp_path):
    code = "import signal, time; signal.signal(15, signal.SIG_IGN); print('set', flush=True); time.sleep(60)"
    process = processes.spawn([sys.executable, "-c", code], tmp_path / "log")
    eventually(lambda: "set" in processes.read_log(tmp_path / "log"))
    processes.stop([process], grace_s=0.1)
    assert not psutil.pid_exists(process.pid)


def test_a_signal_waits_for_an_uninterrupted_block():
    done = []
    with pytest.raises(SystemExit, match="143"), processes.unwinding_on_signals(), processes.uninterrupted():
        signal.raise_signal(signal.SIGTERM)
        done.append(True)
    assert done


def test_ctrl_c_is_not_lost_in_a_finaliser():
    class Interrupted:
        def __del__(self):
            signal.raise_signal(signal.SIGINT)

    with pytest.raises(KeyboardInterrupt), processes.unwinding_on_signals():
        Interrupted()
        time.sleep(10)
