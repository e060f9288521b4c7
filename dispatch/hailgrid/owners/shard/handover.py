"""Moving orders between drivers: rescues, the desk's choices and better matches all go this way.

1. Each new driver's shard checks the plan, and holds the driver for `HOLD_S` at most.
2. Each old driver's shard releases its order, unless the rider has been picked up meanwhile.
3. The orders go to their zones, which propose them to the drivers that are held.

So an order is never with two drivers, and is not let go until its new one is held. If a step is refused, the
later ones are not taken, and the holds end. An order that was let go, but whose new driver could not give up
its own, goes back to its old driver.

Only the shard that holds a driver times that hold, so no two clocks are compared. A shard that is catching up
refuses its step, since the move may have waited for longer than the hold lasts.
"""

from msgspec.structs import replace

from hailgrid.owners.protocol.messages import (
    KEPT,
    REASSIGNED,
    STALE,
    EndHold,
    Move,
    MoveVerdict,
    Reopen,
    Transfer,
)
from hailgrid.owners.protocol.output import Context
from hailgrid.owners.protocol.state import DriverRecord, PauseRecord
from hailgrid.owners.shard.approach import is_there
from hailgrid.owners.shard.offers import may_move
from hailgrid.owners.shard.rides import stop_of, withdrawable
from hailgrid.owners.shard.roster import Roster
from hailgrid.owners.shard.standing import is_current, refusal_of_desk
from hailgrid.travel.interface import NOISE

HOLD_S = 10.0

SETTLED_S = 15.0
"""A driver back from a silence takes no silent driver's order for this long: that one may be back next."""

CLEAR_M, DOUBT_S_PER_M = 15.0, 6.0
"""Fixes that are noisier than `CLEAR_M` put cars on wrong streets. Of many cars, one then always seems to be nearer."""

RESCUES = ("driver_silent", "driver_stalled", "driver_late")


