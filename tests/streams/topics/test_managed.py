"""A real broker run as a managed service is: SCRAM, access rules, and limits on topics' settings."""

import json
import shlex
import time
from dataclasses import replace

import pytest
from click.testing import CliRunner
from kafka.admin import (
    ACL,
    ACLOperation,
    ACLPermissionType,
    ACLResourcePatternType,
    ResourcePattern,
    ResourceType,
    UserScramCredentialUpsertion,
)

from hailgrid.errors import HailgridError, InputError
from hailgrid.model import Online, Order
from hailgrid_ops.bench.kafka_workers import PATIENCE_S, Workers
from hailgrid_ops.broker import Broker
from hailgrid_ops.broker.java import run_tool
from hailgrid_ops.cli import hailgrid
from hailgrid_ops.ports import LOOPBACK, free_port
from hailgrid_streams.admin import read_cluster
from hailgrid_streams.client import Client
from hailgrid_streams.connection import PASSWORD_VARIABLE, Connection
from hailgrid_streams.repartition import repartition
from hailgrid_streams.topics import check_topics, ensure_topics, topic_admin
from tests.support.local import eventually
from tests.support.sign_in import add_plugin
from tests.support.slow_relay import SlowRelay
from tests.support.topics import (
    administer,
    change_settings,
    join,
    make_topic,
    settings_of,
    shapes_of,
    warnings_in,
)

pytestmark = pytest.mark.kafka

PASSWORD = "correct-horse-battery"
MECHANISMS = {"worker": "SCRAM-SHA-512", "producer": "SCRAM-SHA-256", "consumer": "SCRAM-SHA-512"}


class Service(Broker):
    """Its plain port is the administrator's. The users of `MECHANISMS` log in at `scram_port`.

    A client that comes through `relay` stays behind it.
    """

    def __init__(self, directory):
        port, self.scram_port, behind = free_port(), free_port(), free_port()
        self.relay = SlowRelay(behind, connect_s=0.25)
        named = {"PLAINTEXT": port, "SASL_PLAINTEXT": self.scram_port, "RELAYED": self.relay.port}
        login = "org.apache.kafka.common.security.scram.ScramLoginModule required;"
        properties = {
            "sasl.enabled.mechanisms": "SCRAM-SHA-256,SCRAM-SHA-512",
            **{f"listener.name.sasl_plaintext.scram-sha-{n}.sasl.jaas.config": login for n in (256, 512)},
            "authorizer.class.name": "org.apache.kafka.metadata.authorizer.StandardAuthorizer",
            "super.users": "User:ANONYMOUS",
            "advertised.listeners": ",".join(f"{name}://{LOOPBACK}:{at}" for name, at in named.items()),
            "listener.security.protocol.map": (
                "PLAINTEXT:PLAINTEXT,SASL_PLAINTEXT:SASL_PLAINTEXT,RELAYED:PLAINTEXT,CONTROLLER:PLAINTEXT"
            ),
        }
        listeners = {"SASL_PLAINTEXT": self.scram_port, "RELAYED": behind}
        super().__init__(directory, port, listeners=listeners, properties=properties)

    def prepare(self):
        super().prepare()
        add_plugin(self, "ServiceLimits.java")
        self._properties["create.topic.policy.class.name"] = "ServiceLimits"  # The format tool lacks it.

    def login(self, user, prefix):
        return Connection(f"{LOOPBACK}:{self.scram_port}", prefix, "SASL_PLAINTEXT", MECHANISMS[user], user)

    def allow(self, rules, permission=ACLPermissionType.ALLOW):
        """Each role of the printed rules is the user of that name."""
        acls = [
            ACL(
                f"User:{rule['role']}",
                "*",
                ACLOperation[operation.replace("Configs", "_Configs").upper()],
                permission,
                ResourcePattern(
                    ResourceType[rule["resource"].upper().replace("-", "_")],
                    rule["name"],
                    ACLResourcePatternType["PREFIXED" if rule["prefixed"] else "LITERAL"],
                ),
            )
            for rule in rules
            for operation in rule["operations"]
        ]
        with administer(Connection(self.address)) as admin:
            assert not admin.create_acls(acls)["failed"]
            eventually(lambda: all(admin.describe_acls(acl)[0] for acl in acls))


@pytest.fixture(scope="module")
def service(kafka_jars, tmp_path_factory):
    with Service(tmp_path_factory.mktemp("service")) as running, running.relay:
        with administer(Connection(running.address)) as admin:
            users = [UserScramCredentialUpsertion(user, how, PASSWORD) for user, how in MECHANISMS.items()]
            assert not any(admin.alter_user_scram_credentials(users).values())
        yield running


