"""A fleet shard: it owns drivers, and alone may book them."""

from collections.abc import Callable
from typing import Any

from msgspec.structs import replace

from hailgrid import model
from hailgrid.model import Advice, Change, Event, Message, Override
from hailgrid.owners.protocol import messages
from hailgrid.owners.protocol.admission import time_fault
from hailgrid.owners.protocol.messages import STALE, Amend, Move, Proposal, Recall, Steer, Transfer, Withdraw
from hailgrid.owners.protocol.output import Context, Handlers
from hailgrid.owners.protocol.state import DriverRecord
from hailgrid.owners.shard.batches import Batches
from hailgrid.owners.shard.canvasses import Canvasses
from hailgrid.owners.shard.driver_events import DriverEvents
from hailgrid.owners.shard.handover import Handover
from hailgrid.owners.shard.late_stops import LateStops, refuse_recall
from hailgrid.owners.shard.plans import Chooser
from hailgrid.owners.shard.positions import Positions
from hailgrid.owners.shard.rank_stays import on_place_in_line
from hailgrid.owners.shard.rides import withdrawable
from hailgrid.owners.shard.roster import Roster
from hailgrid.owners.shard.standing import is_current, refusal_of_desk, why_no_orders
from hailgrid.rules.book import FAULTS
from hailgrid.schedule import locate


