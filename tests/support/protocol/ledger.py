"""All that a run has sent and committed. Each commit is checked as it is entered."""

import math
from collections import Counter, defaultdict
from typing import NamedTuple

from msgspec.structs import replace

from hailgrid.model import Online, Order
from hailgrid.policies import load_policy
from hailgrid.policies.traits import Traits
from hailgrid.travel import open_travel
from tests.support.protocol import (
    booking_checks,
    idle_checks,
    order_checks,
    plan_checks,
    rank_checks,
    state_checks,
)
from tests.support.protocol.hold_checks import HoldChecks
from tests.support.protocol.job_checks import JobChecks

ENDINGS = {"completed", "cancelled", "expired", "rejected"}


class Turn(NamedTuple):
    """What one commit did to one driver."""

    driver_id: str
    before: object
    """Its last stored record, if it has ever had one."""
    after: object
    """None if the commit stored no record of it, as when it has left for another region."""
    records: list
    """Those of the assignments topic that give it a plan."""
    commit: object


class Ledger:
    def __init__(self, settings, policy=None):
        self.settings, self.policy, self.travel = settings, policy, open_travel(settings)
        self.takes_busy_drivers = Traits.of(policy or load_policy(settings.policy)).takes_busy_drivers
        self.now, self.commits, self.sent, self.orders = -math.inf, 0, [], {}
        self._about = defaultdict(list)
        self.onlines = defaultdict(list)
        self.records, self.trips, self.dead, self.counts = [], [], [], Counter()
        self.histories = defaultdict(list)
        """Each order's records."""
        self.last_trips = {}
        self.stored = defaultdict(dict)
        """The facts, by partition and key."""
        self.drivers = {}
        """Each driver's last stored record. One that has been deleted is kept, with no plan."""
        self.fleet = {}
        """The fleet topic, compacted."""
        self._holds, self._jobs = HoldChecks(self), JobChecks()
        self.shift_trips = defaultdict(set)
        """The orders that each driver has been given since its last `online`, and has not lost."""

    def note_sent(self, event):
        self.sent.append(event)
        self._about[getattr(event, "order_id", None)].append(event)
        if isinstance(event, Order):
            self.orders[event.order_id] = event
        elif isinstance(event, Online):
            self.onlines[event.driver_id].append(event)

    def commit(self, commit):
        self.now, output = commit.now, commit.output
        for record in output.records:
            order_checks.check_record(self, record)
            self.histories[record.order_id].append(record)
        for trip in output.trips:
            order_checks.check_trip(self, trip)
            self.last_trips[trip.order_id] = trip
        state_checks.check_fleet_versions(self, output.drivers)
        self.fleet |= output.drivers
        self.commits += 1
        self.records += output.records
        self.trips += output.trips
        self.dead += output.dead
        self.counts.update(output.counts)
        stored_drivers = self._store(commit.changed)
        for driver_id in sorted({*stored_drivers, *(each.driver_id for each in output.records)} - {None}):
            records = [record for record in output.records if record.driver_id == driver_id]
            turn = Turn(
                driver_id, self.drivers.get(driver_id), stored_drivers.get(driver_id), records, commit
            )
            for check in (
                *plan_checks.CHECKS,
                rank_checks.check_turn,
                idle_checks.check_idling,
                booking_checks.check_turn,
                self._jobs.check_turn,
            ):
                check(self, turn)
        for name in {key[1] for facts in commit.changed.values() for key in facts if key[0] == "driver"}:
            self.drivers[name] = stored_drivers.get(name) or _without_plan(self.drivers.get(name))
        self._holds.check_moves(commit)
        self._holds.check_guest_holds(commit)
        for check in state_checks.CHECKS:
            check(self, commit)

    def facts(self, kind):
        """The stored facts whose keys are of one kind, each as its partition, its name and itself."""
        return [
            (index, name, fact)
            for index, facts in self.stored.items()
            for (its_kind, name), fact in facts.items()
            if its_kind == kind
        ]

    def about(self, order_id, kind):
        """The events of one kind that have been sent about an order."""
        return [event for event in self._about[order_id] if isinstance(event, kind)]

    def plan_of(self, driver_id):
        return record.driver.plan if (record := self.drivers.get(driver_id)) else ()

    def unfinished(self):
        return [trip for trip in self.last_trips.values() if trip.state not in ENDINGS]

    def _store(self, changed):
        drivers = {}
        for index, facts in changed.items():
            for key, fact in facts.items():
                if fact is None:
                    self.stored[index].pop(key, None)
                else:
                    self.stored[index][key] = fact
                    drivers |= {key[1]: fact} if key[0] == "driver" else {}
        return drivers


def _without_plan(record):
    return record and replace(record, driver=replace(record.driver, plan=()), rides={})
