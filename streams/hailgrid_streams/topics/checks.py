"""Checking the topics that exist, and this user's rights, against what the guarantee needs."""

from collections.abc import Iterator, Mapping

from hailgrid_streams.connection import Connection, who
from hailgrid_streams.topics.access import access_rules
from hailgrid_streams.topics.admin import TopicAdmin, TopicView, topic_admin
from hailgrid_streams.topics.findings import Finding
from hailgrid_streams.topics.layout import (
    DEFAULT_REPLICAS,
    LINKED,
    OPTIONAL,
    REPORTS,
    STATE,
    Plan,
    plan_topics,
)
from hailgrid_streams.topics.retention import check_retention
from hailgrid_streams.topics.timestamps import check_timestamps
from hailgrid_streams.wire.formats import RETELL_S

LEAST_KAFKA = (2, 8)
"""An older one is only warned of: the version is inferred, and a service that is not Apache Kafka may seem older."""

_KAFKAS_OWN = ("__transaction_state", "__consumer_offsets")
_LATEST_SUFFICES = ("advice", "trips", "fleet")
_MUST_BE_READ = ("orders", "drivers", "internal", "assignments")
_BATCH_BYTES = 1_000_000
"""Workers write batches of 512 KiB, and one more record. Older brokers' default is just above this."""
MAX_BROKER_WAIT_MS = 10_000
_BROKER_WAITS = ("request.timeout.ms", "controller.socket.timeout.ms")
"""How long a broker waits for a hung one to end a transaction, and for a hung controller to give it producer ids."""
_SEE_RULES = "Add the access rules that `hailgrid topics` prints"


def check_topics(admin: TopicAdmin, zones: int, outputs: int | None, replicas: int | None) -> list[Finding]:
    """Everything that is wrong for a worker, including its rights.

    Args:
        admin: Connected as the worker's user.
        zones: Of the cluster's grid.
        outputs: The partitions of the output topics in the cluster's record, if there is one yet.
        replicas: How many were asked for. None is up to three.
    """
    connection, found = admin.connection, admin.describe([*admin.connection.topics, *_KAFKAS_OWN])
    topics = connection.topics
    partitions = max(zones, *(found[getattr(topics, kind)].partitions for kind in LINKED))
    outputs = outputs or min(
        found[name].partitions or partitions for name in (topics.assignments, topics.advice)
    )
    wanted = replicas or min(DEFAULT_REPLICAS, admin.brokers())
    settings = admin.settings([name for name in found if found[name].partitions])
    findings = _check_rights(admin, "worker", found)
    for plan in plan_topics(connection, partitions, outputs, wanted):
        findings += _check_topic(plan, found[plan.name], settings.get(plan.name))
    findings += [*check_retention(connection, found, settings), *check_timestamps(connection, settings)]
    for name in _KAFKAS_OWN:
        if 0 < found[name].replicas < wanted:
            findings.append(_too_few_replicas(name, found[name].replicas, wanted))
    findings += _check_brokers(admin)
    return [
        finding._replace(problem=f"{finding.problem}; workers dispatch without it", fatal=False)
        if _is_optional(connection, finding.name) and finding.fatal
        else finding
        for finding in findings
    ]


def check_role(admin: TopicAdmin, role: str) -> list[Finding]:
    """What keeps this user from one of the roles other than a worker's."""
    found = admin.describe()
    rules = [rule for rule in access_rules(admin.connection) if rule.role == role and not rule.optional]
    missing = [name for name in found if found[name].missing and any(rule.covers(name) for rule in rules)]
    findings = [*map(_missing, missing), *_check_rights(admin, role, found)]
    return [finding._replace(fatal=not _is_optional(admin.connection, finding.name)) for finding in findings]


def writable_topics(connection: Connection, outputs: int) -> dict[str, str]:
    """The optional topics that have `outputs` partitions and would take a worker's records: their ids, by kind.

    Raises:
        HailgridError: If Kafka cannot be reached.
    """
    plans = [plan for plan in plan_topics(connection, outputs, outputs, 1) if plan.optional]
    with topic_admin(connection) as admin:
        found = admin.describe([plan.name for plan in plans])
        there = [name for name, view in found.items() if view.partitions and "Write" not in view.forbidden]
        settings = admin.settings(there) if there else {}
    return {
        plan.kind: found[plan.name].identity
        for plan in plans
        if plan.name in there
        and not any(each.fatal for each in _check_topic(plan, found[plan.name], settings.get(plan.name)))
    }


