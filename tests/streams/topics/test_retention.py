"""How long compacted topics keep their tombstones and transaction markers."""

import pytest
from click.testing import CliRunner

from hailgrid_ops.cli import hailgrid
from hailgrid_streams.topics import admin
from tests.support.topics import change_settings, join, settings_of, warnings_in

pytestmark = pytest.mark.kafka

SETTING, DAY = "delete.retention.ms", "86400000"


def check(connection):
    flags = [f"--broker={connection.broker}", f"--prefix={connection.prefix}"]
    return CliRunner().invoke(hailgrid, ["topics", "--check", *flags])


def test_every_compacted_topic_of_a_new_cluster_keeps_deletions_for_a_day(connection):
    join(connection, 1)
    settings = [settings_of(connection, name) for name in (*connection.topics, "__transaction_state")]
    assert [each[SETTING] for each in settings if each["cleanup.policy"] == "compact"] == [DAY] * 5


def test_a_starting_worker_raises_a_shorter_retention_and_leaves_the_rest(connection, caplog):
    topics = connection.topics
    join(connection, 1)
    change_settings(connection, topics.changelog, {SETTING: "120000"})
    change_settings(connection, topics.trips, {SETTING: "60000", "cleanup.policy": "compact"})
    change_settings(connection, topics.control, {SETTING: "172800000"})
    change_settings(connection, topics.orders, {SETTING: "60000"})
    before = settings_of(connection, topics.changelog)

    checked = check(connection)
    assert [line.split(":")[:2] for line in checked.output.splitlines() if SETTING in line] == [
        ["warning", f" {topics.changelog}"],
        ["warning", f" {topics.trips}"],
    ]
    assert settings_of(connection, topics.changelog) == before

    join(connection)
    assert settings_of(connection, topics.changelog) == before | {SETTING: DAY}
    others = [
        settings_of(connection, name)[SETTING] for name in (topics.trips, topics.control, topics.orders)
    ]
    assert others == [DAY, "172800000", "60000"]
    assert warnings_in(caplog) == [
        f"{name}: {SETTING} was {old}. It has been raised to {DAY}"
        for name, old in ((topics.changelog, 120000), (topics.trips, 60000))
    ]


def test_the_check_fails_only_where_there_is_a_replica_to_fall_behind(connection, monkeypatch):
    """The one broker's topics are made to seem replicated."""
    join(connection, 1)
    change_settings(connection, connection.topics.changelog, {SETTING: "120000"})
    assert check(connection).exit_code == 0
    view = admin._view
    monkeypatch.setattr(admin, "_view", lambda topic: view(topic)._replace(replicas=2))
    checked = check(connection)
    [error] = (line for line in checked.output.splitlines() if line.startswith("error"))
    assert checked.exit_code == 1
    assert error.endswith(f"--entity-name {connection.topics.changelog} --add-config {SETTING}={DAY}")


def test_a_starting_worker_has_the_broker_stamp_the_status_topic(connection, caplog):
    status, stamps = connection.topics.status, "message.timestamp.type"
    join(connection, 1)
    assert settings_of(connection, status)[stamps] == "LogAppendTime" and not warnings_in(caplog)
    change_settings(connection, status, {stamps: "CreateTime"})
    assert f"--entity-name {status} --add-config {stamps}=LogAppendTime" in check(connection).output
    join(connection)
    assert settings_of(connection, status)[stamps] == "LogAppendTime"
    assert warnings_in(caplog) == [f"{status}: {stamps} was not LogAppendTime. It has been set so"]
