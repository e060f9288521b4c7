"""What really became of each rider on a rough day, beside what the dispatcher promised."""

from array import array
from collections import Counter, deque
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from hailgrid.model import Assigned, Order, OrderRecord, Released, Trip, Unassigned
from hailgrid_replay.recording.outcomes import SETTLED_AFTER_S, Outcome
from hailgrid_replay.recording.summary import Summary, spread
from hailgrid_replay.recording.truth import RIDER_LOST, UNFINISHED_STATES, Fact

VERY_LATE_S = 300.0


@dataclass(slots=True)
class RealOutcome(Outcome):
    """An order is `assigned` if its rider was carried, by whoever did so, and at the true times."""

    promised_at: float | None = None
    """The `pickup_at` of the last assignment before the real pickup."""
    assignments: list[Assigned] = field(default_factory=list)
    ending: Unassigned | None = None

    def row(self) -> tuple[object, ...]:
        return (*Outcome.row(self), self.promised_at)


class RealOutcomes:
    """Takes the place of `Outcomes`: it believes the facts, and not the records or the drivers' reports."""

    def __init__(self) -> None:
        self.unknown_records = 0
        self._by_id: dict[str, RealOutcome] = {}
        self._queue: deque[RealOutcome] = deque()
        self._lateness_s = array("d")
        self._happened: Counter[str] = Counter()
        self._releases: Counter[str] = Counter()
        self._open_trips: dict[str, Trip] = {}
        self._trips_seen = False

    def place(self, order: Order) -> None:
        """An order was sent. A repeat changes nothing."""
        if order.order_id not in self._by_id:
            self._by_id[order.order_id] = outcome = RealOutcome(order)
            self._queue.append(outcome)

    def note_record(self, record: OrderRecord) -> Outcome | None:
        """Keep what a record promises or why it ends its order, whose outcome is returned."""
        outcome = self._by_id.get(record.order_id)
        if outcome is None:
            self.unknown_records += 1
        elif isinstance(record, Assigned):
            outcome.assignments.append(record)
        elif isinstance(record, Released):
            self._releases[record.reason] += 1
        else:
            outcome.ending = record
        return outcome

    def note_trip(self, trip: Trip) -> None:
        """Keep track of the trips that the dispatcher has open."""
        self._trips_seen = True
        if trip.state in UNFINISHED_STATES:
            self._open_trips[trip.order_id] = trip
        else:
            self._open_trips.pop(trip.order_id, None)

    def note_fact(self, fact: Fact) -> None:
        """Something really happened."""
        self._happened[fact.what] += 1
        outcome = self._by_id.get(fact.order_id or "")
        if outcome is None:
            return
        if fact.what in RIDER_LOST:
            outcome.status, outcome.decided_at, outcome.reason = "cancelled", fact.time, fact.what
        elif fact.what == "dispatched":
            outcome.decided_at, outcome.price = fact.time, outcome.order.price
        elif fact.what == "picked_up":
            outcome.status, outcome.driver_id, outcome.pickup_at = "assigned", fact.driver_id, fact.time
            outcome.boarding_s = (fact.until or fact.time) - fact.time
            self._happened["lost_event"] += fact.sent_at is None
        elif fact.what == "dropped_off":
            outcome.dropoff_at = fact.time
            self._happened["lost_event"] += fact.sent_at is None

    def settled(self, now: float) -> Iterator[Outcome]:
        """Take out the oldest outcomes, as far as they are final. At infinity, take out all."""
        queue, before = self._queue, now - SETTLED_AFTER_S
        while queue and queue[0].last_time() <= before:
            outcome = queue.popleft()
            del self._by_id[outcome.order.order_id]
            if outcome.pickup_at is not None:
                self._match_with_promise(outcome, outcome.pickup_at)
            elif outcome.reason == "turned_away" and (ending := outcome.ending):
                outcome.status, outcome.reason = str(ending.__struct_config__.tag), ending.reason
            yield outcome

    def figures(self) -> Summary:
        """What a rough day adds to the summary, once every outcome is settled."""
        lateness_s = np.array(self._lateness_s)
        stuck = {trip.driver_id for trip in self._open_trips.values()} - {None}
        return {
            "lateness_s": spread(lateness_s),
            "very_late_share": round(int((lateness_s > VERY_LATE_S).sum()) / max(len(lateness_s), 1), 6),
            "released": dict(self._releases.most_common()),
            "stuck_cars": len(stuck) if self._trips_seen else None,
        }

    def mishaps(self) -> dict[str, int]:
        """How often each happened."""
        happened = self._happened
        named = {
            "drivers_who_never_answer": "never_answers",
            "breaks": "paused",
            "waits_nearby": "waited_nearby",
        }
        return {
            "declines": happened["declined"],
            "no_shows": happened["no_show"],
            "tunnels": happened["cut_off"],
            "lost_events": happened["lost_event"],
            "stalled_drivers": happened["stalled"],
            "calls_for_nobody": happened["found_nobody"],
            **{name: happened[what] for name, what in named.items() if happened[what]},
        }

    def _match_with_promise(self, outcome: RealOutcome, pickup_at: float) -> None:
        """An assignment made after the pickup only puts the record straight, and promises nothing."""
        before = [record for record in outcome.assignments if record.time <= pickup_at]
        own = [record for record in before if record.driver_id == outcome.driver_id]
        if own or outcome.decided_at is None:
            outcome.decided_at, outcome.price = (own[-1].time, own[-1].price) if own else (pickup_at, None)
        if before:
            outcome.promised_at = before[-1].pickup_at
            self._lateness_s.append(pickup_at - outcome.promised_at)
