"""The earlier releases, taken from git's history and run by this interpreter, on today's libraries."""

import io
import os
import subprocess
import sys
import tarfile
from pathlib import Path

import pytest

from hailgrid_streams.admin import read_cluster
from tests.support.local import eventually
from tests.support.pages import CHECKOUT

COMMITS = {"0.1.0": "cb9d441", "0.2.0": "2d6faf4"}
FIXTURES = CHECKOUT / "tests/fixtures"
ROADS = {"0.1.0": FIXTURES / "roads-v1.roads", "0.2.0": FIXTURES / "roads-v2.roads"}
PROGRAM = Path(__file__).with_name("program.py")

_SOURCES = ("dispatch", "streams", "replay", "ops")


class Release:
    """One release's source, in a `Shell`'s folder. The test is skipped if the checkout lacks its commit."""

    def __init__(self, version, shell):
        self.version, self.shell = version, shell
        archive = ["git", "-C", CHECKOUT, "archive", COMMITS[version], *_SOURCES]
        try:
            packed = subprocess.run(archive, capture_output=True, check=True).stdout
        except (OSError, subprocess.CalledProcessError):
            pytest.skip(f"git cannot give the commit {COMMITS[version]}, which is release {version}")
        source = shell.folder / version
        with tarfile.open(fileobj=io.BytesIO(packed)) as files:
            files.extractall(source, filter="data")
        self.variables = {"PYTHONPATH": os.pathsep.join(str(source / folder) for folder in _SOURCES)}
        # Its kernels compile in a few seconds if they are not optimised. Numba then warns that it cannot cache them.
        self.variables |= {"NUMBA_OPT": "0", "PYTHONWARNINGS": "ignore"}
        found = self.python("-c", "import hailgrid_ops; print(hailgrid_ops.__file__)")
        assert Path(found.strip()).is_relative_to(source)

    def python(self, *arguments):
        """What it prints."""
        ran = subprocess.run(
            [sys.executable, *map(str, arguments)],
            cwd=self.shell.folder,
            env=self.shell.environment | self.variables,
            capture_output=True,
            text=True,
        )
        assert ran.returncode == 0, ran.stdout + ran.stderr
        return ran.stdout

    def start_worker(self, connection, *flags):
        where = ("--broker", connection.broker, "--prefix", connection.prefix)
        return self.shell.start("worker", *where, *flags, **self.variables)

    def start_cluster(self, connection):
        """The one worker of a new cluster, whose settings are not the defaults."""
        settings = ("--policy", "nearest", "--max-pickup", 480, "--expire-after", 900, "--seats", 2)
        worker = self.start_worker(connection, "--partitions", 2, "--roads", ROADS[self.version], *settings)
        eventually(lambda: worker.poll() is not None or read_cluster(connection))
        assert worker.poll() is None, worker.stderr.read()
        return worker

    def play(self, stage, connection):
        """Run a stage of program.py with this release's client."""
        self.python(PROGRAM, stage, connection.broker, connection.prefix, ROADS[self.version])
