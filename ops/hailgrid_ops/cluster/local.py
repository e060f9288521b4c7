"""Starting, scaling and stopping the local cluster. Each step is written to the state file as it is taken."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict
from itertools import count, islice
from pathlib import Path
from typing import TYPE_CHECKING

from filelock import FileLock, Timeout

from hailgrid.errors import HailgridError, InputError
from hailgrid.settings import Settings
from hailgrid_ops import processes
from hailgrid_ops.broker import Broker, container
from hailgrid_ops.broker.server import STOP_GRACE_S
from hailgrid_ops.cluster import service, workers
from hailgrid_ops.cluster.state import Runtime, State, read_state, write_state
from hailgrid_ops.ports import free_port, why_taken
from hailgrid_streams.connection import Connection

if TYPE_CHECKING:
    from hailgrid.grid import Grid, GridSpec

_LOCK_WAIT_S = 300.0


class LocalCluster:
    """The cluster under `directory`. Unless it is detached, what it starts dies with this process on Linux."""

    def __init__(
        self, directory: Path, *, detach: bool = True, say: Callable[[str], None] = lambda step: None
    ) -> None:
        self.directory = directory.expanduser().resolve()
        self._detach, self._say = detach, say

    def state(self) -> State | None:
        """The state, if the broker is running."""
        state = read_state(self.directory)
        if state is None:
            return None
        if state.container is not None:
            return state if container.is_running(state.container) else None
        return state if state.broker is not None and state.broker.running else None

    def running_state(self) -> State:
        state = self.state()
        if state is None:
            raise InputError(f"no cluster is up in {self.directory}; run `hailgrid up`, or give its --dir")
        return state

    def up(
        self,
        settings: Settings,
        choose_grid: Callable[["GridSpec | None"], "Grid | None"],
        worker_count: int,
        *,
        port: int = 0,
        prefix: str = Connection.prefix,
        runtime: Runtime = "java",
        serve: service.LocalService | None = None,
    ) -> State:
        """Start everything and return once it is ready, or stop all that was started and raise.

        `choose_grid` is given the stored grid, if there is one, and returns None to keep it.
        """
        self.directory.mkdir(parents=True, exist_ok=True)
        with self._locked():
            if running := self.state():
                raise InputError(
                    f"a cluster is already up in {self.directory}, at {running.connection.broker}. "
                    "Change it with `hailgrid scale`, or stop it with `hailgrid down`"
                )
            if remains := read_state(self.directory):
                self._stop(remains, clean=False)
            if port and (reason := why_taken(port)):
                raise InputError(f"cannot listen on port {port}: {reason}. Give another --port, or 0 for any")
            state = State(runtime=runtime, port=port or free_port(), prefix=prefix)
            try:
                self._start(state, settings, choose_grid, worker_count, serve)
            except BaseException:
                with suppress(HailgridError):  # An engine that cannot be reached must not hide the cause.
                    self._stop(state, clean=False)
                raise
            return state

    def scale(self, worker_count: int) -> State:
        """Start or stop workers, and return once the partitions are spread over them."""
        from hailgrid_streams.admin import read_cluster

        self.running_state()
        with self._locked():
            state = self.running_state()
            cluster = read_cluster(state.connection)
            if cluster is None:
                raise HailgridError(f"the cluster in {self.directory} was never ready; run `down` and `up`")
            self._set_workers(state, worker_count, cluster.grid.zones)
            return state

    def down(self, *, clean: bool = True) -> bool:
        """Stop the service, the workers and then the broker, and say whether anything was running. The data stays."""
        if read_state(self.directory) is None:
            return False
        with self._locked():
            state = read_state(self.directory)
            return state is not None and self._stop(state, clean=clean)

    def _start(
        self,
        state: State,
        settings: Settings,
        choose_grid: Callable[["GridSpec | None"], "Grid | None"],
        worker_count: int,
        serve: service.LocalService | None,
    ) -> None:
        self._say("Starting Kafka")
        wait_for_broker = self._launch_container(state) if state.runtime == "docker" else self._launch(state)

        from hailgrid_streams.admin import ensure_cluster, read_cluster
        from hailgrid_streams.reconfigure import overridden, without_superseded
        from hailgrid_streams.worker.warm_up import warm_up

        # Once here, while Kafka starts, instead of once in every worker.
        self._say("Loading the kernels; the first run compiles them")
        warm_up(settings)
        wait_for_broker()
        stored = read_cluster(state.connection)
        if stored:
            given, stale = without_superseded(stored, asdict(settings))
            if stale:
                self._say(f"Keeping what `hailgrid set` made of: {', '.join(stale)}")
                settings = overridden(stored.settings, given)
        cluster = ensure_cluster(state.connection, choose_grid(stored.grid if stored else None), settings)
        if serve:
            self._say("Starting the service")
            with processes.uninterrupted():
                state.service = service.start_service(
                    self.directory, state.connection, serve, detach=self._detach
                )
                write_state(self.directory, state)
        self._set_workers(state, worker_count, cluster.grid.zones)
        if state.service:
            service.wait_until_serving(self.directory, state.service)

    def _launch(self, state: State) -> Callable[[], None]:
        broker = Broker(self.directory / "kafka", state.port, detach=self._detach)
        broker.prepare()
        with processes.uninterrupted():
            broker.launch()
            state.broker = broker.process
            write_state(self.directory, state)
        return broker.wait_until_ready

    def _launch_container(self, state: State) -> Callable[[], None]:
        name = container.name_for(self.directory)
        container.pull()
        container.remove(name)
        with processes.uninterrupted():
            state.container = name
            write_state(self.directory, state)
            container.launch(name, state.port)
        return lambda: container.wait_until_ready(name)

    def _set_workers(self, state: State, worker_count: int, zones: int) -> None:
        running = [worker for worker in state.workers if worker.process.running]
        kept, spare = running[:worker_count], running[worker_count:]
        if spare:
            self._say(f"Stopping {_workers(len(spare))}")
            processes.stop([worker.process for worker in spare], workers.STOP_GRACE_S)
        state.workers = kept.copy()
        write_state(self.directory, state)
        if len(kept) < worker_count:
            self._say(f"Starting {_workers(worker_count - len(kept))}")
        free_numbers = (number for number in count(1) if all(worker.number != number for worker in kept))
        try:
            for number in islice(free_numbers, worker_count - len(kept)):
                with processes.uninterrupted():
                    started = workers.start_worker(
                        self.directory, number, state.connection, detach=self._detach
                    )
                    state.workers = sorted([*state.workers, started], key=lambda worker: worker.number)
                    write_state(self.directory, state)
            workers.wait_until_settled(self.directory, state.workers, zones)
        except BaseException:
            with processes.uninterrupted():
                processes.stop([worker.process for worker in state.workers if worker not in kept], 2.0)
                state.workers = kept
                write_state(self.directory, state)
            raise

    def _stop(self, state: State, *, clean: bool) -> bool:
        with processes.uninterrupted():
            of_workers = [worker.process for worker in state.workers]
            of_broker = [state.broker] if state.broker else []
            of_service = [state.service.process] if state.service else []
            anything = state.container is not None or any(
                p.running for p in of_service + of_workers + of_broker
            )
            processes.stop(of_service, service.STOP_GRACE_S if clean else 0)
            processes.stop(of_workers, workers.STOP_GRACE_S if clean else 0)
            processes.stop(of_broker, STOP_GRACE_S if clean else 0)
            if state.container is not None:
                container.remove(state.container)
            state.broker, state.container, state.workers, state.service = None, None, [], None
            write_state(self.directory, state)
            return anything

    @contextmanager
    def _locked(self) -> Iterator[None]:
        lock = FileLock(self.directory / "cluster.lock")
        try:
            lock.acquire(timeout=0)
        except Timeout:
            self._say("Waiting for another command on this cluster")
            try:
                lock.acquire(timeout=_LOCK_WAIT_S)
            except Timeout:
                raise HailgridError(f"another command is still changing {self.directory}") from None
        try:
            yield
        finally:
            lock.release()


def _workers(number: int) -> str:
    return f"{number} worker{'s' * (number != 1)}"


def connection_of(directory: Path) -> Connection:
    """How to reach the cluster that is up under a folder."""
    return LocalCluster(directory).running_state().connection
