"""The faults. Each breaks something, waits for every zone to answer, and puts things back.

Those of processes are here, and the other kinds in the files beside this.
"""

import random
import signal
import time
from functools import partial

import psutil

from hailgrid.grid import Grid
from hailgrid_ops.bench.kafka_workers import wait_until
from hailgrid_streams import reconfigure
from hailgrid_streams.admin import read_cluster
from hailgrid_streams.repartition import repartition
from tests.support.faults import backlog, clocks, compaction, late_requests, links
from tests.support.faults.forked import SESSION_S
from tests.support.live_fleet import point
from tests.support.three_brokers import NODES

STEPS = ("before_begin", "partly_sent", "all_sent", "committing", "committed")
"""Of a commit. `crashing` has a hook at each."""
STUCK_S = 60.0
"""An answer that has not come by then is taken to be lost."""

_PAUSE_LIMIT_S = 4


class Faults:
    """Between faults there are three brokers in step, and two workers that share the partitions."""

    def __init__(self, brokers, workers, fleet, chance):
        self.brokers, self.workers, self.fleet, self.chance = brokers, workers, fleet, chance
        self.connection = workers.connection
        self.grid, self._waits = Grid(read_cluster(self.connection).grid), []
        self.breaches = []
        """Those that the faults find themselves. The guarantee is checked at the end."""

    def run(self, name):
        """Gives the longest that any zone took to answer, while the fault lasted or after it was undone."""
        self._waits = []
        ALL[name](self)
        self.brokers.heal()
        while len(self.workers.alive) < 2:
            self.workers.start()
        self.await_every_zone()
        self.workers.settle()
        return max(self._waits)

    def await_every_zone(self, allowing_s=0.0):
        """Order a ride in each zone, and note how long the last takes beyond the time that Kafka is allowed."""
        chance = random.Random(0)  # A grid made with no demand to balance on leaves some zones out of town.
        in_town = sorted({self.grid.zone_of(*point(chance, n % self.fleet.cities)) for n in range(500)})
        unanswered = {zone: self.fleet.probe(self.grid, zone) for zone in in_town}

        def answered():
            for zone, order_id in list(unanswered.items()):
                if outcome := self.fleet.first_outcome(order_id):
                    del unanswered[zone]
                    if outcome != "assigned":
                        unanswered[zone] = self.fleet.probe(self.grid, zone)
            return not unanswered

        self.await_answer(answered, "an assignment in every zone", allowing_s)

    def await_answer(self, answered, what, allowing_s=0.0):
        """Wait for something that dispatch owes, and note how long that takes beyond `allowing_s`."""
        began = time.time()
        wait_until(answered, what, allowing_s + STUCK_S)
        self._waits.append(max(time.time() - began - allowing_s, 0.0))

    def kill_at(self, step):
        victim = self.busy_worker()
        self.workers.arm(victim, step)
        wait_until(lambda: not victim.process.running, f"the crash {step}")
        self.workers.stop(victim, grace_s=0)
        self.await_every_zone(SESSION_S)

    def freeze(self):
        """It sleeps with a transaction open, and wakes to commit it after another has taken its partitions."""
        victim = self.busy_worker()
        self.stop_mid_commit(victim)
        self.replace(victim, partial(victim.signal, signal.SIGCONT))

    def cut(self, *, reset):
        """Its commit is on the way when the network fails. That is lost, or arrives after the takeover."""
        victim = self.workers.relayed
        self.stop_mid_commit(victim)
        self.brokers.relay.cut()
        victim.signal(signal.SIGCONT)
        self.replace(victim, partial(self.brokers.relay.heal, reset=reset))

    def cut_from_one_broker(self):
        """It may stay in the group and keep its partitions, so zones need answer only afterwards."""
        self.brokers.relay.cut(self.brokers.relay_ports[self.chance.choice(NODES)])
        time.sleep(self.chance.uniform(1, 6))
        self.brokers.relay.heal(reset=self.chance.random() < 0.5)

    def join_and_leave(self):
        self.workers.settle(3)
        self.workers.stop(self.chance.choice(self.workers.alive))
        if self.workers.relayed not in self.workers.alive:
            self.workers.stop(self.workers.alive[0])

    def stop_all(self, grace_s):
        self.workers.stop(*self.workers.alive, grace_s=grace_s)
        self.workers.start()
        self.await_every_zone(0 if grace_s else SESSION_S)

    def kill_during_takeover(self):
        newcomer = self.workers.start()
        wait_until(lambda: newcomer.logged("assigned"), "its assignment")
        time.sleep(self.chance.uniform(0, 0.2))
        self.workers.stop(newcomer, grace_s=0)
        self.await_every_zone(SESSION_S)

    def repartition(self):
        zones = self.chance.choice([n for n in (2, 3, 5, 6) if n != self.grid.zones])
        done = repartition(self.connection, zones)
        assert done.cluster.grid.zones == zones and done.drivers == len(self.fleet.drivers)
        self.grid = Grid(done.cluster.grid)

    def repartition_killed(self):
        """It dies with the new state written but not committed. The old epoch stands, and resumes by itself."""
        before, log = read_cluster(self.connection), self.workers.directory / "repartition.log"
        arguments = ["repartition", "3", f"--pause-limit={_PAUSE_LIMIT_S}"]
        command = self.workers.command(arguments, log, crash_at="all_sent")
        wait_until(lambda: not command.running, "the repartition to die")
        self.await_every_zone(_PAUSE_LIMIT_S)
        assert read_cluster(self.connection) == before and "Traceback" not in log.read_text()

    def change_settings(self):
        """As `hailgrid set` does. The policy stays, since the check is as strict as the policy allows."""
        longest_s = read_cluster(self.connection).settings.max_pickup_s + 1
        reconfigure.change_settings(self.connection, {"max_pickup_s": longest_s})

    def lose_broker(self, how, role):
        node = self.node_that_is(role)
        getattr(self.brokers, how)(node)
        self.brokers.wait_for_election(node)
        self.await_every_zone()

    def hang_broker_and_kill_worker(self):
        """The takeover begins while Kafka still takes the hung broker to be serving."""
        node = self.chance.choice(NODES)
        self.brokers.hang(node)
        self.workers.stop(self.any_worker(), grace_s=0)
        self.brokers.wait_for_election(node)
        self.await_every_zone(SESSION_S)

    def crash_all_brokers(self):
        self.brokers.kill(*NODES)
        wait_until(lambda: all(w.get("/readyz")[0] == 503 for w in self.workers.alive), "workers to say so")

    def node_that_is(self, role):
        if role == "controller":
            return self.brokers.controller()
        if role == "coordinator":
            return self.brokers.coordinator(self.connection.group)
        topics = self.connection.topics
        return self.brokers.leader(self.chance.choice([topics.changelog, topics.claims, topics.control]))

    def any_worker(self):
        return self.chance.choice(self.workers.alive)

    def busy_worker(self):
        def with_zones():
            zones = set(range(self.grid.zones))
            return [worker for worker in self.workers.alive if zones & set(worker.status()["partitions"])]

        return self.chance.choice(wait_until(with_zones, "a worker that runs a zone"))

    def stop_mid_commit(self, victim):
        """SIGSTOP, with a transaction open and all of it sent."""
        self.workers.arm(victim, "freeze")
        wait_until(lambda: victim.process.find().status() == psutil.STATUS_STOPPED, "the freeze")

    def replace(self, victim, bring_back):
        """Only when the other worker runs every zone does the victim return, with what it had."""
        self.await_every_zone(SESSION_S)
        assignments = len(victim.logged("assigned"))
        bring_back()
        self.await_every_zone()
        wait_until(lambda: len(victim.logged("assigned")) > assignments, "its return to the group")


