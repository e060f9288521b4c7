"""The fault suite: a live fleet runs on three real brokers while things break.

After each fault every zone must assign an order in time. At the end, every record is checked against the guarantee.
"""

import math
import random
import time
from collections import Counter
from dataclasses import dataclass, field, replace

from hailgrid.errors import HailgridError
from hailgrid.model import Assigned
from hailgrid_ops.bench.kafka_workers import wait_until
from hailgrid_streams.admin import ensure_cluster
from hailgrid_streams.connection import Connection
from tests.support.faults.forked import ForkedWorkers
from tests.support.faults.kinds import Faults
from tests.support.live_fleet import SETTINGS, STOP_S, LiveFleet, city_grid

ANSWER_S = 10.0
"""Every zone must assign an order this soon after Kafka has noticed a fault, or after the fault has ended."""

_SHORT_ROUNDS = {"window_s": 1.0, "base_fee": 0.0, "cost_per_km": 0.1}
_EAGER_MOVES = {"speed_kmh": 300, "reassign": True, "reassign_saving_s": 1.0, "move_cutoff_s": 0.0}
_APPROACH_S = 2.0
"""With moves. It is short enough that many a pickup crosses one."""


@dataclass
class Outcome:
    """`waits` has each fault's name, and the longest that a zone took to answer during and after it."""

    breaches: list = field(default_factory=list)
    waits: list = field(default_factory=list)
    records: Counter = field(default_factory=Counter)
    moves: int = 0

    @property
    def late(self):
        return [(name, round(wait_s, 1)) for name, wait_s in self.waits if wait_s > ANSWER_S]


def run_faults(
    brokers,
    prefix,
    directory,
    seed,
    names,
    policy=SETTINGS.policy,
    say=lambda line: None,
    deadline=math.inf,
    *,
    reassign=False,
    cities=1,
):
    """Go through the named faults in a seeded order, beginning none after `deadline` on the monotonic clock."""
    connection, chance, outcome = Connection(brokers.address, prefix), random.Random(seed), Outcome()
    in_rounds = policy in ("batch", "hitch") or policy.startswith("pool-")
    settings = replace(
        SETTINGS, policy=policy, **(_SHORT_ROUNDS if in_rounds else {}), **(_EAGER_MOVES if reassign else {})
    )
    habits = {"hitching": policy == "hitch", "approach_s": _APPROACH_S if reassign else STOP_S}
    with ForkedWorkers(connection, brokers.relay.address, directory, policy) as workers:
        ensure_cluster(connection, city_grid(4, cities), settings)
        workers.settle(2)
        with LiveFleet(connection, seed, drivers=24, orders_per_s=3, cities=cities, **habits) as fleet:
            faults = Faults(brokers, workers, fleet, chance)
            faults.await_every_zone()
            try:
                for name in chance.sample(list(names), len(names)):
                    if time.monotonic() > deadline:
                        break
                    outcome.waits.append((name, faults.run(name)))
                    say(f"{name}: every zone answered within {outcome.waits[-1][1]:.1f} s")
                outcome.breaches += _wind_down(fleet)
            except (HailgridError, AssertionError) as error:
                outcome.breaches.append(f"stuck at {name}: {error}")
            outcome.breaches += fleet.breaches(settings)
            outcome.records.update(record.__struct_config__.tag for record in fleet.records)
            outcome.moves = sum(getattr(record, "reason", None) == "reassigned" for record in fleet.records)
    return outcome


def _wind_down(fleet):
    """Let everything end. Then every car must be known and free: each gets a plan of last orders only."""
    fleet.unruly = fleet.ordering = False
    wait_until(fleet.at_rest, "every order's outcome")
    last_orders, missing = set(), set(fleet.drivers)
    while missing:
        last_orders.update(fleet.roll_call(missing))
        wait_until(fleet.at_rest, "the last orders' outcomes")
        answered = missing & {
            record.driver_id
            for record in fleet.records
            if isinstance(record, Assigned) and all(stop.order_id in last_orders for stop in record.plan)
        }
        if not answered:
            break
        missing -= answered
    return [f"driver {driver} was lost, or never freed" for driver in sorted(missing)]
