"""Changing the grid under a running fleet.

The workers are paused and fenced, and the messages between their partitions are played out here. The new
state and the new epoch are then written in one transaction, so until that commits the old epoch stands.
"""

import asyncio
import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

from msgspec.structs import replace

from hailgrid.errors import HailgridError, InputError
from hailgrid.grid import Grid
from hailgrid.grid.choice import check_all_named, fits, grid_for
from hailgrid.grid.cuts import Point
from hailgrid.grid.regions import in_other_blocks
from hailgrid.owners import State, key_of, recent_arrivals, regrid
from hailgrid.owners.protocol.state import DriverRecord, OpenOrder
from hailgrid.settings import Settings
from hailgrid.travel import Travel, open_travel
from hailgrid_streams.blocking import run_blocking
from hailgrid_streams.changelogs import restore_offsets
from hailgrid_streams.claims import fence
from hailgrid_streams.connection import Connection
from hailgrid_streams.control import Lease, pausing, require_cluster, take_lease
from hailgrid_streams.topics import ensure_topics, topic_admin
from hailgrid_streams.topics.layout import OPTIONAL
from hailgrid_streams.transactions import naming_broker, read_backlog, read_to_end
from hailgrid_streams.wire.changelog import CHECKPOINT_KEY, WITHHELD, Stored, fact_entry
from hailgrid_streams.wire.formats import Checkpoint, Cluster, Told, encode
from hailgrid_streams.worker.processor import Processor
from hailgrid_streams.worker.warm_up import warm_up

PAUSE_LIMIT_S = 20.0
ENOUGH_ORDERS_PER_ZONE = 5
"""With less recent demand than this, there is nothing to balance on."""

_REGROUP_S = 10.0


@dataclass(frozen=True)
class Repartitioned:
    """What was carried over. `balanced_on` counts the recent orders that shaped the zones."""

    cluster: Cluster
    open_orders: int
    drivers: int
    balanced_on: int
    paused_s: float


class NewSettings(NamedTuple):
    """Settings that come with a new grid, with their travel, and what `Cluster.superseded` becomes."""

    settings: Settings
    travel: Travel
    superseded: dict[str, list[Any]]


def repartition(
    connection: Connection,
    zones: int,
    *,
    grid: Grid | None = None,
    pause_limit_s: float = PAUSE_LIMIT_S,
    settings: Settings | None = None,
) -> Repartitioned:
    """Switch to `zones` zones, balanced on the last half hour's orders unless a `grid` is given.

    Workers may be running or not. If this is cut short they resume by themselves after `pause_limit_s`. Any
    `settings` replace the cluster's at the same moment.
    """
    Grid.unbalanced(zones)  # Refuses a number out of range.
    cluster = require_cluster(connection)
    check_zones_fit(settings or cluster.settings, zones, grid)
    travel = warm_up(cluster.settings)
    change = NewSettings(settings, open_travel(settings), cluster.superseded) if settings else None
    with topic_admin(connection) as admin:
        ensure_topics(admin, zones, cluster.output_partitions)
        partitions = max(zones, admin.sizes()[connection.topics.changelog])
        deadline = time.monotonic() + _REGROUP_S
        while admin.partitions_dealt() not in (0, partitions) and time.monotonic() < deadline:
            time.sleep(0.1)  # So that the group's rebalance is not part of the pause.

    async def switch() -> Repartitioned:
        async with take_lease(connection) as lease:
            old = lease.editable(cluster)
            if old.settings != cluster.settings:
                raise HailgridError("the cluster's settings have just changed; try again")
            began = time.monotonic()
            async with pausing(connection, lease, old, pause_limit_s):
                carried = await carry_over(
                    connection, lease, old, partitions, zones, grid, travel, change=change
                )
            return Repartitioned(*carried, time.monotonic() - began)

    with naming_broker(connection):
        return run_blocking(switch())


def check_zones_fit(settings: Settings, zones: int, grid: Grid | None = None) -> None:
    """Refuse too few zones for the settings' cities, or a grid whose regions are others, before anything pauses."""
    if not fits((grid or grid_for(settings, zones)).spec, settings):
        raise InputError(
            "that grid's regions are not the cities of --cities; make it with the cluster's settings"
        )


