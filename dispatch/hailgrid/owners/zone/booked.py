"""Bookings: orders that a zone keeps from its policy until it is time to send a car."""

import math
from collections import Counter

import numpy as np

from hailgrid.candidates import Candidates
from hailgrid.history import Arrival
from hailgrid.kernel import Floats
from hailgrid.model import Order
from hailgrid.owners.protocol.messages import SLOW_DRIVE, SPARE_S, Ticket
from hailgrid.owners.protocol.state import OpenOrder
from hailgrid.owners.protocol.timers import AT_ONCE, Timers
from hailgrid.owners.zone.turns import AT_ONE_PLACE, place_of
from hailgrid.settings import Settings
from hailgrid.travel.drives import drives_s

CARS_IN_HAND = 3
"""A booking is timed by the car that is this far down its list, since nearer ones may decline or be taken."""

CARS_TO_COME = 6.0
"""A booking waits while this many cars can be expected to come free in time for it. None does once in 400 times."""

PLENTY = 12
"""A booking needs no claim on a car while this many are in reach and in time, or twice as many should come free so."""

RECENT_S = 600.0
"""Cars are expected to come free where, and as often as, they did in this long."""

LOOK_EVERY_S = 20.0

_CROWD_S = 300.0


def notice_s(settings: Settings, horizon_s: float = 0.0) -> float:
    """The longest before its `pickup_after` that an order is shown to a policy with this `horizon_s`."""
    return max(SLOW_DRIVE * settings.max_pickup_s + SPARE_S, horizon_s)


