"""A shard's answer to a zone that seeks a car for a booking."""

from heapq import nsmallest

from hailgrid.owners.protocol.messages import Bid, Canvass, CanvassReply, Unclaim
from hailgrid.owners.protocol.output import Context
from hailgrid.owners.protocol.state import Claim, DriverRecord
from hailgrid.owners.shard.claims import bid_of, claim_of, least_drive_s
from hailgrid.owners.shard.roster import Roster
from hailgrid.owners.shard.standing import why_no_orders

CARS_TRIED = 48
"""Of the cars that could be in time, only so many of the nearest are timed."""


class Canvasses:
    """Gives a booking's claim to the car that its zone names, takes it from any other, and names the best car."""

    def __init__(self, context: Context, roster: Roster) -> None:
        self._context, self._roster = context, roster

    def on_canvass(self, canvass: Canvass, now: float) -> None:
        """A shard that is catching up does not know where its cars are, and says nothing."""
        context, claim = self._context, claim_of(canvass, now)
        if context.catching_up:
            return
        best, nearest, order = None, [], canvass.ticket.order
        named, needs = (canvass.holder_id, canvass.ticket.reserved_for), set(order.requires)
        for driver_id, record in self._roster.records.items():
            driver = record.driver
            if driver_id in named or (
                record.claims and any(c.order_id == claim.order_id for c in record.claims)
            ):
                bid = self._bid(record, canvass, claim, now)
                self._set_claim(record, claim, bool(bid and bid.is_held), now)
                best = min(filter(None, (best, bid)), default=None)
            elif driver.usable and order.seats <= driver.seats and needs.issubset(driver.tags):
                drive_s = least_drive_s(record, claim, context)
                arrives_at = max(driver.plan[-1].at if driver.plan else now, now) + drive_s
                if drive_s <= context.settings.booking_reach_s and arrives_at <= canvass.deadline:
                    nearest.append((max(arrives_at - claim.pickup.time, 0.0), drive_s, driver_id))
        for late_s, drive_s, driver_id in nsmallest(CARS_TRIED, nearest):
            if best and (best.risk_s, best.cost_s) <= (late_s, drive_s):
                break
            bid = self._bid(self._roster.records[driver_id], canvass, claim, now)
            best = min(filter(None, (best, bid)), default=None)
        context.send(canvass.zone, CanvassReply(claim.order_id, canvass.number, best))

    @staticmethod
    def on_unclaim(record: DriverRecord, unclaim: Unclaim, now: float) -> None:
        record.claims = [claim for claim in record.claims if claim.order_id != unclaim.order_id]

    def _bid(self, record: DriverRecord, canvass: Canvass, claim: Claim, now: float) -> Bid | None:
        if why_no_orders(record) not in (None, "move"):
            return None
        trial = self._roster.plans.plan_with(record, [canvass.ticket], None, now, chosen_by="canvass")
        return None if isinstance(trial, str) else bid_of(record, canvass, claim, now, self._context)

    def _set_claim(self, record: DriverRecord, claim: Claim, holds: bool, now: float) -> None:
        others = [other for other in record.claims if other.order_id != claim.order_id]
        if holds or len(others) < len(record.claims):
            record.claims = [*others, claim] if holds else others
            self._roster.commit(record, now)
