"""A zone's search for other drivers for its orders that are at risk."""

from msgspec.structs import replace

from hailgrid.model import Driver, Plan
from hailgrid.owners.protocol.messages import KEPT, STALE, AtRisk, Move, MoveVerdict, Transfer
from hailgrid.owners.protocol.output import Context
from hailgrid.owners.protocol.timers import Timers
from hailgrid.owners.zone.holds import Holds
from hailgrid.owners.zone.waiting import WaitingOrders

LAPSE_S = 60.0
"""A risk that its shard has not repeated for this long is dropped."""


class Rescues:
    """Shows the policy each order at risk as if it waited, with a deadline that only a better driver meets.

    A match becomes a move. Nothing here is stored: a shard repeats a risk for as long as it lasts.
    """

    def __init__(self, context: Context, holds: Holds, waiting: WaitingOrders) -> None:
        self.risks: dict[str, AtRisk] = {}
        self.timers = Timers()
        self._context, self._holds, self._waiting = context, holds, waiting
        self._moving = holds.of["moving"]

    def note(self, risk: AtRisk, now: float) -> None:
        """Begin a search, or renew it."""
        order_id = risk.ticket.order.order_id
        self.risks[order_id] = risk
        self.timers.set(order_id, now + LAPSE_S)
        if order_id not in self._moving:
            self.show(order_id, now)

    def drop(self, order_id: str) -> None:
        """End a search, if there is one."""
        if self.risks.pop(order_id, None):
            self._holds.lift("moving", order_id)
            self.timers.cancel(order_id)
            self._waiting.forget(order_id)

    def advance(self, now: float) -> None:
        """Drop the risks that have lapsed."""
        for order_id in self.timers.fire(now):
            self.drop(order_id)

    def move(self, order_id: str, driver: Driver, plan: Plan | None, now: float) -> None:
        """Begin to move an order to the driver that the policy has matched it with."""
        context, risk = self._context, self.risks[order_id]
        self._holds.put("moving", order_id, driver_ids=(driver.driver_id,))
        if plan:  # The deadline that the policy saw is no promise.
            plan = tuple(
                replace(s, by=None) if (s.order_id, s.kind) == (order_id, "pickup") else s for s in plan
            )
        transfer = Transfer(
            risk.ticket, risk.driver_id, driver.driver_id, driver.version, plan, risk.pickup_by
        )
        context.send_to_shard(driver.driver_id, Move((transfer,), risk.reason, now, context.index))

    def settle(self, verdict: MoveVerdict, now: float) -> None:
        """Go on with a search whose move was refused."""
        transfer = verdict.transfers[0]
        order_id = transfer.ticket.order.order_id
        if order_id not in self._moving or self.risks[order_id].ticket.attempt != transfer.ticket.attempt:
            return
        self._holds.lift("moving", order_id)
        if verdict.refusal in (None, KEPT):
            self.drop(order_id)
            return
        if verdict.refusal != STALE:
            self._waiting.avoid(order_id, transfer.to_id, now)
        self.show(order_id, now, refused=True)

    def show(self, order_id: str, now: float, *, refused: bool = False) -> None:
        """Put an order at risk before the policy."""
        risk = self.risks[order_id]
        ticket, order = risk.ticket, risk.ticket.order
        if risk.pickup_by is not None and (order.pickup_by is None or risk.pickup_by < order.pickup_by):
            ticket = replace(ticket, order=replace(order, pickup_by=risk.pickup_by))
        self._waiting.show(ticket, now, barred=(risk.driver_id,), refused=refused)
