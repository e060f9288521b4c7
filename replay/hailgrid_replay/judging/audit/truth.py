"""What really happened in a run with mishaps, set against its rows and against what the dispatcher made of it."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path

from msgspec.structs import replace

from hailgrid.model import Assigned, Online
from hailgrid_replay.judging.audit.logs import Logs
from hailgrid_replay.judging.audit.rows import Expected, OutcomeRow
from hailgrid_replay.judging.audit.rules import Breach, of_driver, of_order
from hailgrid_replay.recording.files import read_truth
from hailgrid_replay.recording.truth import RIDER_LOST, UNFINISHED_STATES, Fact

IN_FLIGHT_S = 10.0
"""How long after it left the phone an event may still have been on its way to its shard."""


@dataclass
class Truth:
    """The facts of `truth.jsonl.gz`. The first four tables are by order id."""

    pickups: dict[str, Fact] = field(default_factory=dict)
    dropoffs: dict[str, Fact] = field(default_factory=dict)
    losses: dict[str, Fact] = field(default_factory=dict)
    dispatched_at: dict[str, float] = field(default_factory=dict)
    shifts: defaultdict[str, list[Online]] = field(default_factory=lambda: defaultdict(list))
    told_shifts: defaultdict[str, list[Online]] = field(default_factory=lambda: defaultdict(list))
    """The same shifts, each dated when its `online` left the phone."""

    @staticmethod
    def read(folder: Path) -> "Truth":
        """The truth of the run in a folder. Raises `InputError` if its log is missing or damaged."""
        truth = Truth()
        for fact in read_truth(folder):
            if fact.shift is not None:
                truth.shifts[fact.shift.driver_id].append(fact.shift)
                truth.told_shifts[fact.shift.driver_id].append(
                    replace(fact.shift, time=fact.sent_at or fact.time)
                )
            elif fact.what == "picked_up":
                truth.pickups[fact.order_id or ""] = fact
            elif fact.what == "dropped_off":
                truth.dropoffs[fact.order_id or ""] = fact
            elif fact.what == "dispatched":
                truth.dispatched_at[fact.order_id or ""] = fact.time
            elif fact.what in RIDER_LOST:
                truth.losses[fact.order_id or ""] = fact
        return truth

    def expected_row(self, row: OutcomeRow, logs: Logs) -> Expected | None:
        """What the facts say that an order's row should hold; None if they do not say how it ended."""
        order_id = row.order_id
        entries = logs.entries.get(order_id, [])
        if loss := self.losses.get(order_id):
            if loss.what == "turned_away" and entries:
                return {
                    "status": entries[-1].kind,
                    "reason": entries[-1].reason or "",
                    "decided_at": loss.time,
                }
            return {"status": "cancelled", "reason": loss.what, "decided_at": loss.time}
        pickup, dropoff = self.pickups.get(order_id), self.dropoffs.get(order_id)
        if pickup is None or dropoff is None:
            return None
        assigned_at = [
            entry.time
            for entry in entries
            if entry.kind == "assigned" and entry.driver_id == pickup.driver_id and entry.time <= pickup.time
        ]
        return {
            "status": "assigned",
            "reason": "",
            "driver_id": pickup.driver_id or "",
            "decided_at": max(assigned_at, default=self.dispatched_at.get(order_id, pickup.time)),
            "pickup_at": pickup.time,
            "dropoff_at": dropoff.time,
        }


def check_endings(truth: Truth, logs: Logs) -> Iterator[Breach]:
    """In the end the dispatcher has closed every trip, and believes all that it was told.

    A run in which the trips topic could not be written has no trips, and is judged by its records alone.
    """
    for order_id in logs.orders:
        trip = logs.trips.get(order_id)
        if logs.trips and (trip is None or trip.state in UNFINISHED_STATES):
            state = f"{trip.state}, with {trip.driver_id!r}" if trip else "missing"
            yield of_order("trip_unfinished", order_id, f"its last trip is {state}")
        elif fault := _untrue_record(order_id, truth, logs) or _untrue_trip(order_id, truth, logs):
            yield of_order("ending_untrue", order_id, fault)


def check_loaded_cars(truth: Truth, logs: Logs) -> Iterator[Breach]:
    """Once a driver has reported a rider aboard, each new plan has that rider's drop-off until it is made."""
    for order_id, pickup in truth.pickups.items():
        driver_id, dropoff = pickup.driver_id or "", truth.dropoffs.get(order_id)
        if pickup.sent_at is None or logs.desk_asked(order_id, "finish"):
            continue
        for record in logs.plans.get(driver_id, ()):
            if (
                isinstance(record, Assigned)
                and pickup.sent_at + IN_FLIGHT_S < record.time < (dropoff.time if dropoff else math.inf)
                and all(stop.order_id != order_id for stop in record.plan)
                and not logs.inferred_by(driver_id, order_id, record.time)
            ):
                detail = (
                    f"it got {record.order_id!r} in a plan without {order_id!r}, which it had reported aboard"
                )
                yield of_driver("double_booking", driver_id, detail)


def _carrier(order_id: str, truth: Truth, logs: Logs) -> str | None:
    """The driver who carried an order, if it said so."""
    driver_id = truth.pickups[order_id].driver_id if order_id in truth.pickups else None
    return driver_id if driver_id is not None and logs.claimed(driver_id, order_id) else None


def _untrue_record(order_id: str, truth: Truth, logs: Logs) -> str | None:
    entries = logs.entries.get(order_id)
    if not entries or entries[-1].kind != "assigned":
        return None
    driver_id, carrier = entries[-1].driver_id, _carrier(order_id, truth, logs)
    if carrier not in (None, driver_id):
        return f"it stays assigned to {driver_id!r}, though {carrier!r} reported carrying it"
    if order_id in logs.cancelled and order_id not in truth.pickups:
        return f"it stays assigned to {driver_id!r}, though it was cancelled and never picked up"
    return None


def _untrue_trip(order_id: str, truth: Truth, logs: Logs) -> str | None:
    trip = logs.trips.get(order_id)
    if trip is None or logs.desk_asked(order_id, "finish"):
        return None
    if carrier := _carrier(order_id, truth, logs):
        if (trip.state, trip.driver_id) != ("completed", carrier):
            return (
                f"its trip is {trip.state}, with {trip.driver_id!r}, though {carrier!r} reported carrying it"
            )
    elif trip.state == "completed" and order_id in logs.cancelled and order_id not in truth.pickups:
        return "its trip is completed, though it was cancelled and never picked up"
    reported = (trip.driver_id or "", order_id, "dropoff") in logs.reported
    if trip.state == "completed" and bool(trip.inferred) == reported:
        return f"its drop-off was {'reported, but is' if reported else 'not reported, and is not'} marked inferred"
    return None
