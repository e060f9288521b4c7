"""A run's logs of events, records and trips, reduced to what the checks need."""

from collections import defaultdict
from dataclasses import dataclass, field
from pathlib import Path
from typing import NamedTuple

from hailgrid.model import (
    Accepted,
    Advice,
    Arrived,
    Assigned,
    Cancel,
    Change,
    Declined,
    DriverEvent,
    DroppedOff,
    Hailed,
    Offline,
    Online,
    Order,
    OrderEvent,
    OrderRecord,
    Override,
    Pause,
    PickedUp,
    Trip,
    Waypoint,
)
from hailgrid_replay.judging.audit.rules import TOLERANCE_S
from hailgrid_replay.recording.files import read_events, read_records, read_trips

StopKey = tuple[str, str, str]
"""Driver id, order id, and "pickup" or "dropoff"."""


class Entry(NamedTuple):
    """One of an order's records."""

    kind: str
    time: float
    attempt: int
    driver_id: str | None
    reason: str | None
    is_recall: bool
    """Whether it is an assignment with no pickup left to make: it says who has the rider, and promises nothing."""


class WayToPickup(NamedTuple):
    """How an assigned car was to get to the pickup: from its origin, by way of `previous` if that is a stop."""

    origin: Waypoint
    previous: Waypoint | None
    pickup_at: float


class Revision(NamedTuple):
    """A record that gave a driver a plan."""

    version: int
    time: float
    order_id: str
    assigned: bool
    order_ids: tuple[str, ...]


@dataclass
class Logs:
    """Of repeated events, the first counts."""

    orders: dict[str, Order] = field(default_factory=dict)
    cancelled: set[str] = field(default_factory=set)
    changed: set[str] = field(default_factory=set)
    retimed: set[str] = field(default_factory=set)
    """The changed orders that were given another `pickup_after`."""
    overrides: defaultdict[str, list[Override]] = field(default_factory=lambda: defaultdict(list))
    declined: set[tuple[str, str]] = field(default_factory=set)
    """Driver ids with order ids."""
    answered: set[str] = field(default_factory=set)
    """The drivers who sent any word on any order."""
    pauses: defaultdict[str, list[Pause]] = field(default_factory=lambda: defaultdict(list))
    hailed: set[str] = field(default_factory=set)
    went_offline: set[str] = field(default_factory=set)
    shifts: defaultdict[str, list[Online]] = field(default_factory=lambda: defaultdict(list))
    entries: defaultdict[str, list[Entry]] = field(default_factory=lambda: defaultdict(list))
    approaches: dict[str, WayToPickup] = field(default_factory=dict)
    """Each order's last."""
    models: dict[str, int | None] = field(default_factory=dict)
    """The version of the traffic model under which each order was last assigned."""
    revisions: defaultdict[str, list[Revision]] = field(default_factory=lambda: defaultdict(list))
    planned: dict[StopKey, tuple[int, float]] = field(default_factory=dict)
    """The highest version of a plan that had the stop, and its time there."""
    reported: dict[StopKey, float] = field(default_factory=dict)
    plans: defaultdict[str, list[OrderRecord]] = field(default_factory=lambda: defaultdict(list))
    """With mishaps: each driver's records that have a plan, whole."""
    trips: dict[str, Trip] = field(default_factory=dict)
    """With mishaps: each order's last."""
    inferred_dropoffs: dict[tuple[str, str], float] = field(default_factory=dict)
    """With mishaps: when the dispatcher first concluded that a driver had delivered an order."""

    def time_of(self, stop: StopKey) -> float | None:
        """When a stop was made: as reported, or else as last planned."""
        if stop in self.reported:
            return self.reported[stop]
        return self.planned[stop][1] if stop in self.planned else None

    def left_plan(self, driver_id: str, order_id: str) -> bool:
        """Whether a driver reported one of an order's stops at another time than its last plan had."""
        stops = ((driver_id, order_id, kind) for kind in ("pickup", "dropoff"))
        return any(
            abs(self.reported[stop] - self.planned[stop][1]) > TOLERANCE_S
            for stop in stops
            if stop in self.reported and stop in self.planned
        )

    def claimed(self, driver_id: str, order_id: str) -> bool:
        """Whether a driver reported either of an order's stops."""
        return any((driver_id, order_id, kind) in self.reported for kind in ("pickup", "dropoff"))

    def desk_asked(self, order_id: str, action: str, driver_id: str | None = None) -> bool:
        """Whether the desk sent an override of this kind for an order, naming this driver if one is given."""
        return any(
            override.action == action and driver_id in (None, override.driver_id)
            for override in self.overrides.get(order_id, ())
        )

    def inferred_by(self, driver_id: str, order_id: str, time: float) -> bool:
        """Whether the dispatcher had said by a time that it took an order to be delivered."""
        inferred_at = self.inferred_dropoffs.get((driver_id, order_id))
        return inferred_at is not None and inferred_at <= time + TOLERANCE_S


