"""The zone's own orders as its policy sees them, each kept from the drivers that it should not get."""

from collections.abc import Callable
from dataclasses import dataclass

from hailgrid.candidates import Candidates
from hailgrid.owners.protocol.messages import Ticket
from hailgrid.owners.zone.holds import Holds

AVOID_S = 10.0
"""How long an order is kept from a driver whose shard found that it would break a promise."""

REVIEW_S = 2.0
"""How often an order asks whether it still has a choice of others than the drivers that lost it."""


@dataclass(slots=True)
class _Shown:
    ticket: Ticket
    barred: tuple[str, ...]
    slot: int = -1
    has_choice: bool = True


class WaitingOrders:
    """Puts orders among the candidates and takes them out.

    An order never sees a driver that declined it, and for `AVOID_S` not one that refused it. One that lost it in
    another way it sees only while there is no other. `has_copy` says whether the zone could use a driver.
    """

    def __init__(self, candidates: Candidates, holds: Holds, has_copy: Callable[[str], bool]) -> None:
        self.bookings: dict[str, int] = {}
        """The slots of the bookings that are shown."""
        self._candidates, self._holds, self._has_copy = candidates, holds, has_copy
        self._shown: dict[str, _Shown] = {}
        """An order that is set aside stays here, though it has left the candidates."""
        self._aside, self._avoids = holds.of["aside"], holds.of["avoids"]
        holds.on_lapse |= {
            "aside": self._on_aside_over,
            "avoids": self._on_avoiding_over,
            "shuns": self._on_review,
        }

    def slot_of(self, order_id: str) -> int:
        """Where an order that is shown is among the candidates."""
        return self._shown[order_id].slot

    def show(
        self, ticket: Ticket, now: float, *, barred: tuple[str, ...] = (), refused: bool = False
    ) -> None:
        """Show an order, or show it anew."""
        order_id = ticket.order.order_id
        self.hide(order_id)
        shown = self._shown[order_id] = _Shown(ticket, barred)
        self._add(shown, refused)
        if ticket.left_by:
            self._review(shown, now, refused)

    def hide(self, order_id: str, *, matched: bool = False) -> None:
        """Hide an order, if it is shown. The policy is not told of one that it has `matched` itself."""
        if shown := self._shown.pop(order_id, None):
            self.bookings.pop(order_id, None)
            if shown.ticket.left_by:
                self._holds.lift("shuns", order_id)
            if order_id in self._aside:
                self._holds.lift("aside", order_id)
            else:
                self._candidates.remove_order(shown.slot, matched=matched)

    def waits(self, order_id: str) -> bool:
        """Whether an order is shown, and has no driver."""
        return order_id in self._shown and not self._shown[order_id].barred and order_id not in self._aside

    def set_aside(self, order_id: str, until: float) -> None:
        """Hide an order whose match is not made, because a move is about to free a better car for it."""
        shown = self._shown[order_id]
        self.hide(order_id, matched=True)
        self._shown[order_id] = shown
        self._holds.put("aside", order_id, until)

    def bring_back(self, order_id: str, now: float) -> None:
        """Show an order again, if it is set aside."""
        if self._holds.lift("aside", order_id) is not None:
            self._on_aside_over(order_id, (), now)

    def avoid(self, order_id: str, driver_id: str, now: float) -> None:
        """Keep an order from a driver for a while, from when it is next shown."""
        self._holds.put("avoids", order_id, now + AVOID_S, (*self._avoids.get(order_id, ()), driver_id))

    def forget(self, order_id: str) -> None:
        """Hide an order that waits no more."""
        self.hide(order_id)
        self._holds.lift("avoids", order_id)

    def _on_aside_over(self, order_id: str, _: tuple[str, ...], now: float) -> None:
        self.show(self._shown.pop(order_id).ticket, now, refused=True)

    def _on_avoiding_over(self, order_id: str, _: tuple[str, ...], now: float) -> None:
        if (shown := self._shown.get(order_id)) and order_id not in self._aside:
            self.show(shown.ticket, now, barred=shown.barred)

    def _on_review(self, order_id: str, _: tuple[str, ...], now: float) -> None:
        self._review(self._shown[order_id], now, False)

    def _add(self, shown: _Shown, refused: bool) -> None:
        ticket, order_id = shown.ticket, shown.ticket.order.order_id
        barred = ticket.declined_by + shown.barred + (ticket.left_by if shown.has_choice else ())
        barred += self._avoids.get(order_id, ())
        shown.slot = self._candidates.add_order(ticket.order, ticket.ride_s, barred=barred, refused=refused)
        if ticket.order.is_booking:
            self.bookings[order_id] = shown.slot

    def _review(self, shown: _Shown, now: float, refused: bool) -> None:
        candidates, left_by = self._candidates, shown.ticket.left_by
        near = candidates.drivers_near(shown.slot, now, len(left_by) + 1)[0].tolist()
        has_choice = not any(map(self._has_copy, left_by)) or any(
            candidates.drivers[slot].driver_id not in left_by for slot in near
        )
        if has_choice != shown.has_choice:
            candidates.remove_order(shown.slot)
            shown.has_choice = has_choice
            self._add(shown, refused)
        self._holds.put("shuns", shown.ticket.order.order_id, now + REVIEW_S, left_by)