@pytest.fixture(autouse=True)
def password(monkeypatch):
    monkeypatch.setenv(PASSWORD_VARIABLE, PASSWORD)


def flags_of(connection):
    names = ("broker", "prefix", "security_protocol", "sasl_mechanism", "sasl_user")
    return [f"--{name.replace('_', '-')}={getattr(connection, name)}" for name in names]


def printed(prefix):
    arguments = ["topics", f"--prefix={prefix}", "--partitions=2", "--replication-factor=1", "--format=json"]
    return json.loads(CliRunner().invoke(hailgrid, arguments).stdout)


def check(connection, *flags):
    done = CliRunner().invoke(
        hailgrid, ["topics", "--check", "--partitions=2", *flags_of(connection), *flags]
    )
    return done.exit_code, done.output


def rule(role, name, *operations, resource="topic"):
    return {"role": role, "resource": resource, "name": name, "prefixed": False, "operations": operations}


def test_the_printed_topics_and_rules_are_enough_to_dispatch(service, prefix, tmp_path):
    """With nothing that is marked optional: no trips topic, no right to create, and no grid for the producer."""
    needs = printed(prefix)
    worker, producer, consumer = (service.login(user, prefix) for user in MECHANISMS)
    for topic in needs["topics"]:
        if not topic["optional"]:
            shape = (topic["name"], topic["partitions"], topic["replicas"], topic["settings"])
            make_topic(Connection(service.address), *shape)
    assert check(worker)[0] == check(producer, "--role=producer")[0] == 1
    service.allow(each for each in needs["rules"] if not each["optional"])
    for user in (worker, producer, consumer):
        status, said = check(user, f"--role={user.sasl_user}")
        assert status == 0, said
    assert check(producer, "--role=consumer")[0] == 1
    with pytest.raises(InputError, match=r"changelog, .* may not add partitions to it. Give it 3"):
        join(worker, 3)

    flags = [*flags_of(worker), "--partitions=2", "--policy=nearest"]
    with Workers(worker, tmp_path, *flags, environment={PASSWORD_VARIABLE: PASSWORD}) as workers:
        [running] = workers.settle(1).alive
        [warning] = running.logged("topic_warning")
        assert f"{prefix}.trips" in warning["detail"]
        assert repartition(worker, 1).cluster.epoch == 2
        with Client(producer) as sender, Client(consumer) as reader:
            records, now = reader.assignments(idle_s=PATIENCE_S), time.time()
            for n in range(6):
                sender.send(Online(f"d{n}", now, n, 1.0), Order(f"o{n}", now, n, 1.0, n, 1.1))
            pairs = {
                (record.order_id, record.driver_id) for _, record in zip(range(6), records, strict=False)
            }
            assert pairs == {(f"o{n}", f"d{n}") for n in range(6)}
            with pytest.raises(HailgridError, match=rf"user 'producer' may not read {prefix}.assignments"):
                sender.assignments()
            with pytest.raises(HailgridError, match=rf"user 'consumer' may not write {prefix}.drivers"):
                reader.send(Online("d", now, 1.0, 1.0))
            assert running.metric("hailgrid_partition_running", partition="0") == 1

            # The trips topic comes, and then the right to write it goes.
            make_topic(Connection(service.address), f"{prefix}.trips", 2)
            eventually(lambda: running.logged("trips_resumed"))
            service.allow([rule("worker", f"{prefix}.trips", "Write")], ACLPermissionType.DENY)
            sender.send(Online("last", time.time(), 9.0, 1.0), Order("last", time.time(), 9.0, 1.0, 9.0, 1.1))
            assert next(records).order_id == "last"
            assert len(running.logged("dispatching_without_trips")) == 2

            # What the alerts go by, when a worker is alive but cannot commit.
            service.allow([rule("worker", f"{prefix}.changelog", "Write")], ACLPermissionType.DENY)
            sender.send(Online("d", now, 1.0, 1.0))
            eventually(lambda: running.metric("hailgrid_failed_commits_total") >= 3)
            eventually(lambda: 'hailgrid_partition_running{partition="0"} 0.0' in running.get("/metrics")[1])


def test_a_client_that_may_only_write_the_inputs_can_send(service, prefix):
    owner, producer = Connection(service.address, prefix), service.login("producer", prefix)
    join(owner, 2)
    service.allow(rule("producer", name, "Write") for name in (owner.topics.orders, owner.topics.drivers))
    with Client(producer) as client:
        client.send(Online("d", 1.0, 1.0, 1.0), Order("o", 1.0, 1.0, 1.0, 1.1, 1.1))
    with pytest.raises(InputError, match=rf"user 'producer' may not read {prefix}.control"):
        read_cluster(producer)


