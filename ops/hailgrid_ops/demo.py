"""What the demo starts around its replay, and stops again however it ends."""

import shutil
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path

from hailgrid_ops import processes
from hailgrid_ops.cluster import LocalCluster
from hailgrid_service.options import SQLITE_FILE
from hailgrid_streams.connection import Connection

_MAP_START_S = 60.0
_MAP_LINE = "Live map at "


@contextmanager
def scratch_cluster(say: Callable[[str], None]) -> Iterator[LocalCluster]:
    """A cluster, not yet up, in a temporary folder. It ends with all its workers, also any that `scale` added."""
    with ExitStack() as stack:
        with processes.uninterrupted():
            cluster = LocalCluster(Path(tempfile.mkdtemp(prefix="hailgrid-demo-")), detach=False, say=say)
            stack.callback(_discard, cluster)
        yield cluster


def _discard(cluster: LocalCluster) -> None:
    with processes.uninterrupted():
        cluster.down(clean=False)
        shutil.rmtree(cluster.directory, ignore_errors=True)


def console_link(cluster: LocalCluster) -> str | None:
    """The address of a cluster's console, with a new desk token that signs in. None if it has no service."""
    if (service := cluster.running_state().service) is None:
        return None
    from hailgrid_service.records.database import Database
    from hailgrid_service.records.tokens import Party, create_token

    with closing(Database(str(cluster.directory / SQLITE_FILE))) as database, database.writing() as sql:
        return f"{service.url}/#{create_token(sql, Party('demo', 'desk', None))}"


@contextmanager
def live_map(connection: Connection, folder: Path, say: Callable[[str], None]) -> Iterator[str | None]:
    """Run `watch` in a process of its own, where it cannot hold up the replay. Yields its address, if it started."""
    log = folder / "map.log"
    arguments = ["watch", f"--broker={connection.broker}", f"--prefix={connection.prefix}"]
    with ExitStack() as stack:
        with processes.uninterrupted():
            process = processes.spawn_hailgrid(arguments, log)
            stack.callback(processes.stop, [process], 0)
        deadline = time.monotonic() + _MAP_START_S
        while _MAP_LINE not in processes.read_log(log) and process.running and time.monotonic() < deadline:
            time.sleep(0.05)
        said, found, rest = processes.read_log(log).partition(_MAP_LINE)
        if not found:
            say(f"Going on without the live map, which did not start: {said.strip()[-400:]}")
        yield rest.split()[0] if found else None