OF_WORKERS = {
    **{f"kill_{step}": partial(Faults.kill_at, step=step) for step in STEPS},
    "kill_during_takeover": Faults.kill_during_takeover,
    "freeze": Faults.freeze,
    "cut": partial(Faults.cut, reset=False),
    "cut_and_reset": partial(Faults.cut, reset=True),
    "cut_from_one_broker": Faults.cut_from_one_broker,
    "restore_compacted": compaction.restore_compacted,
    "join_and_leave": Faults.join_and_leave,
    "stop_all": partial(Faults.stop_all, grace_s=30),
    "kill_all": partial(Faults.stop_all, grace_s=0),
    "repartition": Faults.repartition,
    "repartition_killed": Faults.repartition_killed,
    "set": Faults.change_settings,
    "late_end_txn": partial(late_requests.delay, kind="EndTxn"),
    "late_produce": partial(late_requests.delay, kind="Produce"),
    "late_add_partitions": partial(late_requests.delay, kind="AddPartitionsToTxn"),
    "late_init_producer_id": partial(late_requests.delay, kind="InitProducerId"),
    "clock_briefly_fast": partial(clocks.jump_briefly, ahead_s=900),
    "clock_briefly_slow": partial(clocks.jump_briefly, ahead_s=-900),
    "clock_stays_fast": partial(clocks.stay_wrong, ahead_s=15),
    "clock_stays_slow": partial(clocks.stay_wrong, ahead_s=-15),
    "backlog": partial(backlog.fill_while_down, down_s=6),
}
SLOW_OF_WORKERS = {
    "late_end_txn_timed_out": partial(late_requests.delay, kind="EndTxn", hang_up=False),
    "long_backlog": partial(backlog.fill_while_down, down_s=35),
}
OF_BROKERS = {
    **{
        f"{how}_{role}": partial(Faults.lose_broker, how=how, role=role)
        for how in ("hang", "kill")
        for role in ("leader", "coordinator", "controller")
    },
    "stop_leader": partial(Faults.lose_broker, how="stop", role="leader"),
    "hang_broker_and_kill_worker": Faults.hang_broker_and_kill_worker,
    "crash_all_brokers": Faults.crash_all_brokers,
    "away_through_compaction": compaction.stay_away,
}
OF_LINKS = {
    "worker_deaf": partial(links.cut_worker_off, deaf=True),
    "worker_unheard": partial(links.cut_worker_off, deaf=False),
    "worker_deaf_to_one": partial(links.cut_worker_from_one_broker, deaf=True),
    "worker_unheard_by_one": partial(links.cut_worker_from_one_broker, deaf=False),
    "broker_deaf": partial(links.cut_broker_off, deaf=True),
    "broker_unheard": partial(links.cut_broker_off, deaf=False),
    "broker_unheard_by_one": links.cut_between_two_brokers,
}
"""These need `Namespaces`."""
ALL = OF_WORKERS | SLOW_OF_WORKERS | OF_BROKERS | OF_LINKS
