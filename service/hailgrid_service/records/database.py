"""Opening the database, and its transactions.

One transaction writes at a time, among all copies of the service. So nothing that reads and then writes can
race, and events are numbered in the order in which they are committed. Readers never wait for a writer.
"""

import asyncio
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path
from typing import Any, Concatenate, ParamSpec, TypeVar

import sqlalchemy as sa

from hailgrid.errors import HailgridError, InputError
from hailgrid_service.records.tables import REVISION

Sql = sa.Connection
"""A connection in a transaction."""

TIMEOUT_S = 4.0
"""How long the service waits for the database before it says that it is away."""

_READERS = 4
_WRITE_LOCK = 0x6861696C
_POSTGRES_LIMITS = {"connect_timeout": 3, "tcp_user_timeout": 10_000, "keepalives_idle": 5}
_TAKE_WRITE_LOCK = (
    # The limits end the turn of a copy that has frozen while it writes.
    "SELECT set_config('idle_in_transaction_session_timeout', '10s', true), "
    f"set_config('lock_timeout', '30s', true), pg_advisory_xact_lock({_WRITE_LOCK})"
)
_SQLITE_SETTINGS = ("journal_mode = WAL", "synchronous = FULL", "secure_delete = ON")

_Arguments = ParamSpec("_Arguments")
_Result = TypeVar("_Result")


class DatabaseAway(HailgridError):
    """The database cannot be used just now. A write that fails so may or may not have been committed."""


class Database:
    """SQLite or PostgreSQL, brought up to this release's schema.

    `location` is a URL or an SQLite file's path. Without `create`, a database with no records is an error.
    """

    def __init__(self, location: str | Path, *, create: bool = True) -> None:
        url = _url_of(str(location))
        self.is_sqlite = url.get_backend_name() == "sqlite"
        self.name = (
            str(url.database)
            if self.is_sqlite
            else url.set(drivername="postgresql", query={}).render_as_string()
        )
        self._engine = _sqlite(url, create) if self.is_sqlite else _postgres(url)
        self._writer, self._readers = ThreadPoolExecutor(1), ThreadPoolExecutor(_READERS)
        self._turn = threading.Lock()
        try:
            self._migrate(create)
        except BaseException:
            self.close()
            raise

    @contextmanager
    def reading(self) -> Iterator[Sql]:
        """A connection for queries."""
        with self._naming_failure(), self._engine.connect() as sql:
            yield sql

    @contextmanager
    def writing(self) -> Iterator[Sql]:
        """The one transaction that may write. It commits at the end of the block."""
        with self._turn, self._naming_failure(), self._engine.begin() as sql:
            sql.exec_driver_sql("BEGIN IMMEDIATE" if self.is_sqlite else _TAKE_WRITE_LOCK)
            yield sql

    async def read(
        self,
        query: Callable[Concatenate[Sql, _Arguments], _Result],
        *args: _Arguments.args,
        **named: _Arguments.kwargs,
    ) -> _Result:
        """Call a function within `reading`, on another thread."""
        return await self._run(self._readers, self.reading, lambda sql: query(sql, *args, **named))

    async def write(
        self,
        change: Callable[Concatenate[Sql, _Arguments], _Result],
        *args: _Arguments.args,
        **named: _Arguments.kwargs,
    ) -> _Result:
        """Call a function within `writing`, on another thread."""
        return await self._run(self._writer, self.writing, lambda sql: change(sql, *args, **named))

    def drop_old_pages(self) -> None:
        """Have SQLite empty its log, which holds what was erased until then."""
        if self.is_sqlite:
            with self._turn, self.reading() as sql:
                sql.exec_driver_sql("PRAGMA busy_timeout = 200")  # Writers wait while it waits for a reader.
                sql.exec_driver_sql("PRAGMA wal_checkpoint(TRUNCATE)")
                sql.invalidate()

    def close(self) -> None:
        """End the connections."""
        for threads in (self._writer, self._readers):
            threads.shutdown(wait=False, cancel_futures=True)
        self._engine.dispose()

    async def _run(self, threads: ThreadPoolExecutor, begin: Any, work: Callable[[Sql], _Result]) -> _Result:
        def transact() -> _Result:
            with begin() as sql:
                return work(sql)

        try:
            async with asyncio.timeout(TIMEOUT_S):
                return await asyncio.get_running_loop().run_in_executor(threads, transact)
        except TimeoutError:
            raise DatabaseAway(f"the database {self.name} gave no answer in {TIMEOUT_S:g} s") from None

    @contextmanager
    def _naming_failure(self) -> Iterator[None]:
        try:
            yield
        except (sa.exc.IntegrityError, sa.exc.DataError):
            raise
        except sa.exc.DBAPIError as error:
            cause = str(error.orig).strip().partition("\n")[0]
            raise DatabaseAway(f"the database {self.name} cannot be used: {cause}") from None

    def _migrate(self, create: bool) -> None:
        with self.reading() as sql:
            has_schema = sa.inspect(sql).has_table("alembic_version")
            found = sql.scalar(sa.text("SELECT version_num FROM alembic_version")) if has_schema else None
        if found == REVISION:
            return
        if found is None and not create:
            raise InputError(f"the database {self.name} has no records; `hailgrid serve` makes them")
        if found is not None and not (found.isdigit() and found < REVISION):
            raise InputError(
                f"the database {self.name} has schema version {found}, which needs a newer Hailgrid"
            )
        from alembic import command, config  # Late, as it is slow to load and seldom needed.

        with self.writing() as sql:
            setup = config.Config(attributes={"sql": sql})
            setup.set_main_option("script_location", f"{__package__}:migrations")
            command.upgrade(setup, "head")


def _url_of(location: str) -> sa.URL:
    if "://" not in location:
        return sa.URL.create("sqlite", database=str(Path(location).expanduser()))
    try:
        url = sa.make_url(location)
    except (sa.exc.ArgumentError, ValueError):
        url = sa.URL.create("")
    if url.get_backend_name() in ("postgres", "postgresql"):
        return url.set(drivername="postgresql+psycopg")
    if url.get_backend_name() == "sqlite" and url.database not in (None, "", ":memory:"):
        return sa.URL.create("sqlite", database=url.database)
    raise InputError("--database must be postgresql://USER@HOST/NAME, sqlite:///FILE or a file's path")


def _sqlite(url: sa.URL, create: bool) -> sa.Engine:
    path = Path(str(url.database))
    if not path.exists():
        if not create:
            raise InputError(f"there is no database at {path}; give --database, or the service's --dir")
        path.parent.mkdir(parents=True, exist_ok=True)
        path.touch(0o600)  # It holds riders' details and the webhooks' secrets.
    arguments = {"timeout": 30, "isolation_level": None}
    engine = sa.create_engine(url, connect_args=arguments, pool_size=_READERS + 2, hide_parameters=True)

    @sa.event.listens_for(engine, "connect")
    def set_up(connection: Any, _: Any) -> None:
        for setting in _SQLITE_SETTINGS:
            connection.execute(f"PRAGMA {setting}")

    return engine


def _postgres(url: sa.URL) -> sa.Engine:
    limits = {name: value for name, value in _POSTGRES_LIMITS.items() if name not in url.query}
    return sa.create_engine(
        url,
        connect_args=limits | {"client_encoding": "utf8"},
        isolation_level="READ COMMITTED",
        pool_size=_READERS + 2,
        pool_pre_ping=True,
        hide_parameters=True,
    )