def read_logs(folder: Path, *, rough: bool) -> Logs:
    """Read the events and the records and, of a run with mishaps, the trips."""
    logs = Logs()
    for event in read_events(folder):
        _add_event(logs, event)
    for record in read_records(folder):
        if not isinstance(record, Advice):
            _add_record(logs, record)
            if rough and record.driver_id is not None and record.plan is not None:
                logs.plans[record.driver_id].append(record)
    for trip in read_trips(folder) if rough else ():
        logs.trips[trip.order_id] = trip
        if trip.state == "completed" and trip.inferred:
            logs.inferred_dropoffs.setdefault((trip.driver_id or "", trip.order_id), trip.time)
    return logs


def approach_of(record: Assigned) -> WayToPickup | None:
    """The way to an assignment's pickup; None if its plan has no such stop."""
    previous = None
    for stop in record.plan:
        if stop.order_id == record.order_id and stop.kind == "pickup":
            before = Waypoint(previous.lat, previous.lon, previous.at) if previous else None
            return WayToPickup(record.origin, before, stop.at)
        previous = stop
    return None


def _add_event(logs: Logs, event: OrderEvent | DriverEvent) -> None:
    if isinstance(event, Accepted | Arrived | Declined | PickedUp | DroppedOff):
        logs.answered.add(event.driver_id)
    match event:
        case Order():
            logs.orders.setdefault(event.order_id, event)
        case Online():
            shifts = logs.shifts[event.driver_id]
            if not shifts or event.time > shifts[-1].time:
                shifts.append(event)
        case PickedUp() | DroppedOff():
            kind = "pickup" if isinstance(event, PickedUp) else "dropoff"
            logs.reported.setdefault((event.driver_id, event.order_id, kind), event.time)
        case Cancel():
            logs.cancelled.add(event.order_id)
        case Change():
            logs.changed.add(event.order_id)
            if event.pickup_after is not None:
                logs.retimed.add(event.order_id)
        case Override():
            logs.overrides[event.order_id].append(event)
        case Declined():
            logs.declined.add((event.driver_id, event.order_id))
        case Pause() if event.until is None or event.until >= event.time:
            logs.pauses[event.driver_id].append(event)
        case Hailed():
            logs.hailed.add(event.driver_id)
        case Offline():
            logs.went_offline.add(event.driver_id)


def _add_record(logs: Logs, record: OrderRecord) -> None:
    order_id, driver_id, version = record.order_id, record.driver_id, record.version
    kind, reason = str(record.__struct_config__.tag), None if isinstance(record, Assigned) else record.reason
    approach = approach_of(record) if isinstance(record, Assigned) else None
    is_recall = kind == "assigned" and approach is None
    logs.entries[order_id].append(Entry(kind, record.time, record.attempt, driver_id, reason, is_recall))
    if isinstance(record, Assigned):
        logs.models[order_id] = record.traffic
    if approach:
        logs.approaches[order_id] = approach
    elif is_recall:
        logs.approaches.pop(order_id, None)
    if driver_id is None or version is None or record.plan is None:
        return
    order_ids = tuple(stop.order_id for stop in record.plan if stop.kind == "dropoff")
    logs.revisions[driver_id].append(Revision(version, record.time, order_id, kind == "assigned", order_ids))
    for stop in record.plan:
        key = (driver_id, stop.order_id, stop.kind)
        if key not in logs.planned or logs.planned[key][0] <= version:
            logs.planned[key] = (version, stop.at)
