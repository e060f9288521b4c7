"""A zone's search of the whole region for a car for each booking that has few near it."""

import math
from dataclasses import dataclass
from itertools import count

from hailgrid.owners.protocol.messages import SLOW_DRIVE, SPARE_S, Bid, Canvass, CanvassReply, Unclaim
from hailgrid.owners.protocol.output import Context
from hailgrid.owners.protocol.state import OpenOrder
from hailgrid.owners.zone.booked import LOOK_EVERY_S
from hailgrid.owners.zone.orders import OrderBook
from hailgrid.owners.zone.proposer import Proposer

RENEW_EVERY_S = 60.0

PER_SECOND = 20
"""A zone begins at most this many searches in a second, since each has every shard look at all its cars."""

_BUSY_CAR_S = 5.0
"""How often a booking asks after a car that should be free by now."""

_ROUNDS = 3
"""A search canvasses at most this often. The best car of one round may have taken a ride by the next."""


@dataclass(slots=True)
class _Round:
    number: int
    rounds_left: int
    awaited: int
    best: Bid | None = None


class Claimer:
    """Keeps a *claim* on one car that can meet a booking, and sends that car when the booking is due.

    A claimed car goes on working, but takes no ride that would make it late. Nothing here is stored: a shard names
    its own holder when asked, and lets a claim lapse that is not renewed.
    """

    def __init__(self, context: Context, orders: OrderBook, proposer: Proposer) -> None:
        self._context, self._orders, self._proposer, self._booked = context, orders, proposer, orders.booked
        self._rounds: dict[str, _Round] = {}
        self._numbers = count()
        self._rests_until = -math.inf

    def next_timer(self) -> float:
        """When `advance` next has work."""
        return max(self._booked.searches.earliest(), self._rests_until)

    def advance(self, now: float) -> None:
        """Search for the bookings whose turn it is."""
        searches, begun = self._booked.searches, 0
        if now < self._rests_until:
            return
        for order_id in searches.fire(now):
            begun += self._search(order_id, now)
            if begun == PER_SECOND:
                self._rests_until = now + 1.0
                return

    def on_reply(self, reply: CanvassReply, now: float) -> bool:
        """Act once every shard has answered. Says whether the booking has been opened."""
        order_id, round_ = reply.order_id, self._rounds.get(reply.order_id)
        if round_ is None or reply.number != (self._context.marks.incarnation, round_.number):
            return False
        round_.best, round_.awaited = (
            min(filter(None, (round_.best, reply.bid)), default=None),
            round_.awaited - 1,
        )
        if round_.awaited:
            return False
        del self._rounds[order_id]
        entry, best = self._orders.find(order_id), round_.best
        if not isinstance(entry, OpenOrder) or entry.state == "proposed":
            return False
        if order_id in self._booked.leaving and (not best or best.busy_until or self._is_a_ranks(entry)):
            self._orders.open_booking(entry, now)
            return True
        ready_at = entry.ticket.order.ready_at
        is_near = now >= ready_at - self._context.settings.booking_reach_s
        self._orders.note_risk(entry, is_near and (best is None or best.is_late), now)
        if best is None:
            self._booked.holders.pop(order_id, None)
        elif not best.is_held:
            if round_.rounds_left:
                self._canvass(entry, best.driver_id, round_.rounds_left - 1)
        else:
            self._keep_or_send(entry, best, now)
        return False

    def _keep_or_send(self, entry: OpenOrder, holder: Bid, now: float) -> None:
        """Send the car that has a booking's claim if it is time to leave, or if the booking has got no other."""
        order, searches = entry.ticket.order, self._booked.searches
        self._booked.holders[order.order_id] = holder.driver_id
        leave_at = order.ready_at - SLOW_DRIVE * holder.drive_s - SPARE_S - LOOK_EVERY_S
        if entry.booked and now < leave_at and order.order_id not in self._booked.leaving:
            searches.set_by(order.order_id, leave_at)
        elif holder.busy_until is not None:
            searches.set_by(order.order_id, max(holder.busy_until, now + _BUSY_CAR_S))
        else:
            self._proposer.propose_claimed(entry, holder.driver_id, now)

    def _search(self, order_id: str, now: float) -> bool:
        """Says whether the shards were asked."""
        entry, booked = self._orders.find(order_id), self._booked
        was_unanswered = self._rounds.pop(order_id, None) is not None
        if not isinstance(entry, OpenOrder) or not booked.is_sought(entry.ticket.order, now):
            self._let_go(order_id)
            if isinstance(entry, OpenOrder):
                booked.seek(entry.ticket.order, now)
            return False
        booked.searches.set(order_id, now + (RENEW_EVERY_S if entry.booked else LOOK_EVERY_S))
        if entry.state == "proposed":
            return False
        if order_id in booked.leaving:
            if was_unanswered:
                self._let_go(order_id)
                self._orders.open_booking(entry, now)
                return False
            booked.searches.set(order_id, now + LOOK_EVERY_S)
            if self._is_a_ranks(entry):  # Once every shard has answered, the zone sees its whole queue.
                booked.holders.pop(order_id, None)
        elif entry.booked and entry.ticket.reserved_for is None and booked.has_plenty(entry.ticket, now):
            self._let_go(order_id)
            self._orders.note_risk(entry, False, now)
            return False
        self._canvass(entry, booked.holders.get(order_id), _ROUNDS - 1)
        return True

    def _canvass(self, entry: OpenOrder, holder_id: str | None, rounds_left: int) -> None:
        context, order_id, number = self._context, entry.ticket.order.order_id, next(self._numbers)
        self._rounds[order_id] = _Round(number, rounds_left, len(context.region))
        if holder_id is not None:
            self._booked.holders[order_id] = holder_id
        deadline, numbers = self._orders.deadline(entry), (context.marks.incarnation, number)
        for shard in context.region:
            context.send(shard, Canvass(context.index, numbers, entry.ticket, deadline, holder_id))

    def _is_a_ranks(self, entry: OpenOrder) -> bool:
        """Whether a rank serves a booking. Its queue then chooses the car."""
        order = entry.ticket.order
        return bool(self._context.areas.ranks_for(order.pickup_lat, order.pickup_lon))

    def _let_go(self, order_id: str) -> None:
        if (holder_id := self._booked.holders.pop(order_id, None)) is not None:
            self._context.send_to_shard(holder_id, Unclaim(holder_id, order_id))
