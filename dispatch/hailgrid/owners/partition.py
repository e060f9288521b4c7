"""One partition: a zone and a fleet shard. The simulator and the workers drive this same object."""

import math
from collections.abc import Iterable
from dataclasses import replace
from itertools import groupby
from typing import Any, get_args

from hailgrid.candidates.commons import Commons
from hailgrid.grid import Grid
from hailgrid.model import DriverEvent, Message, OrderEvent, Position
from hailgrid.owners.backlog import Talk
from hailgrid.owners.protocol import messages
from hailgrid.owners.protocol.output import Context, Handlers, Output
from hailgrid.owners.protocol.routing import owner_of
from hailgrid.owners.protocol.state import (
    ClosedOrder,
    DriverRecord,
    HistoryChunk,
    Marks,
    OpenOrder,
    State,
    Whereabouts,
)
from hailgrid.owners.rewind import rewound
from hailgrid.owners.shard import directory
from hailgrid.owners.shard.fleet import FleetShard
from hailgrid.owners.traffic import TrafficKeeper
from hailgrid.owners.zone.zone import Zone
from hailgrid.policies import PolicyFactory, Traits, check_policy, load_policy
from hailgrid.settings import Settings
from hailgrid.travel import Travel, open_travel
from hailgrid.travel.traffic import Traffic

DRIVERS_AT_ONCE = 500
"""The most drivers whose timers a stepwise partition fires in one call."""


def fallback_settings(settings: Settings) -> Settings:
    """The settings of a zone whose policy has failed: the nearest car, and nothing else that could fail."""
    return replace(settings, policy="nearest", options={}, weights=None, reassign=False, reposition=False)


