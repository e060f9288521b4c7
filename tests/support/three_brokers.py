"""A real Kafka cluster of three nodes, each both broker and controller, that can be broken."""

import json
import os
import random
import re
import shutil
import signal
import time
from contextlib import suppress

from aiokafka.protocol.coordination import FindCoordinatorRequest
from aiokafka.protocol.metadata import MetadataRequest

from hailgrid_ops.bench.kafka_workers import wait_until
from hailgrid_ops.broker import Broker
from hailgrid_ops.ports import why_taken
from hailgrid_streams.blocking import run_blocking
from hailgrid_streams.failover import BROKER_ERRORS, ask_server
from tests.support.namespaces import Loopback
from tests.support.relay import Relay

NODES = (1, 2, 3)

_REPLICATED = {
    "offsets.topic.replication.factor": 3,
    "offsets.topic.num.partitions": 3,
    "transaction.state.log.replication.factor": 3,
    "transaction.state.log.min.isr": 2,
    "transaction.state.log.num.partitions": 3,
    # Otherwise a node that has failed once leads nothing for five minutes, and its next fault tests little.
    "leader.imbalance.check.interval.seconds": 5,
    # As docs/run/failures.md advises. Brokers wait this long for one that hangs, and for a controller that does.
    "request.timeout.ms": 5000,
    "controller.socket.timeout.ms": 5000,
    "log.cleaner.backoff.ms": 500,
}


