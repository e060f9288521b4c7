"""Plays a workload against the workers, on the clock or in lockstep, and measures what comes back."""

import math
from collections.abc import Callable
from pathlib import Path

from hailgrid.errors import InputError
from hailgrid.policies import check_policy
from hailgrid.settings import Settings
from hailgrid.shared_files import with_digests
from hailgrid.travel import open_travel
from hailgrid_replay.playing.live.link import open_link
from hailgrid_replay.playing.live.player import Player
from hailgrid_replay.playing.pace import FREE_RUNNING_SPEEDUP, STEP_S, WORKER_TIMEOUT_S
from hailgrid_replay.playing.recorder import Recorder
from hailgrid_replay.playing.world import open_world
from hailgrid_replay.reading.roads import with_built_roads
from hailgrid_replay.reading.workload import Workload
from hailgrid_replay.recording import Summary
from hailgrid_streams.admin import require_cluster
from hailgrid_streams.blocking import run_blocking
from hailgrid_streams.connection import Connection
from hailgrid_streams.topics import writable_topics
from hailgrid_streams.transactions import naming_broker
from hailgrid_streams.wire.formats import Cluster

_LAST_DECISIONS_S = 2.0


def cluster_for(settings: Settings, connection: Connection, partitions: int | None) -> Cluster:
    """The cluster's record. Raises `InputError` if it cannot play such a run."""
    check_policy(settings)
    cluster = require_cluster(connection)
    if partitions is not None and partitions > cluster.grid.zones:
        raise InputError(
            f"the cluster has only {cluster.grid.zones} partitions; `hailgrid repartition` adds more"
        )
    return cluster


def replay(
    workload: Workload,
    settings: Settings,
    connection: Connection,
    *,
    speedup: float = math.inf,
    partitions: int | None = None,
    out: Path | None = None,
    progress: Callable[[float], None] | None = None,
    step_s: float = STEP_S,
    worker_timeout_s: float = WORKER_TIMEOUT_S,
) -> Summary:
    """Dispatch a workload through a cluster, in as many zones as it has or fewer. With `out`, write the run's files."""
    cluster = cluster_for(settings, connection, partitions)
    settings = with_digests(with_built_roads(settings))
    travel, grid = open_travel(settings), workload.grid(partitions or cluster.grid.zones, settings)
    world, trace = open_world(workload, settings, travel), workload.trace
    trips = workload.mishaps is not None and "trips" in writable_topics(connection, cluster.output_partitions)
    start = min(world.next_time(), trace.start)

    async def play() -> Summary:
        async with open_link(
            connection, cluster, grid, settings, start, worker_timeout_s, trips=trips
        ) as link:
            with Recorder(out, workload, settings, travel, grid) as recorder:
                player = Player(link, world, recorder, start, progress)
                # Drivers who start long before the first order need not be waited for.
                await player.step(math.inf, step_s, until=trace.start)
                if speedup <= FREE_RUNNING_SPEEDUP:
                    await player.run_free(speedup, trace.start, trace.end + _LAST_DECISIONS_S * speedup)
                    await player.stop_clock()
                else:
                    await player.step(speedup, step_s, until=trace.end)
                await player.finish(step_s)
                measured = player.measured(speedup, trace.end - trace.start)
                if trips:
                    await link.read_last_trips()
                    measured["unread_trips"] = max(link.ledger.trips_unread, 0)
                await link.read_last_models()
                for traffic in link.models.values():
                    recorder.received(traffic)
                return recorder.finish(link.ledger.dispatch_seconds, link.ledger.counts(), measured)

    with naming_broker(connection):
        return run_blocking(play())