class BookedOrders:
    """A zone's bookings, each with one timer.

    A booking costs nothing until a car from the edge of `--max-pickup` would have to leave. From then on it looks
    at the cars around it every so often, and is due when waiting longer would risk being late. So cars go on
    working where they are many or often come free, and are sent early where they are few. Bookings for about one
    place and time need a car each, and so are due sooner. A policy that times pickups itself gives a
    `horizon_s`, and sees every order that long ahead.
    """

    def __init__(self, candidates: Candidates, horizon_s: float | None) -> None:
        self.entries: dict[str, OpenOrder] = {}
        self.timers = Timers()
        self.searches = Timers()
        """When the `Claimer` next sees to each booking, those that wait included."""
        self.holders: dict[str, str] = {}
        """For some bookings, the driver who has its claim."""
        self.leaving: set[str] = set()
        """Those that are due and have a claim. The `Claimer` sends that car, or opens them if it cannot."""
        self._candidates, self._horizon_s = candidates, horizon_s or 0.0
        self.has_claims = horizon_s is None and candidates.settings.booking_reach_s > 0
        self._notice_s = notice_s(candidates.settings, self._horizon_s)
        self._crowds: Counter[tuple[int, int, int]] = Counter()
        """How many bookings there are for each place and time, roughly."""
        self._crowd_by_id: dict[str, tuple[int, int, int]] = {}
        self._freed: list[Arrival] = []
        self._freed_places: Floats = np.zeros((0, 4))
        self._freed_read_at = -math.inf

    def is_far_off(self, order: Order, now: float) -> bool:
        """Whether it is too early to send an order any car."""
        return now < self._first_look(order)

    def is_sought(self, order: Order, now: float) -> bool:
        """Whether an order is a booking for which a car from the edge of `--booking-reach` would have to leave."""
        return self.has_claims and order.is_booking and now >= self._first_search(order)

    def seek(self, order: Order, now: float) -> None:
        """Have the `Claimer` see to an order, as soon as it is a booking that is sought."""
        if order.order_id in self.holders:
            self.searches.set(order.order_id, now)
        elif self.has_claims and order.is_booking:
            self.searches.set(order.order_id, max(self._first_search(order), now))

    def has_plenty(self, ticket: Ticket, now: float) -> bool:
        """Whether a booking has so many cars around it that it can do without a claim. Great crowds do without."""
        order = ticket.order
        count = PLENTY + self._rivals(order)
        if count > AT_ONE_PLACE or self._cars_to_come(order, now) >= 2 * count:
            return True
        return now + SLOW_DRIVE * self._reach_s(ticket, count, now) + SPARE_S <= order.ready_at

    def look_on_arrival(self, ticket: Ticket, now: float) -> float:
        """As `next_look`. One that joins a great crowd is left to its timer, so that the searches go in parts."""
        if self._crowds[_crowd_of(ticket.order)] < AT_ONE_PLACE:
            return self.next_look(ticket, now)
        return max(self._first_look(ticket.order), math.nextafter(now, math.inf))

    def next_look(self, ticket: Ticket, now: float) -> float:
        """When to ask again whether an order is due; `now` if it is."""
        order = ticket.order
        if order.pickup_after is None or order.pickup_after <= now + max(SPARE_S, self._horizon_s):
            return now
        if self.is_far_off(order, now):
            return self._first_look(order)
        holder_id, rivals = self.holders.get(order.order_id), self._rivals(order)
        is_unasked = self.searches.due_at(order.order_id) <= now
        if ticket.reserved_for is not None and (holder_id == ticket.reserved_for or is_unasked):
            return now + LOOK_EVERY_S
        # The searches do not find a car that is kept for this booking.
        drive_s = self._reach_s(ticket, CARS_IN_HAND + rivals - (holder_id is not None), now)
        leave_at = order.pickup_after - max(SLOW_DRIVE * drive_s + SPARE_S, self._horizon_s)
        if leave_at >= now + LOOK_EVERY_S / 2:
            return min(leave_at, now + LOOK_EVERY_S)
        can_wait = self._cars_to_come(order, now) >= CARS_TO_COME + 2 * rivals
        return now + LOOK_EVERY_S if can_wait else now

    def _rivals(self, order: Order) -> int:
        return max(self._crowds[_crowd_of(order)] - (order.order_id in self.entries), 0)

    def _reach_s(self, ticket: Ticket, rank: int, now: float) -> float:
        """How soon the car of this rank in an order's list could be there; infinity if there are fewer."""
        candidates = self._candidates
        slot = candidates.add_order(ticket.order, ticket.ride_s, barred=ticket.declined_by)
        reach_s = candidates.drivers_near(slot, now, rank)[1]
        candidates.remove_order(slot)
        return reach_s.item(-1) if len(reach_s) == rank else math.inf

    def _cars_to_come(self, order: Order, now: float) -> float:
        """How many cars that suit an order should come free in time for it, after its next look."""
        candidates, travel = self._candidates, self._candidates.travel
        if order.seats > candidates.settings.seats:  # The history does not say which cars were larger.
            return 0.0
        if now >= self._freed_read_at + LOOK_EVERY_S:
            self._freed = [each for each in candidates.history.drivers.since(now - RECENT_S) if each.trip_s]
            points = np.array([(each.lat, each.lon) for each in self._freed]).reshape(-1, 2)
            self._freed_places, self._freed_read_at = travel.places(*points.T.copy()), now
        places = self._freed_places
        if order.requires:
            places = places[[set(order.requires).issubset(each.tags) for each in self._freed]]
        pickup = np.array([travel.place(order.pickup_lat, order.pickup_lon)])
        drive_s = drives_s(travel.metric, places, pickup)
        drive_s = drive_s[drive_s <= candidates.settings.max_pickup_s]
        in_time_for_s = order.ready_at - (now + LOOK_EVERY_S) - (SLOW_DRIVE * drive_s + SPARE_S)
        return float(in_time_for_s.clip(0).sum() / RECENT_S)

    def keep(self, entry: OpenOrder, look_at: float | None = None) -> None:
        """Hold a booking, and look at it at a time, or else when that is first needed."""
        order = entry.ticket.order
        self.take(order.order_id)
        self.entries[order.order_id] = entry
        self._crowd_by_id[order.order_id] = crowd = _crowd_of(order)
        self._crowds[crowd] += 1
        self.timers.set(order.order_id, self._first_look(order) if look_at is None else look_at)

    def take(self, order_id: str) -> OpenOrder | None:
        """Take out an order, if it is held here."""
        self.timers.cancel(order_id)
        self.leaving.discard(order_id)
        if (crowd := self._crowd_by_id.pop(order_id, None)) is not None:
            self._crowds[crowd] -= 1
            if not self._crowds[crowd]:
                del self._crowds[crowd]
        return self.entries.pop(order_id, None)

    def end(self, order_id: str, now: float) -> None:
        """Forget a booking that has a driver or has ended. The `Claimer` lets go of any car that is kept for it."""
        self.take(order_id)
        if order_id in self.holders:
            self.searches.set(order_id, now)
        else:
            self.searches.cancel(order_id)

    def due(self, now: float) -> list[OpenOrder]:
        """Take out the bookings that should now be matched, of one step's worth."""
        due = []
        for order_id in list(self.timers.fire(now, AT_ONCE)):
            look_at = self.next_look(self.entries[order_id].ticket, now)
            if look_at > now:
                self.timers.set(order_id, look_at)
            elif order_id in self.holders:
                self.leaving.add(order_id)
                self.searches.set(order_id, now)
            else:
                due.append(self.entries[order_id])
        for entry in due:  # Only now, since each was a rival to the rest.
            self.take(entry.ticket.order.order_id)
        return due

    def _first_search(self, order: Order) -> float:
        return order.ready_at - max(
            SLOW_DRIVE * self._candidates.settings.booking_reach_s + SPARE_S, self._notice_s
        )

    def _first_look(self, order: Order) -> float:
        return order.ready_at - self._notice_s


def _crowd_of(order: Order) -> tuple[int, int, int]:
    return *place_of(order), round(order.ready_at / _CROWD_S)
