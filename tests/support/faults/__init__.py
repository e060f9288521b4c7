"""The fault suite: a live fleet runs on three real brokers while things break.

After each fault every zone must assign an order in time. At the end, every record is checked against the guarantee.
"""

import math
import random
import time
import traceback
from collections import Counter
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from hailgrid.errors import HailgridError
from hailgrid.model import Assigned
from hailgrid_ops.bench.kafka_workers import wait_until
from hailgrid_streams.admin import ensure_cluster
from hailgrid_streams.connection import Connection
from tests.support.faults.forked import ForkedWorkers
from tests.support.faults.kinds import STUCK_S, Faults
from tests.support.live_fleet import SETTINGS, STOP_S, LiveFleet, city_grid

ANSWER_S = 10.0
"""Every zone must assign an order this soon after Kafka has noticed a fault, or after the fault has ended."""

_SHORT_ROUNDS = {"window_s": 1.0, "base_fee": 0.0, "cost_per_km": 0.1}
_EAGER_MOVES = {"speed_kmh": 300, "reassign": True, "reassign_saving_s": 1.0, "move_cutoff_s": 0.0}
_APPROACH_S = 2.0
"""With moves. It is short enough that many a pickup crosses one."""


class Trial(NamedTuple):
    """One fault. `wait_s` is the longest that an answer took during and after it, or None if one never came."""

    name: str
    wait_s: float | None
    took_s: float
    breaches: list


@dataclass
class Outcome:
    """`breaches` has those of the trials, and those that the check at the end has found."""

    trials: list = field(default_factory=list)
    breaches: list = field(default_factory=list)
    records: Counter = field(default_factory=Counter)
    moves: int = 0

    @property
    def stuck(self):
        return any(trial.wait_s is None for trial in self.trials)

    @property
    def late(self):
        return [(each.name, round(each.wait_s, 1)) for each in self.trials if (each.wait_s or 0) > ANSWER_S]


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
    with ExitStack() as stack:

        def set_up():
            workers = stack.enter_context(ForkedWorkers(connection, brokers, directory, policy))
            ensure_cluster(connection, city_grid(4, cities), settings)
            workers.settle(2)
            fleet = LiveFleet(connection, seed, drivers=24, orders_per_s=3, cities=cities, **habits)
            faults = Faults(brokers, workers, stack.enter_context(fleet), chance)
            faults.await_every_zone()
            return faults

        faults, stuck = _attempt(set_up)
        if stuck:
            say(f"BREACH start: {stuck}")
            return Outcome([Trial("start", None, 0.0, [stuck])], [f"start: {stuck}"])
        fleet = faults.fleet
        for name in chance.sample(list(names), len(names)):
            if time.monotonic() > deadline or outcome.stuck:
                break
            outcome.trials.append(trial := _try(faults, name, say))
            outcome.breaches += (f"{name}: {breach}" for breach in trial.breaches)
        lost, stuck = ([], None) if outcome.stuck else _attempt(lambda: _wind_down(fleet))
        for breach in [*([stuck] if stuck else lost), *fleet.breaches(settings)]:
            outcome.breaches.append(breach)
            say(f"BREACH {breach}")
        outcome.records.update(record.__struct_config__.tag for record in fleet.records)
        outcome.moves = sum(getattr(record, "reason", None) == "reassigned" for record in fleet.records)
    return outcome


def _try(faults, name, say):
    began, first_order, faults.breaches = time.monotonic(), len(faults.fleet.orders), []
    wait_s, stuck = _attempt(lambda: faults.run(name))
    trial = Trial(name, wait_s, time.monotonic() - began, faults.breaches + ([stuck] if stuck else []))
    answer = "STUCK" if stuck else f"{'LATE, ' * (wait_s > ANSWER_S)}answered within {wait_s:.1f} s"
    say(f"{name}: {answer}; took {trial.took_s:.0f} s, from order o{first_order}")
    for breach in trial.breaches:
        say(f"BREACH {name}: {breach}")
    return trial


def _attempt(step):
    """Its result and None, or None and why it failed. No error may end a long run."""
    try:
        return step(), None
    except HailgridError as error:
        return None, f"stuck: {error}"
    except Exception:
        return None, f"stuck: {traceback.format_exc()}"


def _wind_down(fleet):
    """Let everything end. Then every car must be known and free: each gets a plan of last orders only."""
    fleet.unruly = fleet.ordering = False
    wait_until(fleet.at_rest, "every order's outcome", STUCK_S)
    last_orders, missing = set(), set(fleet.drivers)
    while missing:
        last_orders.update(fleet.roll_call(missing))
        wait_until(fleet.at_rest, "the last orders' outcomes", STUCK_S)
        answered = missing & {
            record.driver_id
            for record in fleet.records
            if isinstance(record, Assigned) and all(stop.order_id in last_orders for stop in record.plan)
        }
        if not answered:
            break
        missing -= answered
    return [f"driver {driver} was lost, or never freed" for driver in sorted(missing)]