class ThreeBrokers:
    """Nodes are numbered 1 to 3. As a context manager it starts them all, and kills them all.

    `address` reaches them directly. A client given `relay.address` instead stays behind the relay, since the
    brokers name its ports to such clients. Defaults for new topics are Kafka's own: one replica. They are on
    loopback, unless `network` is a `Namespaces`.
    """

    def __init__(self, directory, properties=None, network=None):
        self.network, ports = network or Loopback(), _lasting_ports()
        self.hosts = {node: self.network.host(f"broker-{node}") for node in NODES}
        at, hub = {node: host.address for node, host in self.hosts.items()}, self.network.hub.address
        direct, control, behind, self.relay_ports = ({node: next(ports) for node in NODES} for _ in range(4))
        self.relay = Relay({self.relay_ports[node]: (at[node], behind[node]) for node in NODES}, hub)
        self.brokers, self._hung, self._cut_off = {}, set(), set()
        for node in NODES:
            listeners = f"PLAINTEXT://{at[node]}:{direct[node]},RELAYED://"
            own = {
                "node.id": node,
                "controller.quorum.voters": ",".join(f"{n}@{at[n]}:{control[n]}" for n in NODES),
                "listeners": f"{listeners}{at[node]}:{behind[node]},CONTROLLER://{at[node]}:{control[node]}",
                "advertised.listeners": f"{listeners}{hub}:{self.relay_ports[node]}",
                "listener.security.protocol.map": "PLAINTEXT:PLAINTEXT,RELAYED:PLAINTEXT,CONTROLLER:PLAINTEXT",
            }
            self.brokers[node] = Broker(
                directory / f"node-{node}", direct[node], properties=_REPLICATED | own | (properties or {})
            )
            self.brokers[node].address = f"{at[node]}:{direct[node]}"
        self.address = ",".join(broker.address for broker in self.brokers.values())

    def __enter__(self):
        self.relay.__enter__()
        try:
            self._format()
            self.heal()
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *error):
        self.kill(*NODES)
        self.relay.__exit__()

    @property
    def serving(self):
        """The nodes that are not stopped, hung or cut off."""
        return [
            node for node in NODES if self.brokers[node].process and node not in self._hung | self._cut_off
        ]

    def kill(self, *nodes):
        """As in a crash: connections are refused."""
        for node in nodes:
            self.brokers[node].kill()
            self._hung.discard(node)

    def stop(self, node):
        """Cleanly: it hands over what it leads first."""
        self.brokers[node].stop()

    def start(self, *nodes):
        for node in nodes:
            with self.hosts[node].entered():
                self.brokers[node].prepare()
                self.brokers[node].launch()
        for node in nodes:
            self.brokers[node].wait_until_ready()

    def hang(self, node):
        """As in a long pause or a dead disk: connections are accepted, and nothing is answered."""
        os.kill(self.brokers[node].process.pid, signal.SIGSTOP)
        self._hung.add(node)

    def wake(self, node):
        os.kill(self.brokers[node].process.pid, signal.SIGCONT)
        self._hung.discard(node)

    def cut_off(self, node, *, deaf):
        """It no longer hears the other nodes, or else they no longer hear it. Clients still reach it."""
        one, others = [self.hosts[node]], [self.hosts[other] for other in NODES if other != node]
        self.network.cut(*((others, one) if deaf else (one, others)))
        self._cut_off.add(node)

    def heal(self):
        """Undo every fault, and return once every replica is in step."""
        self.relay.heal()
        self.network.heal()
        self._cut_off.clear()
        for node in list(self._hung):
            self.wake(node)
        self.start(*(node for node in NODES if self.brokers[node].process is None))
        wait_until(lambda: all(map(self._sees_all_in_step, NODES)), "every replica to catch up")

    def leader(self, topic, partition=0):
        def find():
            return self._leaders(self._ask(MetadataRequest([topic], False))).get((topic, partition))

        return wait_until(find, f"a leader of {topic}")

    def preferred_leader(self, topic, partition):
        """The node that leads it whenever all are well."""
        [(*_, partitions)] = wait_until(
            lambda: self._ask(MetadataRequest([topic], False)), "an answer"
        ).topics
        return next(replicas[0] for _, index, _, replicas, *_ in partitions if index == partition)

    def coordinator(self, name, *, transactional=False):
        """Of a consumer group, or of a transactional id."""

        def find():
            answer = self._ask(FindCoordinatorRequest(name, int(transactional)))
            return answer and not answer.error_code and answer.coordinator_id

        return wait_until(find, f"a coordinator of {name}")

    def controller(self):
        """The active one. Metadata names any broker as such, so this reads the voters' own record."""

        def find():
            files = (self.brokers[node].data / "__cluster_metadata-0/quorum-state" for node in self.serving)
            states = [json.loads(file.read_text()) for file in files]
            leader = max((state["leaderEpoch"], state["leaderId"]) for state in states)[1]
            return leader in self.serving and leader

        return wait_until(find, "a controller")

    def wait_for_election(self, lost):
        """Return once the others have dropped this node and lead all that it led. Gives `time.time()` then."""

        def dropped_by(node):
            answer = self._ask(MetadataRequest(), node)
            return (
                answer
                and lost not in (broker[0] for broker in answer.brokers)
                and lost not in self._leaders(answer).values()
            )

        wait_until(lambda: all(map(dropped_by, self.serving)), f"node {lost} to be replaced")
        return time.time()

    def wait_for_cleaning(self, topic, partition, passes):
        """Return once every serving node has compacted a partition so many more times. It must be written to."""

        def cleaned_to(node):
            record = (self.brokers[node].data / "cleaner-offset-checkpoint").read_text()
            found = re.search(rf"(?m)^{re.escape(topic)} {partition} (\d+)$", record)
            return int(found[1]) if found else 0

        for _ in range(passes):
            furthest = max(map(cleaned_to, self.serving))
            wait_until(
                lambda end=furthest: min(map(cleaned_to, self.serving)) > end, f"{topic} to be compacted"
            )

    def _sees_all_in_step(self, node):
        answer = self._ask(MetadataRequest(), node)
        if not answer or len(answer.brokers) < len(NODES):
            return False
        partitions = [partition for *_, partitions in answer.topics for partition in partitions]
        return all(leader > 0 and set(isr) == set(replicas) for _, _, leader, replicas, isr, _ in partitions)

    @staticmethod
    def _leaders(answer):
        return {
            (topic, index): leader
            for _, topic, _, partitions in (answer.topics if answer else ())
            for _, index, leader, *_ in partitions
            if leader > 0
        }

    def _ask(self, request, node=None):
        """One node's answer, or None. No client is used: it might choose the hung node to ask."""
        with suppress(*BROKER_ERRORS):
            return run_blocking(
                ask_server(self.brokers[node or self.serving[0]].address, {}, request, wait_s=2)
            )

    def _format(self):
        """Copies of one node's empty store share its cluster id, and save starting Java twice."""
        first, *others = self.brokers.values()
        first.prepare()
        for node, broker in zip(NODES[1:], others, strict=True):
            identity = shutil.copytree(first.data, broker.data) / "meta.properties"
            text = re.sub(r"(?m)^directory\.id=.*\n", "", identity.read_text())
            identity.write_text(text.replace("node.id=1", f"node.id={node}"))


def _lasting_ports():
    """Free ports below those that systems give to outgoing connections, so none is taken while a node is down."""
    return (port for port in random.SystemRandom().sample(range(12_000, 32_000), 200) if not why_taken(port))
