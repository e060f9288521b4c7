"""The topics and access rules, written out for whoever must set them up."""

import json
import shlex
from collections.abc import Iterator, Sequence

from hailgrid_streams.topics.access import Rule
from hailgrid_streams.topics.layout import Plan

_ACL_WORDS = {"topic": "topic", "group": "group", "transactional-id": "transactional id"}


def as_table(plans: Sequence[Plan], rules: Sequence[Rule]) -> str:
    """For reading. Settings that all the topics share are given once."""
    shared = {
        key: value
        for key, value in plans[0].settings.items()
        if all(p.settings.get(key) == value for p in plans)
    }
    topics = [("Topic", "Partitions", "Settings")]
    for plan in plans:
        first, *more = (f"{key}={value}" for key, value in plan.settings.items() if key not in shared)
        topics += [(plan.name + " (optional)" * plan.optional, str(plan.partitions), first)]
        topics += [("", "", setting) for setting in more]
    access = [("Role", "Allow", "On")] + [
        (
            rule.role,
            ", ".join(rule.operations),
            f"{_ACL_WORDS[rule.resource]} {rule.name}{'*' * rule.prefixed}"
            + (f" (optional: {rule.optional})" if rule.optional else ""),
        )
        for rule in rules
    ]
    every = ", ".join(f"{key}={value}" for key, value in shared.items())
    common = f"Every topic: replication factor {plans[0].replicas}, {every}"
    return "\n".join([*aligned(topics), "", common, "", *aligned(access)])


def as_script(plans: Sequence[Plan], rules: Sequence[Rule], broker: str) -> str:
    """A shell script of Kafka's own tools. Its arguments, such as `--command-config`, are passed to each."""
    where = f'--bootstrap-server {shlex.quote(broker)} "$@"'
    lines = ["#!/bin/sh", "set -e"]
    for plan in plans:
        shape = f"--partitions {plan.partitions} --replication-factor {plan.replicas}"
        settings = " ".join(f"--config {key}={value}" for key, value in plan.settings.items())
        lines.append(
            f"kafka-topics.sh {where} --create --if-not-exists --topic {plan.name} {shape} {settings}"
        )
    variables = {rule.role: f"{rule.role.upper()}_USER" for rule in rules}
    lines += ["", f"# A role's rules are added if its user is named: {', '.join(variables.values())}."]
    for rule in rules:
        operations = " ".join(f"--operation {operation}" for operation in rule.operations)
        resource = f"--{rule.resource} {rule.name}{' --resource-pattern-type prefixed' * rule.prefixed}"
        user = f"${variables[rule.role]}"
        add = f'kafka-acls.sh {where} --add --allow-principal "User:{user}" {operations} {resource}'
        lines += [f"# Optional: {rule.optional}."] if rule.optional else []
        lines.append(f'[ -z "{user}" ] || {add}')
    return "\n".join(lines)


def as_json(plans: Sequence[Plan], rules: Sequence[Rule]) -> str:
    """For a tool that provisions Kafka."""
    fields = ("name", "partitions", "replicas", "settings", "optional")
    topics = [{field: getattr(plan, field) for field in fields} for plan in plans]
    access = [rule._asdict() | {"optional": bool(rule.optional)} for rule in rules]
    return json.dumps({"v": 1, "topics": topics, "rules": access}, indent=2)


def aligned(rows: Sequence[Sequence[str]]) -> Iterator[str]:
    """The rows as lines, with each column as wide as its widest cell."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return ("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
