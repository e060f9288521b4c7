"""Creating and growing a cluster's topics, within whatever limits the brokers set."""

import re
import time
from collections.abc import Iterator, Sequence

from kafka.errors import InvalidReplicationFactorError, TopicAuthorizationFailedError

from hailgrid.errors import HailgridError
from hailgrid_streams.connection import who
from hailgrid_streams.topics.admin import Refusal, TopicAdmin
from hailgrid_streams.topics.admin_client import PATIENCE_S
from hailgrid_streams.topics.checks import check_settings
from hailgrid_streams.topics.findings import Finding, refuse_fatal
from hailgrid_streams.topics.layout import COMPACTED, DEFAULT_REPLICAS, LINKED, Plan, plan_topics


def ensure_topics(
    admin: TopicAdmin, partitions: int, outputs: int | None = None, replicas: int | None = None
) -> list[Finding]:
    """Create what is missing, and give the input topics and the changelog one size.

    Args:
        admin: Connected as the user that is to create them.
        partitions: The least that size may be.
        outputs: Partitions of a missing output topic. None is as many as the others have.
        replicas: Of a new topic. None is three, or one on each broker if there are fewer.

    Returns:
        Warnings: the settings that were refused, and an optional topic that was.

    Raises:
        InputError: If a topic that is needed cannot be created or grown.
        HailgridError: If Kafka agrees, and the topics do not appear.
    """
    connection, deadline = admin.connection, time.monotonic() + PATIENCE_S
    warnings: list[Finding] = []
    created: set[str] = set()
    refused: set[str] = set()
    while time.monotonic() < deadline:
        found = admin.describe()
        linked = {
            name: found[name].partitions for name in (getattr(connection.topics, kind) for kind in LINKED)
        }
        partitions = max(partitions, *linked.values())
        outputs = outputs or found[connection.topics.assignments].partitions or partitions
        missing = {name for name, topic in found.items() if topic.missing} - refused
        short = [name for name, size in linked.items() if 0 < size < partitions]
        if not missing and not short:
            return warnings
        if wanted := missing - created:
            findings, left_out = _create(admin, wanted, partitions, outputs, replicas)
            refuse_fatal(findings)
            warnings, created, refused = warnings + findings, created | wanted, refused | left_out
            deadline = time.monotonic() + PATIENCE_S  # For them to appear, however long the trials took.
        elif short:
            refuse_fatal(
                Finding(name, _why(admin, "add partitions to it", refusal), f"Give it {partitions}", True)
                for name, refusal in sorted(admin.grow(short, partitions).items())
            )
        time.sleep(0.05)  # Brokers hear of a change a little after the controller.
    raise HailgridError(f"Kafka at {connection.broker} did not create the topics in {PATIENCE_S:g} s")


def _create(
    admin: TopicAdmin, names: set[str], partitions: int, outputs: int, replicas: int | None
) -> tuple[list[Finding], set[str]]:
    """Gives what there is to tell, and the names of the topics that were not created."""
    # The controller is asked, and brokers are not counted: one that is down just now should get its replicas.
    for count in [replicas] if replicas else range(DEFAULT_REPLICAS, 0, -1):
        plans = [
            plan for plan in plan_topics(admin.connection, partitions, outputs, count) if plan.name in names
        ]
        refusals = admin.create(plans)
        if all(refusal.kind is not InvalidReplicationFactorError for refusal in refusals.values()):
            break
    findings, left_out = [], set()
    for plan in (plan for plan in plans if plan.name in refusals):
        accepted = _within_limits(admin, plan)
        if refusal := admin.create([accepted]).get(plan.name):
            remedy = "Create it as `hailgrid topics` prints"
            if refusal.kind is InvalidReplicationFactorError or "replica" in refusal.said.lower():
                remedy = "Give another --replication-factor"
            findings.append(Finding(plan.name, _why(admin, "create it", refusal), remedy, not plan.optional))
            left_out.add(plan.name)
        else:
            findings += _concessions(plan, accepted)
    return findings, left_out


def _within_limits(admin: TopicAdmin, plan: Plan) -> Plan:
    """The nearest plan that the brokers accept, found by trials. Compaction is never given up."""

    def trial(settings: dict[str, str]) -> Refusal | None:
        return admin.create([plan._replace(settings=settings)], trial=True).get(plan.name)

    kept = {"cleanup.policy": "compact"} if plan.kind in COMPACTED else {}
    if trial(kept) is None:
        for setting, value in plan.settings.items():
            if refusal := trial({**kept, setting: value}):
                limits = ({setting: limit} for limit in _limits_in(refusal.said, value))
                harmless = (
                    limit for limit in limits if not any(f.fatal for f in check_settings(plan, limit))
                )
                kept |= next((limit for limit in harmless if trial(kept | limit) is None), {})
            else:
                kept[setting] = value
    return plan._replace(settings=kept)


def _limits_in(said: str, ours: str) -> Sequence[str]:
    """The numbers in a refusal, nearest to ours first. Services state their limit, each in its own words."""
    if not ours.isdecimal():
        return []
    numbers = {int(number) for number in re.findall(r"\b[1-9][0-9]{0,17}\b", said)} - {int(ours)}
    return [str(number) for number in sorted(numbers, key=lambda n: max(n / int(ours), int(ours) / n))]


def _concessions(plan: Plan, accepted: Plan) -> Iterator[Finding]:
    for setting, value in plan.settings.items():
        if (instead := accepted.settings.get(setting, "the brokers' default")) != value:
            yield Finding(plan.name, f"Kafka refused {setting}={value}", f"It has {instead} instead", False)


def _why(admin: TopicAdmin, action: str, refusal: Refusal) -> str:
    if refusal.kind is TopicAuthorizationFailedError:
        return f"{who(admin.connection)} may not {action}"
    return f"Kafka would not {action}: {refusal.said.rstrip('.')}"
