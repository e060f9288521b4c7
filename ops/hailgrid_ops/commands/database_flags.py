"""The flags that say where the service's records are."""

import functools
from collections.abc import Callable
from contextlib import closing
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING, Any

from hailgrid.errors import InputError
from hailgrid_ops.commands.cluster_flags import directory_flag
from hailgrid_ops.flags import flag
from hailgrid_service.options import SQLITE_FILE

if TYPE_CHECKING:
    from hailgrid_service.records.database import Database

database_flag = flag(
    "--database",
    metavar="URL",
    help=f"postgresql://USER@HOST/NAME, or an SQLite file. If not given, {SQLITE_FILE} under --dir.",
)


def require_service_extra() -> None:
    """Say what to install, in place of an ImportError."""
    if not all(
        map(find_spec, ("alembic", "litestar", "sqlalchemy", "standardwebhooks", "tomli_w", "uvicorn"))
    ):
        raise InputError("this needs the `service` extra: run pip install '.[service]' in Hailgrid's folder")


def open_database(location: str | None, directory: Path, *, create: bool) -> "Database":
    """The database that --database names, or else the one under --dir."""
    require_service_extra()
    from hailgrid_service.records.database import Database

    return Database(location or directory.expanduser() / SQLITE_FILE, create=create)


def database_flags(*, create: bool) -> Callable[[Callable[..., None]], Callable[..., None]]:
    """Give a command the open `database`. Without `create`, one that has no records is an error."""

    def decorate(command: Callable[..., None]) -> Callable[..., None]:
        @functools.wraps(command)
        def opened(database: str | None, directory: Path, **values: Any) -> None:
            with closing(open_database(database, directory, create=create)) as records:
                command(database=records, **values)

        return database_flag(directory_flag(opened))

    return decorate