class FleetShard:
    """The owner of some drivers. `handlers` take the drivers' events and the zones' messages."""

    def __init__(self, context: Context) -> None:
        self.roster = roster = Roster(context)
        self.records, self.broadcast = roster.records, roster.broadcast
        positions = Positions(context, roster)
        self.on_positions = Batches(context, roster, positions).on_positions
        self._context, self._plans, self._rides = context, roster.plans, roster.rides
        self._late_stops = LateStops(context, roster)
        events, handover = DriverEvents(context, roster, self._late_stops), Handover(context, roster)
        self._edits: dict[type[Message], Callable[[DriverRecord, Any, float], None]] = {
            model.Offline: events.on_offline,
            model.Hailed: events.on_hailed,
            model.PickedUp: events.on_stop,
            model.DroppedOff: events.on_stop,
            model.Accepted: events.on_accepted,
            model.Arrived: events.on_arrived,
            model.Pause: events.on_pause,
            model.Declined: events.on_declined,
            messages.Withdraw: self._on_withdraw,
            messages.Amend: self._on_amend,
            messages.Steer: self._on_steer,
            messages.PlaceInLine: on_place_in_line,
            messages.Recall: self._late_stops.on_recall,
            messages.Ruling: self._late_stops.on_ruling,
            messages.Unclaim: Canvasses.on_unclaim,
            messages.EndHold: handover.on_end_hold,
        }
        """What each message does to the record of its driver."""
        self.handlers: Handlers = dict.fromkeys(self._edits, self._edit)
        self.handlers |= {  # These commit for themselves: they may make a record, or answer once it is committed.
            model.Online: events.on_online,
            model.Position: positions.on_position,
            messages.Proposal: self._on_proposal,
            messages.Move: handover.on_move,
        }
        self.on_canvass = Canvasses(context, roster).on_canvass
        self._withdrawn: set[str] = set()
        """The drivers whose copies were taken from a zone while the shard was catching up."""

    def snapshot(self, zone: int, now: float) -> None:
        """Send a zone all its copies, and offer the movable orders again."""
        for driver_id, record in self.records.items():
            self.roster.in_hand = driver_id
            if self.roster.offerer:
                self.roster.offerer.repeat(record, zone, now)
            if zone in record.zones:
                self._context.send(zone, messages.DriverCopy(record.driver))
        self.roster.in_hand = None

    def catch_up(self, since: float, now: float) -> None:
        """Offer the drivers again, now that the positions from `since` on have been read."""
        if now - since > self._context.settings.silent_after_s:
            self.roster.date_silences(since, now)
        self.roster.advance(now)
        for driver_id in sorted(self._withdrawn & self.records.keys()):
            self.roster.commit(self.records[driver_id], now, resend=True)
        self._withdrawn.clear()

    def _edit(self, message: Any, now: float) -> None:
        record, is_event = self.records.get(message.driver_id), isinstance(message, Event)
        if is_event and (fault := time_fault(message.time, now)):
            self._context.output.dead.append((message, fault))
        elif record is None:
            self._answer_for_stranger(message)
        else:
            if is_event and not record.silent:
                record.heard_at = now
            self._edits[type(message)](record, message, now)
            self.roster.commit(record, now)

    def _answer_for_stranger(self, message: Message) -> None:
        """The driver has been forgotten, or never came online."""
        context = self._context
        match message:
            case Event():
                context.ignore("unknown_driver")
            case Withdraw():
                context.ignore("cancel_after_pickup_or_release")
            case Amend(request=Change()):
                context.ignore("change_after_dropoff_or_release")
            case Amend():
                context.output.dead.append((message.request, "order_ended"))
            case Recall():
                refuse_recall(context, None, message)

    def _on_proposal(self, proposal: Proposal, now: float) -> None:
        context, record = self._context, self.records.get(proposal.driver_id)
        refusal: str | None = "unknown_driver" if proposal.override else STALE
        had_copy = record is not None and proposal.zone in record.zones
        if record:
            now = max(now, proposal.time)
            if context.catching_up and not (proposal.override or proposal.held_for):
                # The driver may have left long ago. The zone loses its copy, and so tries another.
                record.zones = tuple(zone for zone in record.zones if zone != proposal.zone)
                self._withdrawn.add(proposal.driver_id)
            else:
                refusal = self._book(record, proposal, now)
            self.roster.commit(record, now)
        if refusal or not had_copy:
            self.broadcast.correct(proposal.zone, proposal.driver_id, record)
        if refusal:
            context.output.counts["refused", refusal] += 1
            if proposal.override:
                context.output.dead.append((proposal.override, refusal))
        order_ids = tuple([ticket.order.order_id for ticket in proposal.tickets])
        context.send(proposal.zone, messages.Verdict(proposal.driver_id, order_ids, refusal))

    def _book(self, record: DriverRecord, proposal: Proposal, now: float) -> str | None:
        """Give the driver the proposal's orders, or say why not."""
        hold, sequence, by_desk = record.pauses.get("move"), proposal.plan, proposal.override is not None
        if hold and hold.order_id == proposal.held_for:
            del record.pauses["move"]
            if refusal_of_desk(record):
                return STALE
            if sequence:  # The driver may have made a stop while it was held.
                new = {ticket.order.order_id for ticket in proposal.tickets}
                left = {(stop.order_id, stop.kind) for stop in record.driver.plan}
                sequence = tuple(s for s in sequence if s.order_id in new or (s.order_id, s.kind) in left)
        elif by_desk:
            if refusal := refusal_of_desk(record):
                return refusal
        elif proposal.claimed:
            claimed = {claim.order_id for claim in record.claims}
            is_busy = record.driver.plan and not self._context.traits.takes_busy_drivers
            if is_busy or why_no_orders(record) or proposal.tickets[0].order.order_id not in claimed:
                return STALE
        elif not is_current(record, proposal.version) or (
            proposal.rank_entry and proposal.rank_entry != record.driver.rank_entry
        ):
            return STALE
        chooser: Chooser = "desk" if by_desk else "claim" if proposal.claimed else "policy"
        self._plans.follow_position(record)
        if self._context.backdates and not (record.driver.plan or record.driver.heading or by_desk or hold):
            now = proposal.time
        trial = self._plans.plan_with(record, proposal.tickets, sequence, now, chosen_by=chooser)
        if not isinstance(trial, str):
            self._rides.assign(record, proposal, *trial, now)
            return None
        if trial in FAULTS and not by_desk and proposal.traffic != self._context.traffic_version:
            return STALE  # One of the two is about to get the other's model.
        return trial

    def _on_withdraw(self, record: DriverRecord, withdraw: Withdraw, now: float) -> None:
        if ride := withdrawable(record, withdraw.order_id):
            self._rides.cancel(record, ride, withdraw.reason, now)
        else:
            self._answer_for_stranger(withdraw)

    def _on_amend(self, record: DriverRecord, amend: Amend, now: float) -> None:
        request = amend.request
        if isinstance(request, Override):
            if refusal := self._obey(record, request, now):
                self._context.output.dead.append((request, refusal))
        elif ride := record.rides.get(request.order_id):
            self._rides.change(record, ride, request, now)
            self.roster.watchdog.review(record, now)
        else:
            self._answer_for_stranger(amend)

    def _obey(self, record: DriverRecord, override: Override, now: float) -> str | None:
        """Carry out the desk's decision on one of the driver's orders, or say why not."""
        driver_id, in_plan = record.driver.driver_id, record.rides.get(override.order_id)
        ride = in_plan if override.action == "finish" else withdrawable(record, override.order_id)
        if ride is None:
            past = record.past_rides.get(override.order_id)
            has_moved = past is not None and past.stage != "inferred"
            return "on_board" if in_plan else "order_has_moved" if has_moved else "order_ended"
        if override.action == "finish":
            self._rides.finish(record, ride, now)
        elif override.action == "unassign":
            self._rides.release(record, ride, "operator", now)
        elif override.driver_id == driver_id:
            ride.by_operator = True
            if self.roster.offerer:
                self.roster.offerer.offer(record, now)
        else:
            transfer = Transfer(ride.ticket, driver_id, override.driver_id or "")
            self._context.send_to_shard(transfer.to_id, Move((transfer,), "operator", now, override=override))
        return None

    def _on_steer(self, record: DriverRecord, steer: Steer, now: float) -> None:
        context = self._context
        if record.driver.plan or record.rank_stay or not is_current(record, steer.version):
            return
        self._plans.follow_position(record)
        origin = locate(record.driver, now, context.travel)
        record.driver = replace(record.driver, origin=origin, heading=(steer.lat, steer.lon))
        context.output.advice.append(
            Advice(steer.driver_id, now, steer.lat, steer.lon, origin, steer.version, run=context.run)
        )
