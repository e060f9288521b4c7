"""Finds the highest load of a trace that a cluster sustains."""

import math
from collections.abc import Callable
from typing import Literal

from msgspec import Struct

from hailgrid.errors import InputError
from hailgrid.settings import Settings
from hailgrid.shared_files import with_digests
from hailgrid.travel import open_travel
from hailgrid_replay.playing.live.link import open_link
from hailgrid_replay.playing.live.player import Player
from hailgrid_replay.playing.live.run import cluster_for
from hailgrid_replay.playing.live.trial import Failure, Trial, failure_of, play_trial
from hailgrid_replay.playing.pace import P99_MS, SHORTEST_TRIAL_S, STEP_S, TRIAL_S, WORKER_TIMEOUT_S
from hailgrid_replay.playing.world import open_world
from hailgrid_replay.reading.roads import with_built_roads
from hailgrid_replay.reading.workload import Workload
from hailgrid_streams.blocking import run_blocking
from hailgrid_streams.connection import Connection
from hailgrid_streams.transactions import naming_broker

WARM_UP_S = 120.0
"""So much of the trace, or a fifth of it, is played before a trial, to bring cars online and start the forecasts."""
FIRST_ORDERS = 200
"""The first trial is fast enough to have about this many, so that it has a p99."""
PRECISION = 1.2
"""The search ends when the lowest load that failed is within this factor of the highest that held."""
MAX_SPEEDUP = 100_000.0
_HALVINGS = 5


class Limit(Struct, kw_only=True):
    """`limit.json`: what a search found, and every trial in the order played."""

    v: int = 1
    policy: str
    partitions: int
    p99_ms: float
    sustained: Trial | None
    """The highest load that held, if any did."""
    failed: Trial | None
    """The lowest that did not. None if the trace is too short to be played any faster."""
    limited_by: Failure | Literal["trace"]
    trials: list[Trial]


def find_limit(
    workload: Workload,
    settings: Settings,
    connection: Connection,
    *,
    p99_ms: float = P99_MS,
    trial_s: float = TRIAL_S,
    speedup: float | None = None,
    partitions: int | None = None,
    worker_timeout_s: float = WORKER_TIMEOUT_S,
    on_trial: Callable[[Trial], None] = lambda trial: None,
) -> Limit:
    """Play the start of a workload ever faster from `speedup`, in a new run each time, until a load fails."""
    trace = workload.trace
    start = trace.start + min(WARM_UP_S, (trace.end - trace.start) / 5)
    if trace.end - start < SHORTEST_TRIAL_S:
        raise InputError(
            f"the trace's orders span {trace.end - trace.start:g} s, which is too short to find a limit with"
        )
    cluster = cluster_for(settings, connection, partitions)
    settings = with_digests(with_built_roads(settings))
    travel, grid = open_travel(settings), workload.grid(partitions or cluster.grid.zones, settings)
    trials: list[Trial] = []

    async def play(speedup: float) -> Trial:
        world = open_world(workload, settings, travel)
        began = min(world.next_time(), trace.start)
        async with open_link(connection, cluster, grid, settings, began, worker_timeout_s) as link:
            player = Player(link, world, None, began, None)
            await player.step(math.inf, STEP_S, until=start)
            return await play_trial(player, link, speedup, start, min(start + speedup * trial_s, trace.end))

    def attempt(speedup: float) -> Trial:
        with naming_broker(connection):
            trial = run_blocking(play(speedup))
        trial.failure = failure_of(trial, p99_ms)
        trials.append(trial)
        on_trial(trial)
        return trial

    if speedup is None:
        speedup = max(round(FIRST_ORDERS / trial_s * (trace.end - trace.start) / trace.count), 1)
    sustained, failed = search(attempt, speedup, min((trace.end - start) / SHORTEST_TRIAL_S, MAX_SPEEDUP))
    return Limit(
        policy=settings.policy,
        partitions=grid.zones,
        p99_ms=p99_ms,
        sustained=sustained,
        failed=failed,
        limited_by=(failed and failed.failure) or "trace",
        trials=trials,
    )


def search(attempt: Callable[[float], Trial], first: float, most: float) -> tuple[Trial | None, Trial | None]:
    """The fastest trial that held and the slowest that failed: by doubling, or halving, and then by bisection.

    One pause of a host can spoil a p99, so a load that fails without a lag is given a second trial.
    """
    held = failed = None
    speedup = first = min(first, most)
    while True:
        trial = attempt(speedup)
        if trial.failure not in (None, "lag"):
            trial = attempt(speedup)
        held, failed = (held, trial) if trial.failure else (trial, failed)
        if held and failed:
            if failed.speedup <= PRECISION * held.speedup:
                return held, failed
            speedup = float(f"{math.sqrt(held.speedup * failed.speedup):.3g}")
        elif held and speedup < most:
            speedup = min(2 * speedup, most)
        elif failed and speedup > (least := max(first / 2**_HALVINGS, min(first, 1.0))):
            speedup = max(speedup / 2, least)
        else:
            return held, failed
