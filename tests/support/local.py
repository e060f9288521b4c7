"""Running `hailgrid` as a user would, and finding whatever it leaves running."""

import os
import subprocess
import sys
import time
import uuid
from contextlib import suppress

import psutil


class Shell:
    """Every process that descends from its commands carries its tag in the environment."""

    def __init__(self, folder):
        self.folder, self.tag = folder, uuid.uuid4().hex
        (folder / "tmp").mkdir()
        inherited = {name: value for name, value in os.environ.items() if not name.startswith("HAILGRID_")}
        self.environment = {**inherited, "SHELL_TAG": self.tag, "TMPDIR": str(folder / "tmp")}
        for desktop in ("DISPLAY", "WAYLAND_DISPLAY", "BROWSER"):
            self.environment.pop(desktop, None)

    def start(self, *arguments, stdin=subprocess.DEVNULL, stdout=subprocess.PIPE, **variables):
        return subprocess.Popen(
            [sys.executable, "-m", "hailgrid_ops", *map(str, arguments)],
            cwd=self.folder,
            env={**self.environment, **variables},
            stdin=stdin,
            stdout=stdout,
            stderr=subprocess.PIPE,
            text=True,
            start_new_session=True,
        )

    def run(self, *arguments, exits=0, **variables):
        """Standard output, then standard error."""
        process = self.start(*arguments, **variables)
        out, err = process.communicate()
        assert process.returncode == exits, out + err
        assert "Traceback" not in err
        return out, err

    def running(self):
        found = []
        for process in psutil.process_iter():
            with suppress(psutil.Error):
                if process.environ().get("SHELL_TAG") == self.tag:
                    found.append(process)
        return found

    def end_all(self):
        for process in self.running():
            with suppress(psutil.NoSuchProcess):
                process.kill()


def eventually(condition, timeout_s=90):
    """The first true value of a function. One that cannot connect yet is tried again."""
    deadline = time.monotonic() + timeout_s
    while True:
        with suppress(OSError):
            if value := condition():
                return value
        assert time.monotonic() < deadline, "it never came true"
        time.sleep(0.1)