async def carry_over(
    connection: Connection,
    lease: Lease,
    old: Cluster,
    partitions: int,
    zones: int,
    grid: Grid | None,
    travel: Travel,
    clock: Callable[[], float] = time.time,
    change: NewSettings | None = None,
) -> tuple[Cluster, int, int, int]:
    """Move a paused cluster to a new grid. Returns the fields of `Repartitioned`, but for the last."""
    topics, after = connection.topics, change or NewSettings(old.settings, travel, old.superseded)
    # 1. Fence every worker. One that claims its partitions later sees the pause, and stands down.
    everyone = range(partitions)
    tombstones, starts = await asyncio.gather(
        fence(connection, everyone), restore_offsets(connection, everyone)
    )
    # 2. Restore every partition here, paused, so that it proposes nothing more.
    changelogs = await read_to_end(connection, starts)
    entries = [[(record.key, record.value) for record in records] for records in changelogs.values()]
    restored = [Stored.of(each) for each in entries]
    latest_read_at = max(
        stored.checkpoint.read_at for stored in restored
    )  # In case this machine's clock is slow.
    processor = Processor(topics, old, travel, lambda: max(clock(), latest_read_at))
    told = _told_by_all([stored.checkpoint.told or Told() for stored in restored if stored.encoded])
    processor.outbox.writable = {
        kind: topic_id for kind, topic_id in told.topics.items() if topic_id is not None
    }
    for index, stored in enumerate(restored):
        if stored.starts:
            raise InputError(
                "a replay is running, or was killed in the last minute; try again when it has gone"
            )
        processor.restore(index, stored)
        processor.tasks[index].partition.paused = True
    # 3. Deliver the messages that were on their way, and their answers.
    backlog = await read_backlog(connection, processor.offsets_of(topics.internal), math.inf)
    if backlog is None:
        raise HailgridError(
            f"some of {topics.internal} has expired unread; run a worker first, which reports it"
        )
    processor.bypass_broker(backlog)
    writes = processor.take(everything=True).writes | tombstones
    # 4. Deal the facts out anew, deleting whatever was stored before. What is withheld stays where it is.
    facts: dict[int, list[State]] = {}
    for index in range(partitions):
        played = writes.pop((topics.changelog, index), [])
        facts[index] = Stored.of(entries[index] + played).facts.get(None, [])
    if change:
        for points in _demand(facts, Grid(old.grid)):
            check_all_named(change.settings, points)
    new, balanced_on = (grid, 0) if grid else _balanced(facts, Grid(old.grid), zones, after.settings)
    dealt = regrid(facts, Grid(old.grid), new, after.settings, after.travel)
    for index, records in enumerate(changelogs.values()):
        kept = dict(fact_entry(None, key_of(state), state) for state in dealt.get(index, ()))
        offsets, taken = zip(*(processor.inboxes[topic, index].place for topic in topics.inputs), strict=True)
        end, read_at = records[-1].offset + 1 if records else 0, restored[index].checkpoint.read_at
        checkpoint = encode(Checkpoint(list(offsets), {}, taken, end, read_at, told))
        deleted = dict.fromkeys(restored[index].encoded)
        kept |= processor.outbox.stores[index].of_run(WITHHELD)
        writes[topics.changelog, index] = list({**deleted, **kept, CHECKPOINT_KEY: checkpoint}.items())
    # 5. Commit all that with the record of the new epoch.
    cluster = replace(
        old, epoch=old.epoch + 1, grid=new.spec, settings=after.settings, superseded=after.superseded
    )
    await lease.commit(cluster, writes)
    kinds = [type(state) for states in dealt.values() for state in states]
    return cluster, kinds.count(OpenOrder), kinds.count(DriverRecord), balanced_on


def _told_by_all(each: list[Told]) -> Told:
    """For the new partitions. They retell at once, unless all the old ones had been writing to the same topics."""
    ids = {kind: {told.topics.get(kind) for told in each} for kind in OPTIONAL}
    topics = {kind: found.pop() if len(found) == 1 else None for kind, found in ids.items()}
    return Told(min((told.time for told in each), default=0.0), topics)


def _demand(facts: dict[int, list[State]], old: Grid) -> tuple[list[Point], list[Point]]:
    """Where the recent orders were, and where the drivers are."""
    orders = [(arrival.lat, arrival.lon) for arrival in recent_arrivals(facts, old, "orders")]
    drivers = [(s.lat, s.lon) for states in facts.values() for s in states if isinstance(s, DriverRecord)]
    return orders, drivers


def _balanced(facts: dict[int, list[State]], old: Grid, zones: int, settings: Settings) -> tuple[Grid, int]:
    """On recent orders; failing that, where the drivers are; failing that, as well as can be."""
    orders, drivers = _demand(facts, old)
    for points in (orders, drivers):
        if len(points) >= ENOUGH_ORDERS_PER_ZONE * zones:
            grid = grid_for(settings, zones, [*points, *in_other_blocks(drivers, points)])
            return grid, len(orders) if points is orders else 0
    return (old if old.zones == zones and fits(old.spec, settings) else grid_for(settings, zones)), 0
