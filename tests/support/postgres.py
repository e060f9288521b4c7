"""A real PostgreSQL server that the tests start, on loopback."""

import os
import shutil
import signal
import subprocess
import tempfile
import uuid
from contextlib import suppress
from pathlib import Path

import psutil
import psycopg
import pytest

from hailgrid_ops.ports import free_port
from tests.support.local import eventually


def programs():
    """The folder of the server's programs, if there is one. Debian keeps them off the PATH."""
    found = shutil.which("initdb") or max(Path("/usr/lib/postgresql").glob("*/bin/initdb"), default=None)
    return found and Path(found).resolve().parent


class Postgres:
    """It runs for the length of a `with`. It will not run as root, so root runs it as `nobody`."""

    def __enter__(self):
        self.folder, self.port = Path(tempfile.mkdtemp(prefix="hailgrid-postgres-")), free_port()
        self._as = {"cwd": self.folder, "stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        if os.geteuid() == 0:
            shutil.chown(self.folder, "nobody")
            self._as["user"] = "nobody"
        making = [
            programs() / "initdb",
            "data",
            "--username=hailgrid",
            "--auth=trust",
            "--encoding=UTF8",
            "--no-sync",
        ]
        subprocess.run([*making, "--locale=C"], check=True, **self._as)
        self.start()
        return self

    def __exit__(self, *error):
        self._process.send_signal(signal.SIGQUIT)
        self._process.wait()
        shutil.rmtree(self.folder)

    def start(self):
        listening = ["-h", "127.0.0.1", "-p", str(self.port), "-k", self.folder]
        self._process = subprocess.Popen([programs() / "postgres", "-D", "data", *listening], **self._as)
        eventually(self._answers)

    def kill(self):
        """End it and its children as a crash would."""
        server = psutil.Process(self._process.pid)
        server.suspend()
        children = server.children()
        for process in (*children, server):
            with suppress(psutil.NoSuchProcess):
                process.kill()
        self._process.wait()
        eventually(lambda: not any(map(_lives, children)))

    def new_database(self):
        """The URL of an empty database."""
        name = f"t{uuid.uuid4().hex}"
        with psycopg.connect(self._url("postgres"), autocommit=True) as connection:
            connection.execute(f"CREATE DATABASE {name}")
        return self._url(name)

    def _url(self, name):
        return f"postgresql://hailgrid@127.0.0.1:{self.port}/{name}"

    def _answers(self):
        assert self._process.poll() is None, "PostgreSQL has stopped"
        with suppress(psycopg.OperationalError), psycopg.connect(self._url("postgres")):
            return True


def _lives(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE


@pytest.fixture(scope="session")
def postgres():
    """A test that kills it must start it again."""
    if not programs() and os.environ.get("CI") != "true":
        pytest.skip("PostgreSQL's server is not installed")
    with Postgres() as server:
        yield server


@pytest.fixture(params=["sqlite", "postgresql"])
def database_url(request, tmp_path):
    """That of an empty database, of each kind in turn."""
    if request.param == "sqlite":
        return str(tmp_path / "records.sqlite")
    return request.getfixturevalue("postgres").new_database()