def check_settings(plan: Plan, settings: Mapping[str, str]) -> Iterator[Finding]:
    """What is wrong with these settings of a topic that has the plan's replicas. Absent ones are passed over."""
    kind, policy = plan.kind, settings.get("cleanup.policy", "")

    def wrong(setting: str, harm: str, better: object, *, fatal: bool) -> Finding:
        problem = f"{setting} is {settings[setting]}, so {harm}"
        return Finding(plan.name, problem, f"Set {setting}={better}", fatal)

    def under(setting: str, least: float) -> bool:
        return settings.get(setting, "").isdecimal() and int(settings[setting]) < least  # -1 is no limit.

    if kind in STATE and "delete" in policy:
        if {settings.get("retention.ms"), settings.get("retention.bytes", "-1")} != {"-1"}:
            harm = "Kafka deletes records that workers rely on, and orders could be lost or answered twice"
            yield wrong("cleanup.policy", harm, "compact", fatal=True)
        elif "compact" not in policy:
            yield wrong(
                "cleanup.policy", "it grows for ever, and takeovers slow down", "compact", fatal=False
            )
    if kind not in STATE + _LATEST_SUFFICES and "compact" in policy:
        harm = "Kafka drops all but the last record of each key, and refuses those with none"
        yield wrong("cleanup.policy", harm, "delete", fatal=True)
    if kind == "fleet" and policy and "compact" not in policy:
        yield wrong(
            "cleanup.policy", "a reader that starts late has far more to read", "compact", fatal=False
        )
    if kind in OPTIONAL and "delete" in policy and under("retention.ms", 3000 * RETELL_S):
        harm = "a reader that starts late may miss open orders or drivers"
        yield wrong("retention.ms", harm, 86_400_000, fatal=False)
    if kind in _MUST_BE_READ:
        harm = "records may be deleted before they are read"
        if under("retention.ms", 3_600_000):
            yield wrong("retention.ms", harm, 86_400_000, fatal=under("retention.ms", 60_000))
        if under("retention.bytes", 256 << 20):
            yield wrong("retention.bytes", harm, -1, fatal=under("retention.bytes", 1 << 20))
    if under("max.message.bytes", _BATCH_BYTES):
        fatal = kind not in ("orders", "drivers", *REPORTS)
        harm = "a large write would be refused every time it was tried"
        yield wrong("max.message.bytes", harm, plan.settings.get("max.message.bytes", 1 << 20), fatal=fatal)
    if kind in REPORTS:
        return
    if plan.replicas > 1 and settings.get("unclean.leader.election.enable", "").lower() == "true":
        harm = "a replica that lacks committed records may become the leader"
        yield wrong("unclean.leader.election.enable", harm, "false", fatal=kind not in _LATEST_SUFFICES)
    if plan.replicas >= 3 and under("min.insync.replicas", 2):
        yield wrong("min.insync.replicas", "a commit may rest on one broker's disk", 2, fatal=False)
    elif "min.insync.replicas" in settings and not under("min.insync.replicas", max(plan.replicas, 2)):
        harm = "no write succeeds unless every replica is up"
        yield wrong("min.insync.replicas", harm, max(plan.replicas - 1, 1), fatal=False)


def _check_brokers(admin: TopicAdmin) -> Iterator[Finding]:
    if (version := admin.kafka_version()) < LEAST_KAFKA:
        theirs, least = (".".join(map(str, each)) for each in (version, LEAST_KAFKA))
        problem = f"they answer as Kafka {theirs} does, and the guarantee has been tested only from {least}"
        yield Finding("the brokers", problem, f"Use Kafka {least} or later", False)
    for setting, wait_ms in admin.broker_settings(_BROKER_WAITS).items() if admin.brokers() > 1 else ():
        if wait_ms.isdecimal() and int(wait_ms) > MAX_BROKER_WAIT_MS:
            problem = f"{setting} is {wait_ms}, so one that hangs may stop dispatch for that long"
            yield Finding("the brokers", problem, f"Set {setting}=5000 on each", False)


def _check_topic(plan: Plan, found: TopicView, settings: Mapping[str, str] | None) -> Iterator[Finding]:
    if found.missing:
        yield _missing(plan.name)
    if not found.partitions:
        return
    if found.partitions < plan.partitions:
        problem = f"has {_count(found.partitions, 'partition')}, and the cluster uses {plan.partitions}"
        yield Finding(plan.name, problem, f"Give it {plan.partitions}", True, passing=True)
    if found.replicas < plan.replicas:
        yield _too_few_replicas(plan.name, found.replicas, plan.replicas)
    if settings is None:
        problem = "the settings are not shown to this user, so they cannot be checked"
        yield Finding(plan.name, problem, "Allow it DescribeConfigs", False)
    else:
        yield from check_settings(plan._replace(replicas=found.replicas), settings)


def _check_rights(admin: TopicAdmin, role: str, found: Mapping[str, TopicView]) -> list[Finding]:
    user, findings = who(admin.connection), []
    for rule in access_rules(admin.connection):
        if rule.role != role or rule.optional:
            continue
        if rule.resource == "topic":
            for name in filter(rule.covers, found):
                if lacking := _lacking(
                    admin.connection, role, name, found[name].forbidden & {*rule.operations}
                ):
                    findings.append(Finding(name, f"{user} may not {lacking} it", _SEE_RULES, True))
        elif rule.resource == "group":
            if not admin.may_use(rule.name):
                findings.append(Finding(f"group {rule.name}", f"{user} may not join it", _SEE_RULES, True))
        elif not admin.may_use(f"{rule.name}worker-0", transactional=True):
            findings.append(
                Finding(f"transactional ids {rule.name}*", f"{user} may not use them", _SEE_RULES, True)
            )
    return findings


def _lacking(connection: Connection, role: str, name: str, forbidden: frozenset[str]) -> str:
    """The worker's rule is broad, for the commands that share it. Narrower rights that suffice are not faulted."""
    topics, needed = connection.topics, {"Read", "Write"}
    if role == "worker" and name in (topics.orders, topics.drivers):
        needed = {"Read"}
    elif role == "worker" and name not in (topics.internal, *(getattr(topics, kind) for kind in STATE)):
        needed = {"Write"}
    return " or ".join(sorted(forbidden & needed)).lower()


def _is_optional(connection: Connection, name: str) -> bool:
    return any(name == getattr(connection.topics, kind) for kind in OPTIONAL)


def _missing(name: str) -> Finding:
    return Finding(name, "does not exist", "Create it as `hailgrid topics` prints", True, passing=True)


def _too_few_replicas(name: str, replicas: int, wanted: int) -> Finding:
    problem = f"has {_count(replicas, 'replica')}, so losing a broker may stop dispatch or lose records"
    return Finding(name, problem, f"Give it {wanted} with kafka-reassign-partitions.sh", False)


def _count(number: int, noun: str) -> str:
    return f"{number} {noun}{'s' * (number != 1)}"
