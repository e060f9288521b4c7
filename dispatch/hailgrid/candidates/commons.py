"""What the policies of one process's zones keep together."""

from collections.abc import Callable, Hashable
from typing import Protocol, TypeVar, cast


class Shareable(Protocol):
    """Something that several zones add to and read from, such as a forecast."""

    def leave(self, zone: int) -> None:
        """Forget a zone's part, if it has one."""


_Shareable = TypeVar("_Shareable", bound=Shareable)


class Commons:
    """Give one to the partitions that run in one thread under the same settings. Nothing in it is stored."""

    def __init__(self) -> None:
        self._kept: dict[Hashable, Shareable] = {}

    def get(self, key: Hashable, make: Callable[[], _Shareable]) -> _Shareable:
        """What is kept under a key. The first zone to ask makes it."""
        if key not in self._kept:
            self._kept[key] = make()
        return cast(_Shareable, self._kept[key])

    def leave(self, zone: int) -> None:
        """A zone's policy has ended, or the zone has gone to another process."""
        for common in self._kept.values():
            common.leave(zone)