class Partition:
    """Messages in, output out; no I/O and no clock. The same calls always give the same output.

    Call `receive` with each batch, `advance` to decide, and `take` for what must then be committed. An
    `index` beyond the grid's zones owns nothing and only forwards. `run` is stamped on every outcome.
    `policy` stands in for the one that the settings name. Partitions with the same `commons` share a forecast, so
    calls to one bear on the others.

    A `stepwise` partition does one thing in each call, so that an error can be traced to its cause. What its zone
    and its shard tell each other then comes out as `Output.own`, to be received like any other message. With
    `fallback`, the zone matches by `nearest`, while the shard goes on serving the other zones' policy. Without
    `tells`, it makes no trips and no fleet records.
    """

    def __init__(
        self,
        index: int,
        grid: Grid,
        settings: Settings,
        travel: Travel | None = None,
        *,
        run: str | None = None,
        policy: PolicyFactory | None = None,
        stepwise: bool = False,
        fallback: bool = False,
        tells: bool = True,
        commons: Commons | None = None,
    ) -> None:
        if policy is None:
            check_policy(settings)
            policy = load_policy(settings.policy)
        self._context = Context(
            index, grid, settings, travel or open_travel(settings), run, Traits.of(policy)
        )
        self._context.tells = tells
        settings = self._context.settings
        matching = (load_policy("nearest"), fallback_settings(settings)) if fallback else (policy, settings)
        self.commons = commons or Commons()
        self.zone = zone = Zone(self._context, *matching, self.commons)
        self.shard = shard = FleetShard(self._context)
        self._traffic = TrafficKeeper(self._context, zone, shard.roster)
        self.now = -math.inf
        """The latest time given. It never goes back."""
        self.paused = False
        """While set, no timer fires and nothing is proposed; messages are still answered."""
        self._stepwise = stepwise
        self._talk = Talk(settings.silent_after_s / 2)
        self._handlers: Handlers = zone.handlers | shard.handlers
        self._handlers |= {
            messages.SnapshotRequest: self._on_snapshot_request,
            messages.Canvass: shard.on_canvass,
            messages.Legs: self._traffic.on_legs,
            messages.NewTraffic: self._traffic.on_new_traffic,
        }
        self._directory = None if len(grid.regions) == 1 else self._open_directory()
        self._checked = frozenset(get_args(OrderEvent if self._directory else OrderEvent | DriverEvent))
        """The events whose owner follows from the grid alone."""

    @property
    def read_up_to(self) -> float:
        """Every driver event sent before this time has come. Nothing later is concluded from a missing one."""
        return self._context.read_up_to

    @read_up_to.setter
    def read_up_to(self, time: float) -> None:
        self._context.read_up_to = time

    @property
    def traffic(self) -> Traffic | None:
        """The traffic model that it times everything by, if it has one."""
        return self._context.traffic

    @property
    def learnt(self) -> Traffic | None:
        """Its region's traffic model, if it is the partition that learns that."""
        return self._traffic.learnt

    @property
    def catching_up(self) -> bool:
        """Whether it is working off old input. It then decides nothing, and its shard books no driver."""
        return self._context.catching_up

    def backdate(self, backdates: bool) -> None:
        """Say whether an idle driver is booked as of the proposal's own time, however late that comes."""
        self._context.backdates = backdates

    def fall_behind(self) -> None:
        """Decide nothing until `catch_up`, since what is known of the drivers and orders may be long out of date."""
        self._context.catching_up = True

    def catch_up(self, now: float, away_s: float) -> None:
        """Decide again. If nobody ran it for `away_s`, a car that was silent while others spoke is silent now."""
        self.now = now = max(self.now, float(now))
        self._context.catching_up = False
        self.shard.catch_up(max(now - away_s, self._talk.since(now)), now)
        self._finish()

    def restore(self, states: Iterable[State], now: float) -> None:
        """Start from the latest fact under each key. Needed, even with none, if other partitions have run."""
        self.now = now = float(now)
        states = [rewound(state, now) for state in states]
        self._context.marks = next((state for state in states if isinstance(state, Marks)), Marks())
        if self._context.index >= self._context.grid.zones:
            return
        self._traffic.restore(states, now)
        if self._directory:
            self._directory.restore([state for state in states if isinstance(state, Whereabouts)])
        self.shard.roster.restore([state for state in states if isinstance(state, DriverRecord)], now)
        self.zone.restore(
            [state for state in states if isinstance(state, OpenOrder)],
            [state for state in states if isinstance(state, ClosedOrder)],
            [state for state in states if isinstance(state, HistoryChunk)],
            now,
        )
        self._finish()

    def receive(self, batch: Iterable[Message], now: float) -> None:
        """Take in public events and other partitions' messages. An event with another owner is passed on."""
        self.now = now = max(self.now, float(now))
        context, handlers = self._context, self._handlers
        alone = context.grid.zones == 1 and context.index == 0
        if now >= self._traffic.due_at and not self.paused:
            self._traffic.catch_up(now)
            self._deliver_local()
        if context.catching_up:
            self._talk.note(batch := list(batch), now)
        run: Any
        for kind, run in groupby(batch, type):
            if kind is Position:
                run = self.shard.on_positions(list(run), now)  # That leaves the strangers'.
                self._deliver_local()
            is_checked = not alone and kind in self._checked
            for message in run:
                if is_checked and (owner := owner_of(message, context.grid)) != context.index:
                    context.send(owner, message)
                else:
                    handlers[kind](message, now)
                    if context.local:
                        self._deliver_local()
        self.shard.broadcast.flush()
        self._finish()

    def advance(self, now: float) -> None:
        """Fire the timers that are due, and decide. Much work is left in parts: see `next_timer`."""
        self.now = now = max(self.now, float(now))
        if self.paused or self.catching_up:
            return
        roster = self.shard.roster
        roster.advance(now, DRIVERS_AT_ONCE if self._stepwise else None)
        if self._stepwise and (self._context.local or roster.next_timer() <= now):
            self._finish()
            return
        self._deliver_local()
        while True:
            self.zone.advance(now)
            self._finish()
            if self._stepwise or self.zone.has_more or self.zone.next_timer() > now:
                return

    def surges(self, now: float) -> dict[int, float]:
        """The zone's surge in each cell of `pricing.surge_cell` in which it is above 1."""
        return self.zone.orders.surge.surging_cells(now)

    def next_timer(self) -> float:
        """When `advance` next has work: `now` if it has some already, infinity if only a message can bring any."""
        if self.paused or self.catching_up:
            return math.inf
        return max(min(self.zone.next_timer(), self.shard.roster.next_timer()), self.now)

    def retell(self, now: float) -> None:
        """Say every open order's trip and every driver's record again, for a topic that lacks them."""
        self.zone.orders.retell(now)
        self.shard.roster.retell(now)

    def take(self) -> Output:
        """The output since the last call."""
        return self._context.take()

    def _open_directory(self) -> directory.Directory:
        """Put the directory in front of every handler that needs a driver's record."""
        opened = directory.Directory(self._context, self.shard.roster, dict(self._handlers))
        self._handlers |= dict.fromkeys(get_args(directory.ForDriver), opened.route)
        self._handlers |= {
            directory.Routed: opened.on_routed,
            directory.Returned: opened.on_returned,
            directory.Relocation: opened.on_relocation,
            directory.Forgotten: opened.on_forgotten,
        }
        return opened

    def _finish(self) -> None:
        """Deliver the local messages, and then let go the drivers that belong elsewhere."""
        self._deliver_local()
        if self._directory:
            self._directory.settle(self.now)
            self._deliver_local()

    def _deliver_local(self) -> None:
        local = self._context.local
        while local and not self._stepwise:
            message = local.popleft()
            self._handlers[type(message)](message, self.now)

    def _on_snapshot_request(self, request: messages.SnapshotRequest, now: float) -> None:
        self._traffic.snapshot(request.zone)
        self.shard.snapshot(request.zone, now)
        self.zone.orders.snapshot(request.zone)
        self._context.send(request.zone, messages.SnapshotEnd(self._context.index, request.incarnation))
