"""Cuts that lose packets one way only. A host that is deaf still reaches the others, and one that is unheard hears."""

import time

from tests.support.three_brokers import NODES

_CUT_S = (2, 12)
"""The longer ones outlast a request's time-out, so that TCP delivers it after its retry."""


def cut_worker_off(faults, *, deaf):
    """From every broker, until the other worker has taken its partitions."""
    victim = _direct_worker(faults)
    _cut(faults, victim.host, faults.brokers.hosts.values(), deaf)
    faults.replace(victim, faults.brokers.network.heal)


def cut_worker_from_one_broker(faults, *, deaf):
    """It may stay in the group and keep its partitions, so zones need answer only afterwards."""
    _cut(faults, _direct_worker(faults).host, [faults.brokers.hosts[faults.chance.choice(NODES)]], deaf)
    time.sleep(faults.chance.uniform(*_CUT_S))


def cut_broker_off(faults, *, deaf):
    """From both the others. It goes on telling clients that it leads."""
    node = faults.node_that_is(faults.chance.choice(["leader", "coordinator", "controller"]))
    faults.brokers.cut_off(node, deaf=deaf)
    faults.brokers.wait_for_election(node)
    faults.await_every_zone()


def cut_between_two_brokers(faults):
    """Kafka may drop neither, and then its replication stalls. So zones need answer only afterwards."""
    sender, receiver = (faults.brokers.hosts[node] for node in faults.chance.sample(NODES, 2))
    faults.brokers.network.cut([sender], [receiver])
    time.sleep(faults.chance.uniform(*_CUT_S))


def _direct_worker(faults):
    return next(worker for worker in faults.workers.alive if worker is not faults.workers.relayed)


def _cut(faults, host, others, deaf):
    faults.brokers.network.cut(*((others, [host]) if deaf else ([host], others)))