class Handover:
    """Takes a move's steps for one shard's drivers."""

    def __init__(self, context: Context, roster: Roster) -> None:
        self._context, self._roster = context, roster

    def on_move(self, move: Move, now: float) -> None:
        """Take the move's next step, and pass it on."""
        transfers, now = move.transfers, max(now, move.time)
        is_holding, record = move.held < len(transfers), self._roster.records.get(move.driver_id)
        outcome: Move | str
        if self._context.catching_up:
            outcome = "hold_lapsed"
        elif record:
            outcome = self._hold(record, move, now) if is_holding else self._release(record, move, now)
            self._roster.commit(record, now)
        elif is_holding:
            outcome = "unknown_driver" if move.override else STALE
        else:
            outcome = "order_has_moved" if move.override else KEPT
        if isinstance(outcome, str):
            self._context.output.counts["refused", outcome] += 1
            end_move(self._context, move, outcome)
        elif outcome.held < len(transfers) or len(outcome.released) < len(transfers):
            self._context.send_to_shard(outcome.driver_id, outcome)
        else:
            end_move(self._context, outcome, None)

    @staticmethod
    def on_end_hold(record: DriverRecord, end: EndHold, now: float) -> None:
        """Let a driver take other orders again."""
        if "move" in record.pauses and record.pauses["move"].order_id == end.order_id:
            del record.pauses["move"]

    def _hold(self, record: DriverRecord, move: Move, now: float) -> Move | str:
        transfer, plans = move.transfers[move.held], self._roster.plans
        order_id = transfer.ticket.order.order_id
        if move.override and (refusal := refusal_of_desk(record)):
            return refusal
        if not move.override and not is_current(record, transfer.version):
            return STALE
        quiet = record.sends_positions and now > record.heard_at + self._context.settings.silent_after_s / 2
        if move.reason == "driver_silent" and (quiet or now < record.back_at + SETTLED_S):
            return "driver_quiet"
        given_up = [each.ticket.order.order_id for each in move.transfers if each.from_id == transfer.to_id]
        # Found only at the release, this would leave a swap half made.
        if move.reason == REASSIGNED and any(self._must_stay(record, each, move, now) for each in given_up):
            return KEPT
        plans.follow_position(record)
        trial = plans.plan_with(
            record,
            [transfer.ticket],
            transfer.plan,
            now,
            without=given_up,
            chosen_by="desk" if move.override else "policy",
        )
        if isinstance(trial, str):
            return trial
        pickup_at = min(stop.at for stop in trial[0] if stop.order_id == order_id)
        doubt_s = _doubt_s(record) if move.reason == REASSIGNED else 0.0
        if transfer.pickup_by is not None and transfer.pickup_by < pickup_at + doubt_s:
            return "not_sooner"
        record.pauses["move"] = PauseRecord(now + HOLD_S, order_id)
        transfers = list(move.transfers)
        transfers[move.held] = replace(transfer, pickup_by=pickup_at)
        return replace(move, transfers=tuple(transfers), held=move.held + 1, time=now)

    def _release(self, record: DriverRecord, move: Move, now: float) -> Move | str:
        transfer = move.transfers[len(move.released)]
        order_id = transfer.ticket.order.order_id
        ride = withdrawable(record, order_id)
        if not ride or ride.ticket.attempt != transfer.ticket.attempt:
            return "order_has_moved" if move.override else KEPT
        if not move.override:
            if self._must_stay(record, order_id, move, now):
                return KEPT
            if move.reason == REASSIGNED:
                settings, pickup_at = self._context.settings, stop_of(record, order_id, "pickup").at
                if transfer.pickup_by is None or transfer.pickup_by > pickup_at + settings.move_delay_s:
                    return "move_too_late"
            elif move.reason in RESCUES:
                if ride.risk is None:
                    return KEPT
                self._context.output.counts["rescued", move.reason] += 1
        ticket = self._roster.rides.let_go(record, ride, move.reason, now)
        return replace(move, released=(*move.released, ticket))

    def _must_stay(self, record: DriverRecord, order_id: str, move: Move, now: float) -> bool:
        """Whether a driver keeps an order: it has reached the rider, or the limits on moves say so."""
        ride = record.rides.get(order_id)
        arrived = record.approach and is_there(record, record.approach, self._context) and not record.silent
        if not ride or ride.stage != "assigned" or (arrived and record.driver.plan[0].order_id == order_id):
            return True
        if ride.arrived_at is not None and not record.silent:
            return True
        pickup_at = stop_of(record, order_id, "pickup").at
        return move.reason == REASSIGNED and not may_move(
            record, ride, pickup_at, now, self._context.settings
        )


def _doubt_s(record: DriverRecord) -> float:
    """How much sooner a car must seem, for the noise of its phone."""
    return DOUBT_S_PER_M * max(record.track[NOISE] - CLEAR_M, 0.0) if record.track else 0.0


def end_move(context: Context, move: Move, refusal: str | None) -> None:
    """Send the released orders to their zones, end the other holds, and answer whoever asked."""
    transfers = move.transfers
    held_for = {each.to_id: each.ticket.order.order_id for each in transfers[: move.held]}
    still_taken = {each.from_id for each in transfers[len(move.released) :]}
    going = {each.to_id for each in transfers[: len(move.released)]} - still_taken
    for transfer, ticket in zip(transfers, move.released, strict=False):
        reopen = Reopen(ticket, move.reason, override=move.override)
        if transfer.to_id in going:
            reopen.transfer, reopen.held_for = transfer, held_for.pop(transfer.to_id)
        elif transfer.from_id in held_for and transfer.from_id not in going:
            reopen.transfer = Transfer(ticket, transfer.from_id, transfer.from_id)
            reopen.held_for = held_for.pop(transfer.from_id)
        context.send_to_zone(ticket.order, reopen)
    for driver_id, order_id in held_for.items():
        context.send_to_shard(driver_id, EndHold(driver_id, order_id))
    if refusal and move.override:
        context.output.dead.append((move.override, refusal))
    if move.zone is not None:
        context.send(move.zone, MoveVerdict(transfers, refusal))
