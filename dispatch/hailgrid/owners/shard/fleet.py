"""A fleet shard: it owns drivers, and alone may book them."""

from msgspec.structs import replace

from hailgrid.model import Advice, Change, Override
from hailgrid.owners.protocol.messages import (
    STALE,
    Amend,
    DriverCopy,
    Move,
    Proposal,
    Recall,
    Ruling,
    Steer,
    Transfer,
    Verdict,
    Withdraw,
)
from hailgrid.owners.protocol.output import Context
from hailgrid.owners.protocol.state import DriverRecord
from hailgrid.owners.shard.driver_events import DriverEvents
from hailgrid.owners.shard.handover import Handover, is_loaded, unavailable
from hailgrid.owners.shard.late_stops import LateStops
from hailgrid.owners.shard.rides import withdrawable
from hailgrid.owners.shard.roster import Roster
from hailgrid.policies import PolicyFactory
from hailgrid.rules.book import FAULTS
from hailgrid.schedule import locate


class FleetShard:
    """The owner of some drivers. Its `on_` methods take the zones' messages, and `events` takes the drivers'."""

    def __init__(self, context: Context, policy: PolicyFactory) -> None:
        self.roster = roster = Roster(context, policy)
        self.records, self.broadcast = roster.records, roster.broadcast
        self._context, self._booking, self._rides = context, roster.booking, roster.rides
        self._late_stops = LateStops(
            context, roster.booking, roster.rides, busy_drivers=roster.broadcast.busy_drivers
        )
        self.events = DriverEvents(context, roster, self._late_stops, getattr(policy, "max_trips", None))
        self.handover = Handover(context, roster.records, roster.booking, roster.rides, roster.publish)
        self._withdrawn: set[str] = set()
        """The drivers whose copies were taken from a zone while the shard was catching up."""

    def snapshot(self, zone: int, now: float) -> None:
        """Send a zone all its copies, and offer the movable orders again."""
        for driver_id, record in self.records.items():
            self.roster.in_hand = driver_id
            if self.roster.offerer:
                self.roster.offerer.repeat(record, zone, now)
            if zone in record.zones:
                self._context.send(zone, DriverCopy(record.driver))
        self.roster.in_hand = None

    def catch_up(self, since: float, now: float) -> None:
        """Offer the drivers again, now that the positions from `since` on have been read."""
        if now - since > self._context.settings.silent_after_s:
            self.roster.date_silences(since, now)
        self.roster.advance(now)
        for driver_id in sorted(self._withdrawn & self.records.keys()):
            self.broadcast.publish(self.records[driver_id])
        self._withdrawn.clear()

    def on_proposal(self, proposal: Proposal, now: float) -> None:
        context, record = self._context, self.records.get(proposal.driver_id)
        refusal: str | None = "unknown_driver" if proposal.override else STALE
        had_copy = record is not None and proposal.zone in record.zones
        if record and context.catching_up and not (proposal.override or proposal.held_for):
            # The driver may have left long ago. The zone loses its copy, and so tries another.
            record.zones = tuple(zone for zone in record.zones if zone != proposal.zone)
            context.save_driver(record)
            self._withdrawn.add(proposal.driver_id)
        elif record:
            refusal = self._book(record, proposal, max(now, proposal.time))
        if refusal or not had_copy:
            self.broadcast.correct(proposal.zone, proposal.driver_id, record)
        if refusal:
            context.output.counts["refused", refusal] += 1
            if proposal.override:
                context.output.dead.append((proposal.override, refusal))
        order_ids = tuple(ticket.order.order_id for ticket in proposal.tickets)
        context.send(proposal.zone, Verdict(proposal.driver_id, order_ids, refusal))

    def _book(self, record: DriverRecord, proposal: Proposal, now: float) -> str | None:
        """Give the driver the proposal's orders, or say why not."""
        hold, sequence = record.pauses.get("move"), proposal.plan
        was_held = hold is not None and hold.order_id == proposal.held_for
        if was_held:
            del record.pauses["move"]
            refusal = None if record.driver.online and not is_loaded(record) else STALE
            if sequence:  # The driver may have made a stop while it was held.
                gone = {stop.order_id for stop in sequence} - {t.order.order_id for t in proposal.tickets}
                left = {(stop.order_id, stop.kind) for stop in record.driver.plan}
                sequence = tuple(
                    s for s in sequence if s.order_id not in gone or (s.order_id, s.kind) in left
                )
        else:
            refusal = unavailable(record, proposal.version, proposal.override)
        strayed = not refusal and self._booking.follow_position(record)
        trial = refusal or self._booking.plan_with(
            record, proposal.tickets, sequence, now, any_distance=proposal.override is not None
        )
        if not isinstance(trial, str):
            self._rides.assign(record, proposal, *trial, now)
        if strayed or was_held or not isinstance(trial, str):
            self.roster.publish(record, now)
        if trial in FAULTS and not proposal.override and proposal.traffic != self._context.traffic_version:
            return STALE  # One of the two is about to get the other's model.
        return trial if isinstance(trial, str) else None

    def on_withdraw(self, withdraw: Withdraw, now: float) -> None:
        record = self.records.get(withdraw.driver_id)
        if record and (ride := withdrawable(record, withdraw.order_id)):
            self._rides.cancel(record, ride, withdraw.reason, now)
            self.roster.publish(record, now)
        else:
            self._context.ignore("cancel_after_pickup_or_release")

    def on_amend(self, amend: Amend, now: float) -> None:
        record, request = self.records.get(amend.driver_id), amend.request
        if not isinstance(request, Change):
            if refusal := self._obey(record, request, now) if record else "order_ended":
                self._context.output.dead.append((request, refusal))
        elif record and (ride := record.rides.get(request.order_id)):
            self._rides.change(record, ride, request, now)
            self.roster.review(record, now, changed=True)
        else:
            self._context.ignore("change_after_dropoff_or_release")

    def _obey(self, record: DriverRecord, override: Override, now: float) -> str | None:
        """Carry out the desk's decision on one of the driver's orders, or say why not."""
        driver_id, in_plan = record.driver.driver_id, record.rides.get(override.order_id)
        ride = in_plan if override.action == "finish" else withdrawable(record, override.order_id)
        if ride is None:
            past = record.past_rides.get(override.order_id)
            return (
                "on_board"
                if in_plan
                else "order_has_moved"
                if past and past.stage != "inferred"
                else "order_ended"
            )
        if override.action == "finish":
            self._rides.finish(record, ride, now)
        elif override.action == "unassign":
            self._rides.release(record, ride, "operator", now)
        elif override.driver_id == driver_id:
            ride.by_operator = True
        else:
            transfer = Transfer(ride.ticket, driver_id, override.driver_id or "")
            self._context.send_to_shard(transfer.to_id, Move((transfer,), "operator", now, override=override))
            return None
        self.roster.publish(record, now)
        return None

    def on_recall(self, recall: Recall, now: float) -> None:
        record = self.records.get(recall.driver_id)
        if self._late_stops.recall(record, recall, now) and record:
            self.roster.publish(record, now)

    def on_ruling(self, ruling: Ruling, now: float) -> None:
        record = self.records[ruling.driver_id]
        self._late_stops.follow_ruling(record, ruling, now)
        self.roster.review(record, now, changed=True)

    def on_steer(self, steer: Steer, now: float) -> None:
        context, record = self._context, self.records.get(steer.driver_id)
        if not record or record.driver.version != steer.version or record.driver.plan or record.driver.held:
            return
        self._booking.follow_position(record)
        origin = locate(record.driver, now, context.travel)
        record.driver = replace(record.driver, origin=origin, heading=(steer.lat, steer.lon))
        context.output.advice.append(
            Advice(steer.driver_id, now, steer.lat, steer.lon, origin, steer.version, run=context.run)
        )
        self.broadcast.publish(record)
