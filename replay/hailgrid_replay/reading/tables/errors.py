"""The refusals that a caller with several files or sheets to choose from can act on."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path
from typing import TypeVar

from hailgrid.errors import InputError

_Read = TypeVar("_Read")


class WrongTable(InputError):
    """A file is sound, but is not the table that was looked for."""


class SeveralTables(InputError):
    """A workbook has several sheets, or a JSON object several lists of records, and none was named."""

    def __init__(self, path: Path, names: Sequence[str]) -> None:
        super().__init__(
            f"{path} holds {len(names)} tables ({listed(names)}); save the one to read by itself"
        )
        self.names = list(names)


def listed(names: Sequence[object], most: int = 8) -> str:
    """The first few names, for a message."""
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(map(str, names[:most])) + more


def choose_table(path: Path, names: Sequence[str], asked: str | None) -> str:
    """The table that was `asked` for, or else the only one."""
    if asked in names:
        return str(asked)
    if len(names) > 1:
        raise SeveralTables(path, names)
    if not names:
        raise WrongTable(f"{path} is empty")
    return names[0]


def only_fitting(read: Callable[[str | None], _Read]) -> _Read:
    """What `read` makes of a file; or, if that has several tables, of the only one that is not the wrong table."""
    try:
        return read(None)
    except SeveralTables as several:
        fitting = []
        for name in several.names:
            with suppress(WrongTable):
                fitting.append(read(name))
        if len(fitting) != 1:
            raise
        return fitting[0]
