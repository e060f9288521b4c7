"""Background processes: starting them, finding them again from another command, and ending them."""

import contextlib
import ctypes
import os
import signal
import subprocess
import sys
import threading
import time
import uuid
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path
from types import FrameType

import msgspec
import psutil

_MARK_VARIABLE = "_HAILGRID_PROCESS"
_PR_SET_PDEATHSIG = 1
_STOP_SIGNALS = [getattr(signal, name) for name in ("SIGINT", "SIGTERM", "SIGHUP") if hasattr(signal, name)]

_children: dict[str, subprocess.Popen[bytes]] = {}


class Process(msgspec.Struct, frozen=True):
    """A process that `spawn` started. The mark in its environment tells it from a later owner of the pid."""

    pid: int
    mark: str

    def find(self) -> psutil.Process | None:
        """The running process, or None if it has ended."""
        child = _children.get(self.mark)
        if child is not None and child.poll() is not None:
            return None
        with contextlib.suppress(psutil.Error, ValueError):
            found = psutil.Process(self.pid)
            if child is not None or found.environ().get(_MARK_VARIABLE) == self.mark:
                return found
        return None

    @property
    def running(self) -> bool:
        return self.find() is not None


def spawn(
    command: Sequence[str], log: Path, *, environment: Mapping[str, str] | None = None, detach: bool = False
) -> Process:
    """Start a command in a session of its own, appending its output to `log`.

    On Linux it dies with this process, however that ends, unless it is detached.
    """
    mark = uuid.uuid4().hex
    with log.open("ab") as output:
        _children[mark] = child = subprocess.Popen(
            command,
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=subprocess.STDOUT,
            env={**(os.environ if environment is None else environment), _MARK_VARIABLE: mark},
            start_new_session=True,
            preexec_fn=None if detach else _die_with_parent(),
        )
    return Process(child.pid, mark)


def _die_with_parent() -> Callable[[], object] | None:
    # The kernel sends the signal when the starting thread ends, so only the main thread may ask for it.
    if sys.platform != "linux" or threading.current_thread() is not threading.main_thread():
        return None
    prctl = ctypes.CDLL(None).prctl
    return lambda: prctl(_PR_SET_PDEATHSIG, signal.SIGKILL)


def stop(processes: Sequence[Process], grace_s: float) -> None:
    """Ask processes to end, and kill those still there after `grace_s`. Returns when all are gone."""
    left = [found for process in processes if (found := process.find())]
    for end, wait_s in ((psutil.Process.terminate, grace_s), (psutil.Process.kill, 10.0)):
        if wait_s <= 0:
            continue
        for found in left:
            with contextlib.suppress(psutil.NoSuchProcess):
                end(found)
        deadline = time.monotonic() + wait_s
        while (left := [found for found in left if _lives(found)]) and time.monotonic() < deadline:
            time.sleep(0.02)
    for process in processes:
        if child := _children.pop(process.mark, None):
            child.poll()


def _lives(process: psutil.Process) -> bool:
    # A main thread is a zombie before its last sibling has let go of the files and ports.
    try:
        return bool(
            process.is_running() and (process.status() != psutil.STATUS_ZOMBIE or process.num_threads() > 1)
        )
    except psutil.Error:
        return False


def read_log(log: Path, start: int = 0) -> str:
    """What a log holds from byte `start` on."""
    with log.open("rb") as stream:
        stream.seek(start)
        return stream.read().decode(errors="replace")


def log_size(log: Path) -> int:
    return log.stat().st_size if log.exists() else 0


@contextlib.contextmanager
def _handling_stops(handler: Callable[[int, FrameType | None], None]) -> Iterator[None]:
    on_main = threading.current_thread() is threading.main_thread()
    before = {
        number: signal.signal(number, handler)
        for number in _STOP_SIGNALS
        if on_main and (number == signal.SIGINT or signal.getsignal(number) != signal.SIG_IGN)  # As by nohup.
    }
    try:
        yield
    finally:
        for number, previous in before.items():
            signal.signal(number, previous)


@contextlib.contextmanager
def uninterrupted() -> Iterator[None]:
    """Hold back Ctrl-C, SIGTERM and SIGHUP until the block ends, so that no process goes unrecorded."""
    held: list[int] = []
    try:
        with _handling_stops(lambda number, frame: held.append(number)):
            yield
    finally:
        if held:
            signal.raise_signal(held[0])


@contextlib.contextmanager
def unwinding_on_signals() -> Iterator[None]:
    """Make SIGTERM and SIGHUP unwind the stack as Ctrl-C does, so that `finally` blocks run."""
    report = sys.unraisablehook

    def unwind(number: int, frame: FrameType | None) -> None:
        raise KeyboardInterrupt if number == signal.SIGINT else SystemExit(128 + number)

    def signal_again(lost: "sys.UnraisableHookArgs") -> None:
        # Python drops what is raised in a finaliser or a C callback, and compiling a kernel is full of both.
        if isinstance(lost.exc_value, KeyboardInterrupt | SystemExit):
            number = signal.SIGINT if lost.exc_type is KeyboardInterrupt else signal.SIGTERM
            threading.Timer(0.01, os.kill, (os.getpid(), number)).start()
        else:
            report(lost)

    sys.unraisablehook = signal_again
    try:
        with _handling_stops(unwind):
            yield
    finally:
        sys.unraisablehook = report


def spawn_hailgrid(
    arguments: Sequence[str], log: Path, *, detach: bool = False, variables: Mapping[str, str] | None = None
) -> Process:
    """Start a `hailgrid` command that has these `variables`, and none of this process's `HAILGRID_*` ones."""
    environment = {name: value for name, value in os.environ.items() if not name.startswith("HAILGRID_")}
    command = [sys.executable, "-P", "-m", "hailgrid_ops", *arguments]
    return spawn(command, log, environment={**environment, **(variables or {})}, detach=detach)
