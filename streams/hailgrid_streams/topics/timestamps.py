"""The status topic's records are stamped by the broker, since that is how workers read its clock."""

from collections.abc import Iterator, Mapping

from hailgrid_streams.connection import Connection
from hailgrid_streams.topics.admin import TopicAdmin
from hailgrid_streams.topics.findings import Finding, config_command
from hailgrid_streams.topics.layout import BROKER_STAMPS

_SETTING, _VALUE = BROKER_STAMPS


def check_timestamps(connection: Connection, settings: Mapping[str, Mapping[str, str]]) -> Iterator[Finding]:
    """A finding if the broker does not stamp them, with the command that mends it."""
    name = connection.topics.status
    if (shown := settings.get(name, {}).get(_SETTING, _VALUE)) != _VALUE:
        problem = f"{_SETTING} is {shown}, so workers cannot compare their clocks with the broker's"
        yield Finding(name, problem, config_command(connection, name, _SETTING, _VALUE), False)


def mend_timestamps(admin: TopicAdmin) -> list[Finding]:
    """Have the broker stamp them, if this user may. Gives a finding if that was changed."""
    settings = admin.settings([admin.connection.topics.status])
    wrong = [finding.name for finding in check_timestamps(admin.connection, settings)]
    changed = admin.change_setting(wrong, _SETTING, _VALUE) if wrong else []
    return [Finding(name, f"{_SETTING} was not {_VALUE}", "It has been set so", False) for name in changed]
