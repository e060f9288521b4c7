"""A zone's copies of other owners' facts: drivers within reach, and its neighbours' waiting orders."""

import math
from typing import cast

import numpy as np
from msgspec.structs import replace

from hailgrid.candidates import Candidates
from hailgrid.model import Driver
from hailgrid.owners.protocol.messages import IdlePositions, Ticket
from hailgrid.owners.zone.holds import Holds
from hailgrid.policies.traits import Traits

GUEST_HOLD_S = 2.0
"""How long a driver that the policy gave to a guest is kept from other orders."""

SUSPENSION_S = 10.0
"""How long a guest is then left out, if its owner has not served it."""


class Copies:
    """Keeps the copies, and shows the policy those that are not spoken for.

    A driver is withheld while a proposal names it, or while it is held for a guest. Two zones can each hold
    a driver for the other's order. So a hold lapses, and the guest then stays out of the matching for a
    while, in which the zone's own orders can have the driver.
    """

    def __init__(self, candidates: Candidates, holds: Holds, traits: Traits) -> None:
        self.busy: dict[str, Driver] = {}
        """The drivers with a plan, if the policy takes none such. Repositioning counts them."""
        self.has_news = False
        """Whether some copies have changed in a way that the candidates do not show yet."""
        self._shows_busy, self._by_rows = traits.takes_busy_drivers, bool(traits.nearest_drivers)
        self._candidates, self._holds, self._named = candidates, holds, holds.of["named"]
        self._driver_slots: dict[str, int] = {}
        self._unshown: dict[str, Driver | None] = {}
        """The latest copy of each driver that is withheld."""
        self._guests: dict[str, Ticket] = {}
        self._guest_slots: dict[str, int] = {}
        holds.on_lapse["guest"] = self._on_guest_hold_over

    def has(self, driver_id: str) -> bool:
        """Whether the policy can see a driver."""
        return driver_id in self._driver_slots

    def put_driver(self, driver_id: str, driver: Driver | None) -> None:
        """Replace a driver's copy, or drop it."""
        if driver_id in self._named:
            self._unshown[driver_id] = driver
            return
        slot = self._driver_slots.pop(driver_id, None)
        if slot is not None:
            self._candidates.remove_driver(slot)
        self.busy.pop(driver_id, None)
        if driver is not None and driver.plan and not self._shows_busy:
            self.busy[driver_id] = driver
        elif driver is not None:
            self._driver_slots[driver_id] = self._candidates.add_driver(driver)

    def move_drivers(self, positions: IdlePositions) -> None:
        """Take in new positions."""
        found = [*map(self._driver_slots.get, positions.driver_ids)]
        if found and None not in found:
            self._move_shown(cast(list[int], found), positions.lats, positions.lons)
            return
        slots, lats, lons = [], [], []
        for driver_id, slot, lat, lon in zip(
            positions.driver_ids, found, positions.lats, positions.lons, strict=True
        ):
            if slot is not None:
                slots.append(slot)
                lats.append(lat)
                lons.append(lon)
            elif driver := self._unshown.get(driver_id):
                self._unshown[driver_id] = replace(driver, lat=lat, lon=lon)
        if slots:
            self._move_shown(slots, lats, lons)

    def _move_shown(self, slots: list[int], lats: list[float], lons: list[float]) -> None:
        if self._by_rows:
            self._candidates.move_rows(np.array(slots, np.int64), np.array((lats, lons), float).T)
        else:
            self._candidates.move_drivers(slots, lats, lons)

    def withhold(self, driver_id: str, *, matched: bool = True) -> None:
        """Hide a driver that a proposal or a move names. The policy is not told of one that it has `matched`."""
        slot = self._driver_slots.pop(driver_id, None)
        self._holds.put("named", driver_id)
        self._unshown[driver_id] = None if slot is None else self._candidates.driver(slot)
        if slot is not None:
            self._candidates.remove_driver(slot, matched=matched)

    def restore(self, driver_id: str) -> None:
        """Show a withheld driver again, as it now is."""
        self._holds.lift("named", driver_id)
        if driver := self._unshown.pop(driver_id, None):
            self.put_driver(driver_id, driver)

    def oldest_guest_time(self) -> float:
        """When the guest that came first was ordered; infinity if there is none."""
        return next((ticket.order.time for ticket in self._guests.values()), math.inf)

    def put_guest(self, ticket: Ticket) -> None:
        """Add a guest, or replace it."""
        if ticket.order.order_id in self._guests:
            self.drop_guest(ticket.order.order_id)
        self._guests[ticket.order.order_id] = ticket
        self._show_guest(ticket)

    def drop_guest(self, order_id: str) -> None:
        """Forget a guest, and free any driver held for it."""
        self._guests.pop(order_id, None)
        if order_id in self._guest_slots:
            self._candidates.remove_order(self._guest_slots.pop(order_id))
        elif kept := self._holds.lift("guest", order_id):
            self.restore(*kept)

    def hold(self, order_id: str, driver_id: str | None, now: float, *, matched: bool = True) -> None:
        """Hide a guest that has just been given a driver, while its owner decides. The driver is withheld."""
        self._candidates.remove_order(self._guest_slots.pop(order_id), matched=matched)
        self._holds.put("guest", order_id, now + GUEST_HOLD_S, () if driver_id is None else (driver_id,))

    def _on_guest_hold_over(self, order_id: str, kept: tuple[str, ...], now: float) -> None:
        if kept:
            self.restore(*kept)
            self._holds.put("guest", order_id, now + SUSPENSION_S)
        else:
            self._show_guest(self._guests[order_id])

    def _show_guest(self, ticket: Ticket) -> None:
        self._guest_slots[ticket.order.order_id] = self._candidates.add_order(
            ticket.order, ticket.ride_s, guest=True, barred=ticket.declined_by
        )
