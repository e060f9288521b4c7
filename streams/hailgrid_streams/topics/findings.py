"""What can be wrong with topics, and how it is told."""

import shlex
from collections.abc import Iterable
from typing import NamedTuple

from hailgrid.errors import InputError
from hailgrid_streams.connection import Connection


class Finding(NamedTuple):
    """One thing wrong with a topic, group or id. A worker refuses to start if it is `fatal`, and otherwise warns."""

    name: str
    problem: str
    remedy: str
    fatal: bool
    passing: bool = False
    """Whether a broker could also say this of a sound topic, just after it was created or grown."""
    unsafe: bool = False
    """Whether it breaks the guarantee though workers start. `hailgrid topics --check` counts it as an error."""


def config_command(connection: Connection, topic: str, setting: str, value: object) -> str:
    """The remedy of changing one setting of a topic, as a command of Kafka's own tools."""
    return (
        f"Run: kafka-configs.sh --bootstrap-server {shlex.quote(','.join(connection.servers))} --alter "
        f"--entity-type topics --entity-name {topic} --add-config {setting}={value}"
    )


def lines_of(findings: Iterable[Finding], *, fatal: bool) -> list[str]:
    """A line for each problem of this gravity, naming all that have it."""
    names: dict[tuple[str, str], list[str]] = {}
    for finding in findings:
        if finding.fatal == fatal:
            names.setdefault((finding.problem, finding.remedy), []).append(finding.name)
    return [f"{', '.join(those)}: {problem}. {remedy}" for (problem, remedy), those in names.items()]


def refuse_fatal(findings: Iterable[Finding]) -> None:
    """Raise an `InputError` that lists every fatal finding, if there is one."""
    if lines := lines_of(findings, fatal=True):
        raise InputError("\n  ".join(["these topics cannot be used as they are:", *lines]))
