"""How long compacted topics keep deletions, which are tombstones and the markers that end transactions.

Each replica compacts alone. If the others drop a deletion while one is away, that one never hears of it. Once it
leads, an ended order comes back, or a transaction stays open and no reader gets past it.
"""

from collections.abc import Iterator, Mapping

from hailgrid_streams.connection import Connection
from hailgrid_streams.topics.admin import TopicAdmin, TopicView
from hailgrid_streams.topics.findings import Finding, config_command
from hailgrid_streams.topics.layout import KEEP_DELETIONS_MS

_SETTING = "delete.retention.ms"
_RESTORE_MS = 10_000
"""With less, even a restore from one broker could read an order and then miss its tombstone."""


def check_retention(
    connection: Connection, found: Mapping[str, TopicView], settings: Mapping[str, Mapping[str, str]]
) -> Iterator[Finding]:
    """A finding for each compacted topic that keeps deletions too briefly, with the command that mends it."""
    for name, kept_ms in _too_brief(settings).items():
        yield Finding(
            name,
            f"{_SETTING} is {kept_ms}, so a broker or a restore that lags by more can bring deleted records back",
            config_command(connection, name, _SETTING, KEEP_DELETIONS_MS),
            fatal=name == connection.topics.changelog and kept_ms < _RESTORE_MS,
            unsafe=name in connection.topics and found[name].replicas > 1,
        )


def raise_retention(admin: TopicAdmin) -> list[Finding]:
    """Mend the cluster's own topics, where this user may. Gives a finding for each that was changed."""
    brief = _too_brief(admin.settings(list(admin.sizes())))
    raised = admin.change_setting(list(brief), _SETTING, KEEP_DELETIONS_MS) if brief else []
    return [
        Finding(name, f"{_SETTING} was {brief[name]}", f"It has been raised to {KEEP_DELETIONS_MS}", False)
        for name in raised
    ]


def _too_brief(settings: Mapping[str, Mapping[str, str]]) -> dict[str, int]:
    kept_ms = {
        name: int(shown[_SETTING])
        for name, shown in sorted(settings.items())
        if "compact" in shown.get("cleanup.policy", "") and shown.get(_SETTING, "").isdecimal()
    }
    return {name: ms for name, ms in kept_ms.items() if ms < KEEP_DELETIONS_MS}