def test_a_worker_names_each_right_that_it_lacks(service, prefix, caplog):
    owner, worker = Connection(service.address, prefix), service.login("worker", prefix)
    join(owner, 1)
    topics, trips = owner.topics, f"{prefix}.trips"
    service.allow(rule("worker", name, "Read") for name in topics)
    with pytest.raises(InputError) as refusal:
        join(worker)
    for lacking in (f"{prefix}.changelog", f"group {prefix}.workers", "transactional id"):
        assert lacking in str(refusal.value)
    service.allow(rule("worker", name, "Write") for name in topics if name != trips)
    service.allow(each for each in printed(prefix)["rules"] if each["resource"] != "topic")
    caplog.clear()
    join(worker)
    unwritable, unchecked = sorted(warnings_in(caplog), key=len)
    assert unwritable.startswith(f"{trips}: user 'worker' may not write")
    assert "cannot be checked" in unchecked


def test_the_optional_rules_let_a_worker_create_and_grow_the_topics(service, prefix, caplog):
    worker = service.login("worker", prefix)
    service.allow(each for each in printed(prefix)["rules"] if not each["optional"])
    with pytest.raises(InputError, match=r"orders, .* may not create it.*hailgrid topics"):
        join(worker, 1)
    service.allow(printed(prefix)["rules"])
    join(worker, 1)
    assert repartition(worker, 2).cluster.grid.zones == 2
    assert warnings_in(caplog) == []


def test_a_worker_that_may_not_raise_the_retention_of_deletions_gives_the_command(service, prefix, caplog):
    owner, worker = Connection(service.address, prefix), service.login("worker", prefix)
    changelog = owner.topics.changelog
    join(owner, 1)
    service.allow(each for each in printed(prefix)["rules"] if not each["optional"])
    change_settings(owner, changelog, {"delete.retention.ms": "0"})
    with pytest.raises(InputError, match=r"changelog: delete.retention.ms is 0, .* kafka-configs.sh"):
        join(worker)
    change_settings(owner, changelog, {"delete.retention.ms": "120000"})
    caplog.clear()
    join(worker)
    [warning] = warnings_in(caplog)
    command = warning.partition("kafka-configs.sh")[2].replace(worker.broker, owner.broker)
    run_tool("org.apache.kafka.tools.ConfigCommand", *shlex.split(command))
    eventually(lambda: settings_of(owner, changelog)["delete.retention.ms"] == "86400000")

    change_settings(owner, changelog, {"delete.retention.ms": "120000"})
    service.allow(printed(prefix)["rules"])
    join(worker)
    assert settings_of(owner, changelog)["delete.retention.ms"] == "86400000"


def test_a_wrong_scram_password_is_named(service, monkeypatch):
    monkeypatch.setenv(PASSWORD_VARIABLE, "wrong")
    with pytest.raises(InputError, match="refused user 'worker'"):
        read_cluster(service.login("worker", "any"))


def test_refused_tuning_falls_back_to_the_limits_of_the_service(service, caplog):
    connection = Connection(service.address, "managed")
    join(connection, 1)
    changelog = settings_of(connection, "managed.changelog")
    assert (changelog["cleanup.policy"], changelog["segment.bytes"]) == ("compact", "52428800")
    assert changelog["delete.retention.ms"] == "86400000"
    assert settings_of(connection, "managed.internal")["max.message.bytes"] == "8388608"
    assert any("managed.changelog" in line and "segment.bytes" in line for line in warnings_in(caplog))

    terse = replace(connection, prefix="managed-terse")
    join(terse, 1)
    assert int(settings_of(terse, "managed-terse.internal")["max.message.bytes"]) > 1 << 20
    assert len(shapes_of(terse)) == len(terse.topics)


def test_a_distant_service_that_refuses_a_setting_of_every_topic_costs_few_connections(service):
    connection = Connection(f"{LOOPBACK}:{service.relay.port}", "managed-strict")
    with topic_admin(connection) as admin:
        refused = [each.name for each in ensure_topics(admin, 1) if "unclean" in each.problem]
        assert check_topics(admin, 1, None, None) == []
    assert refused == list(connection.topics)
    assert len(service.relay.accepted) <= 3


def test_compaction_is_never_given_up(service):
    with pytest.raises(InputError, match=r"managed-basic.changelog.*not on this plan"):
        join(Connection(service.address, "managed-basic"), 1)
