"""Positions in bulk. Kernels follow the cars in the shard's table, and pass on only the fixes that need a record."""

import math
import struct

import numpy as np

from hailgrid.kernel import Floats, Ints
from hailgrid.model import Position
from hailgrid.owners.protocol.messages import IdlePositions
from hailgrid.owners.protocol.output import Context
from hailgrid.owners.shard import sifting
from hailgrid.owners.shard.positions import Positions
from hailgrid.owners.shard.roster import Roster
from hailgrid.owners.shard.sifting import BEARING, LAT, LATER, LON, LOOK, MOVED, ODD, ON_ROADS, TO_MATCH
from hailgrid.travel import GreatCircle
from hailgrid.travel.interface import NO_BEARING

FEWEST = 32
"""Fewer positions than this, or those of fewer cars, are quicker one by one."""


class Batches:
    """Gives the same records and copies as `Positions.on_position` would. Only one car's fixes keep their order."""

    def __init__(self, context: Context, roster: Roster, positions: Positions) -> None:
        self._context, self._roster, self._cars, self._positions = context, roster, roster.records, positions
        self._follow_all = getattr(context.free_travel, "follow_all", None) if context.follow else None
        self._has_kernels = context.follow is None or self._follow_all is not None
        """A caller's own `Travel` may match fixes only one by one."""
        self._covers_all = type(context.free_travel) is GreatCircle
        self._round = 0

    def on_positions(self, positions: list[Position], now: float) -> list[Position]:
        """Take in the positions of the shard's own drivers, and return the others."""
        strangers: list[Position] = []
        if self._has_kernels and len(positions) >= FEWEST <= len(self._cars):
            driver_ids = [position.driver_id for position in positions]
            rows, batch = self._cars.rows_of(driver_ids), _columns(positions, on_roads=self._covers_all)
            fixes = np.arange(len(positions))
            self._roster.note_batch(now)
            while len(fixes) >= FEWEST:
                odd, fixes = self._play_round(driver_ids, rows, batch, fixes, now)
                self._one_by_one([positions[fix] for fix in odd.tolist()], strangers, now)
            positions = [positions[fix] for fix in fixes.tolist()]
        self._one_by_one(positions, strangers, now)
        return strangers

    def _one_by_one(self, positions: list[Position], strangers: list[Position], now: float) -> None:
        for position in positions:
            if position.driver_id in self._cars:
                self._positions.on_position(position, now)
            else:
                strangers.append(position)

    def _play_round(
        self, driver_ids: list[str], rows: Ints, batch: Floats, fixes: Ints, now: float
    ) -> tuple[Ints, Ints]:
        """Take in each car's first of these fixes. Returns the odd ones among those, and the later ones."""
        context, cars, broadcast = self._context, self._cars, self._roster.broadcast
        broadcast.flush()
        cars.load()
        self._round += 1
        lists = np.empty((sifting.LISTS, len(fixes) + 1), np.int64)
        sifting.admit(cars.table, rows, batch, fixes, self._round, now, lists)
        if self._follow_all:
            columns = batch[LAT], batch[LON], batch[BEARING], batch[ON_ROADS]
            self._follow_all(cars.tracks, rows, _listed(lists, TO_MATCH), columns)
        keeps_bearings, has_borders = not context.travel.metric.stride, context.grid.zones > 1
        sifting.sift(cars.table, cars.is_ahead, rows, batch, now, keeps_bearings, has_borders, lists)
        if len(moved := _listed(lists, MOVED)):
            shown = IdlePositions(
                [driver_ids[fix] for fix in moved.tolist()], *batch[: LON + 1, moved].tolist()
            )
            broadcast.send_positions(shown, cars.zones_at(rows[moved]))
        if len(looks := _listed(lists, LOOK)):
            for row, last_lat, last_lon in zip(
                rows[looks].tolist(), *batch[: LON + 1, looks].tolist(), strict=True
            ):
                self._positions.look(cars.at(row), last_lat, last_lon, now)
        return _listed(lists, ODD), _listed(lists, LATER)


def _listed(lists: Ints, kind: int) -> Ints:
    return lists[kind, 1 : 1 + lists.item(kind, 0)]


def _columns(positions: list[Position], *, on_roads: bool) -> Floats:
    """A batch as `sifting` takes it. `struct` reads a list three times as quickly as NumPy does."""
    batch, pack_into = (
        np.empty((sifting.FIELDS, len(positions))),
        struct.Struct(f"{len(positions)}d").pack_into,
    )
    pack_into(batch[LAT].data, 0, *[position.lat for position in positions])
    pack_into(batch[LON].data, 0, *[position.lon for position in positions])
    pack_into(batch[sifting.TIME].data, 0, *[position.time for position in positions])
    batch[BEARING], batch[ON_ROADS] = NO_BEARING, on_roads
    bearings = [position.bearing for position in positions]
    if bearings.count(None) < len(bearings):
        usable = [NO_BEARING if each is None else each if 0 <= each <= 360 else math.nan for each in bearings]
        pack_into(batch[BEARING].data, 0, *usable)
    return batch
